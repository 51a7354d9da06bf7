package bolt

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/storage"
)

func wantRefused(t *testing.T, dir string, opts Options, cause string) {
	t.Helper()
	before := fingerprint(t, dir)
	_, err := Open(dir, opts)
	wantError(t, err, cause)
	wantError(t, err, filepath.Base(dir))
	if isDamage(err) {
		t.Errorf("%v counts as damage", err)
	}
	wantUntouched(t, dir, before)
}

func TestRefusesAnotherOwner(t *testing.T) {
	dir, states := filled(t)
	wantRefused(t, dir, Options{Cluster: "shop", Member: "b"}, `member "a", not "b"`)
	wantRefused(t, dir, Options{Cluster: "bank", Member: "a"}, `cluster "shop", not "bank"`)
	wantRefused(t, dir, Options{Member: strings.Repeat("m", 1025)}, "longer than 1024")
	s, _ := open(t, dir)
	wantContents(t, s, states[len(states)-1])
}

func TestRefusesAnotherMembersDatabaseFile(t *testing.T) {
	theirs, _ := filled(t)
	dir, b := t.TempDir(), Options{Cluster: "shop", Member: "b"}
	s, err := Open(dir, b)
	must(t, err)
	must(t, s.Close())
	writeFile(t, dir, databaseFile, readFile(t, theirs, databaseFile))
	wantRefused(t, dir, b, `member "a", not "b"`)
}

func TestRefusesANewerFormat(t *testing.T) {
	newer := owner{format: formatVersion + 1}
	for name, prepare := range map[string]func(t *testing.T, dir string){
		"owner file": func(t *testing.T, dir string) {
			writeFile(t, dir, ownerFile, newer.encode())
			writeFile(t, dir, databaseFile, []byte("laid out in a way not yet invented"))
		},
		"database": func(t *testing.T, dir string) {
			s, _ := open(t, dir)
			must(t, s.fold(s.db.Load(), func(b bucket) error {
				return errors.Join(b.setOwner(newer), b.put(singleKey(kindValue+1), []byte("new")))
			}))
			must(t, errors.Join(s.Close(), os.Remove(filepath.Join(dir, ownerFile))))
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir, _ := filled(t)
			prepare(t, dir)
			wantRefused(t, dir, memberA, "newer format 3")
			wantError(t, inspectError(t, dir), "newer format 3")
		})
	}
}

func TestNoFlippedBitMakesAnotherOwner(t *testing.T) {
	sealed := owner{formatVersion, "shop", "a"}.encode()
	for bit := range 8 * len(sealed) {
		flipped := bytes.Clone(sealed)
		flipped[bit/8] ^= 1 << (bit % 8)
		if o := decodeOwner(flipped); o != nil {
			t.Errorf("bit %d gives %+v", bit, o)
		}
	}
}

func FuzzOwner(f *testing.F) {
	sealed := owner{formatVersion, "shop", "a"}.encode()
	f.Add(sealed[:len(sealed)-storage.ChecksumSize])
	f.Fuzz(func(t *testing.T, data []byte) {
		if o := decodeOwner(storage.Seal(bytes.Clone(data))); o != nil {
			if again := decodeOwner(o.encode()); again == nil || *again != *o {
				t.Fatalf("%+v came back as %+v", o, again)
			}
		}
	})
}

func TestLock(t *testing.T) {
	skipOnWindows(t)
	dir := t.TempDir()
	s, _ := open(t, dir)
	wantRefused(t, dir, memberA, "locked")
	wantError(t, inspectError(t, dir), "locked")
	must(t, s.Close())

	reader, err := Inspect(dir)
	must(t, err)
	wantRefused(t, dir, memberA, "locked")
	must(t, errors.Join(inspectError(t, dir), reader.Close()))
	open(t, dir)
}

func TestPathsThatAreNoDataDirectory(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, dir, "file", []byte("mine"))
	before := fingerprint(t, dir)
	for path, cause := range map[string]string{"": "no path", filepath.Join(dir, "file"): "is a file", filepath.Join(dir, "file", "below"): "not a directory"} {
		_, err := Open(path, memberA)
		wantError(t, err, cause)
	}
	_, err := Inspect(filepath.Join(dir, "file"))
	wantError(t, err, "is a file")
	if _, err := Inspect(filepath.Join(dir, "absent")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("Inspect of a missing directory gave %v", err)
	}
	_, err = Inspect(dir)
	wantError(t, err, "not a data directory")
	wantUntouched(t, dir, before)

	must(t, os.Mkdir(filepath.Join(dir, databaseFile), directoryMode))
	_, err = Open(dir, memberA)
	wantError(t, err, "not a regular file")
}

func TestInspectSeesTheJournalAndWritesNothing(t *testing.T) {
	dir, states := crashed(t)
	before := fingerprint(t, dir)
	s, err := Inspect(dir)
	must(t, err)
	wantContents(t, s, states[len(states)-1])
	wantError(t, s.Commit(appendBatch(9, 1, 10)), "reading only")
	must(t, s.Close())
	wantUntouched(t, dir, before)
}

func TestFirstStartCutShort(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, dir, journalFile, make([]byte, journalSize))
	writeFile(t, dir, scratchFile, []byte("half a database"))
	s, logged := open(t, dir)
	if logged.Len() > 0 || exists(dir, scratchFile) {
		t.Errorf("scratch file left: %v; logged %q", exists(dir, scratchFile), logged)
	}
	wantHealed(t, s, dir)
}
