package bolt

import (
	"archive/zip"
	"encoding/hex"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

// A change to any of these needs a new formatVersion.
func TestFormat1(t *testing.T) {
	log := storage.Log{Origin: "a", Epoch: 2}
	batch := storage.Batch{
		Puts:   []storage.Put{{Log: log, Key: 3, Value: []byte("v")}},
		Values: []storage.Value{{Name: "n", Data: []byte("d")}},
	}
	for name, c := range map[string]struct {
		sealed []byte
		want   string
	}{
		"owner":          {owner{1, "c", "a"}.encode(), "757262636173740a 01000000 01000000 63 01000000 61"},
		"owner key":      {singleKey(kindOwner), "00"},
		"entry key":      {entryKey(log, 3), "01 01 61 0000000000000002 0000000000000003"},
		"generation key": {singleKey(kindGeneration), "02"},
		"value key":      {valueKey("n"), "03 6e"},
		"journal record": {
			appendRecord(nil, generation{9}, blockSize, batch)[:recordSize(batch)],
			"0900000000000000 00100000 40000000" +
				"01000000 01000000 61 0200000000000000 0300000000000000 01000000 76" +
				"01000000 01000000 6e 01000000 64",
		},
	} {
		data, err := storage.Unseal(c.sealed)
		must(t, err)
		if got := hex.EncodeToString(data); got != strings.ReplaceAll(c.want, " ", "") {
			t.Errorf("%s is %s, want %s", name, got, c.want)
		}
	}
}

// The fixture is a directory as a kill left it, with commits beyond the short journal's end.
func TestFormat2(t *testing.T) {
	fixture, err := zip.OpenReader("testdata/format2.zip")
	must(t, err)
	dir, model := t.TempDir(), memory.New()
	must(t, errors.Join(os.CopyFS(dir, fixture), fixture.Close()))
	wantJournal(t, dir, 2, 2<<20)
	for key := range uint64(133) {
		must(t, model.Commit(appendBatch(key, 1, 128)))
	}
	s, logged := open(t, dir)
	if wantContents(t, s, contents(t, model)); logged.Len() > 0 {
		t.Errorf("logged %q", logged)
	}
}
