package damage

import (
	"bytes"
	"crypto/sha256"
	"flag"
	"fmt"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/bolt"
	"github.com/urbcast/urbcast/storage/memory"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // the tests mostly wait, so the number of cores says little
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open returns member a's store and its log.
func open(t *testing.T, dir string) (*bolt.Store, *bytes.Buffer) {
	t.Helper()
	logged := &bytes.Buffer{}
	s, err := bolt.Open(dir, bolt.Options{Cluster: "shop", Member: "a", Logger: slog.New(slog.NewTextHandler(logged, nil))})
	must(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s, logged
}

// appendBatch is a commit as the peer makes it.
func appendBatch(first uint64, count, size int) storage.Batch {
	sealed := func(key uint64, size int) []byte {
		return storage.Seal(bytes.Repeat([]byte{byte(key), byte(key >> 8)}, size/2))
	}
	log := storage.Log{Origin: "a"}
	batch := storage.Batch{
		Deletes: []storage.Delete{{Log: log, From: first, To: math.MaxUint64}},
		Values:  []storage.Value{{Name: "counters", Data: sealed(first, 200)}},
	}
	for i := range uint64(count) {
		batch.Puts = append(batch.Puts, storage.Put{Log: log, Key: first + i, Value: sealed(first+i, size)})
	}
	return batch
}

// filled returns a stopped member's directory with several levels of pages and
// some large values, and what it held before and after each commit.
func filled(t *testing.T) (dir string, states [][]string) {
	dir, states = t.TempDir(), [][]string{nil}
	s, _ := open(t, dir)
	model := memory.New()
	for _, batch := range []storage.Batch{
		appendBatch(1, 120, 300), appendBatch(121, 5, 30<<10), appendBatch(126, 1, 100), appendBatch(127, 1, 100), appendBatch(128, 1, 100),
	} {
		must(t, s.Commit(batch))
		must(t, model.Commit(batch))
		states = append(states, contents(t, model))
	}
	must(t, s.Close())
	return dir, states
}

// contents has a line for each log, entry and value of a store.
func contents(t *testing.T, s storage.Store) (lines []string) {
	t.Helper()
	add := func(name string, data []byte) {
		if _, err := storage.Unseal(data); err != nil {
			lines = append(lines, name+": fails its checksum")
		} else {
			lines = append(lines, fmt.Sprintf("%s: %d bytes %x", name, len(data), data[len(data)-storage.ChecksumSize:]))
		}
	}
	extents, err := s.Logs()
	must(t, err)
	for _, e := range extents {
		lines = append(lines, fmt.Sprint("log ", e))
		must(t, s.Scan(e.Log, 0, func(key uint64, value []byte) bool {
			add(fmt.Sprint(e.Log, key), value)
			return true
		}))
	}
	counters, err := s.Get("counters")
	must(t, err)
	if counters != nil {
		add("counters", counters)
	}
	return lines
}

func wantContents(t *testing.T, s storage.Store, want []string) {
	t.Helper()
	if got := contents(t, s); !slices.Equal(got, want) {
		t.Fatalf("the store holds\n%q, want\n%q", got, want)
	}
}

// clone copies a directory. The copy of an open store is what a crash leaves.
func clone(t *testing.T, dir string) string {
	t.Helper()
	copied := t.TempDir()
	must(t, os.CopyFS(copied, os.DirFS(dir)))
	return copied
}

// fingerprint changes if any file in a directory is written, made or removed.
func fingerprint(t *testing.T, dir string) string {
	t.Helper()
	entries, err := os.ReadDir(dir)
	must(t, err)
	var all strings.Builder
	for _, e := range entries {
		info, err := e.Info()
		must(t, err)
		data, err := os.ReadFile(filepath.Join(dir, e.Name()))
		must(t, err)
		fmt.Fprintln(&all, e.Name(), info.Mode(), info.ModTime(), sha256.Sum256(data))
	}
	return all.String()
}
