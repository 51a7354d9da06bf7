package bolt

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
	"github.com/urbcast/urbcast/storage/memory"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // the tests mostly wait, so the number of cores says little
	m.Run()
}

var (
	memberA = Options{Cluster: "shop", Member: "a"}
	logA    = storage.Log{Origin: "a"}
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err error, cause string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), cause) {
		t.Fatalf("got error %v, want one with %q", err, cause)
	}
}

// open returns member a's store and its log.
func open(t testing.TB, dir string) (*Store, *bytes.Buffer) {
	t.Helper()
	logged, opts := &bytes.Buffer{}, memberA
	opts.Logger = slog.New(slog.NewTextHandler(logged, nil))
	s, err := Open(dir, opts)
	must(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s, logged
}

func record(key uint64, size int) []byte {
	return storage.Seal(bytes.Repeat([]byte{byte(key), byte(key >> 8)}, size/2))
}

// appendBatch is a commit as the peer makes it.
func appendBatch(first uint64, count, size int) storage.Batch {
	batch := storage.Batch{
		Deletes: []storage.Delete{{Log: logA, From: first, To: math.MaxUint64}},
		Values:  []storage.Value{{Name: "counters", Data: record(first, 200)}},
	}
	for key := first; key < first+uint64(count); key++ {
		batch.Puts = append(batch.Puts, storage.Put{Log: logA, Key: key, Value: record(key, size)})
	}
	return batch
}

// contents describes everything in a store, a line for each thing.
func contents(t testing.TB, s storage.Store) []string {
	t.Helper()
	extents, err := s.Logs()
	must(t, err)
	var lines []string
	describe := func(data []byte) string {
		if _, err := storage.Unseal(data); err != nil {
			return "fails its checksum"
		}
		return fmt.Sprintf("%d bytes %x", len(data), data[len(data)-storage.ChecksumSize:])
	}
	for _, e := range extents {
		lines = append(lines, fmt.Sprint("log ", e))
		must(t, s.Scan(e.Log, 0, func(key uint64, value []byte) bool {
			lines = append(lines, fmt.Sprintf("%v %d: %s", e.Log, key, describe(value)))
			return true
		}))
	}
	data, err := s.Get("counters")
	must(t, err)
	if data != nil {
		lines = append(lines, "counters: "+describe(data))
	}
	return lines
}

func wantContents(t testing.TB, s storage.Store, want []string) {
	t.Helper()
	got := contents(t, s)
	if slices.Equal(got, want) {
		return
	}
	i := 0
	for i < min(len(got), len(want)) && got[i] == want[i] {
		i++
	}
	t.Fatalf("got %d lines, want %d; from line %d got %q, want %q", len(got), len(want), i, got[i:min(i+3, len(got))], want[i:min(i+3, len(want))])
}

// history returns the contents of a store before and after each batch.
func history(t testing.TB, batches ...storage.Batch) [][]string {
	model, states := memory.New(), [][]string{nil}
	for _, batch := range batches {
		must(t, model.Commit(batch))
		states = append(states, contents(t, model))
	}
	return states
}

// filled returns a stopped member's directory with a tree of several levels of
// pages and some large values, and its history.
func filled(t testing.TB) (string, [][]string) {
	batches := []storage.Batch{appendBatch(1, 120, 300), appendBatch(121, 5, 30<<10), appendBatch(126, 1, 100), appendBatch(127, 1, 100), appendBatch(128, 1, 100)}
	dir := t.TempDir()
	s, _ := open(t, dir)
	for _, batch := range batches {
		must(t, s.Commit(batch))
	}
	must(t, s.Close())
	return dir, history(t, batches...)
}

// clone copies a directory. The copy of an open store is what a crash leaves.
func clone(t testing.TB, dir string) string {
	t.Helper()
	copied := t.TempDir()
	must(t, os.CopyFS(copied, os.DirFS(dir)))
	return copied
}

// fingerprint changes if any file in a directory is written, made or removed.
func fingerprint(t testing.TB, dir string) string {
	t.Helper()
	entries, err := os.ReadDir(dir)
	must(t, err)
	var all strings.Builder
	for _, e := range entries {
		info, err := e.Info()
		must(t, err)
		fmt.Fprintf(&all, "%s %v %v %x\n", e.Name(), info.Mode(), info.ModTime(), sha256.Sum256(readFile(t, dir, e.Name())))
	}
	return all.String()
}

func wantUntouched(t testing.TB, dir, before string) {
	t.Helper()
	if after := fingerprint(t, dir); after != before {
		t.Fatalf("the directory changed from\n%sto\n%s", before, after)
	}
}

func readFile(t testing.TB, dir, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, name))
	must(t, err)
	return data
}

func writeFile(t testing.TB, dir, name string, data []byte) {
	t.Helper()
	must(t, os.WriteFile(filepath.Join(dir, name), data, fileMode))
}

func exists(dir, name string) bool {
	_, err := os.Stat(filepath.Join(dir, name))
	return err == nil
}
