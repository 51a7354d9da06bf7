package bolt

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/storage/memory"
)

const shortCapacity = journalSize / blockSize

// afterCommits returns a store that has had so many commits of one entry, and what it should hold.
func afterCommits(t *testing.T, retain int64, count uint64, size int) (*Store, []string) {
	s, _ := open(t, t.TempDir())
	s.retain = retain // not Fit, which goes by this machine's volume
	model := memory.New()
	for key := range count {
		batch := appendBatch(key, 1, size)
		must(t, errors.Join(s.Commit(batch), model.Commit(batch)))
	}
	return s, contents(t, model)
}

func wantJournal(t *testing.T, dir string, format uint32, size int) {
	t.Helper()
	if o, got := decodeOwner(readFile(t, dir, ownerFile)), len(readFile(t, dir, journalFile)); o.format != format || got != size {
		t.Errorf("format %d with a journal of %d bytes, want %d and %d", o.format, got, format, size)
	}
}

func TestSmallCommitsLengthenTheJournal(t *testing.T) {
	t.Parallel()
	s, want := afterCommits(t, leastForLong, shortCapacity+5, 128)
	dir := string(s.dir)
	wantJournal(t, dir, longFormat, longJournal)
	if len(s.db.Load().overlay.Load().puts) != shortCapacity+5 {
		t.Error("the journal was folded")
	}
	for name, c := range map[string]struct {
		spoil  func(dir string) error
		logged string
	}{
		"killed":        {func(string) error { return nil }, ""},
		"no owner file": {func(dir string) error { return os.Remove(filepath.Join(dir, ownerFile)) }, ownerFile},
		"cut short":     {func(dir string) error { return os.Truncate(filepath.Join(dir, journalFile), longJournal/2) }, "wrong size"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := clone(t, dir)
			must(t, c.spoil(dir))
			after, logged := open(t, dir)
			wantContents(t, after, want)
			wantJournal(t, dir, longFormat, longJournal)
			if !strings.Contains(logged.String(), c.logged) || c.logged == "" && logged.Len() > 0 {
				t.Errorf("logged %q, want %q", logged, c.logged)
			}
		})
	}

	// Its contents are bounded as before, which is what the reserve allows for.
	for key := range uint64(5) {
		must(t, s.Commit(appendBatch(1000+key, 1, maxRecord-blockSize)))
		if held := s.db.Load().overlay.Load().bytes; held > journalSize {
			t.Errorf("the journal holds %d bytes", held)
		}
	}
}

func TestJournalStaysShort(t *testing.T) {
	t.Parallel()
	s, _ := afterCommits(t, leastForLong, shortCapacity+1, blockSize/2)
	wantJournal(t, string(s.dir), shortFormat, journalSize)
	s, _ = afterCommits(t, leastForLong-1, shortCapacity+1, 128)
	wantJournal(t, string(s.dir), shortFormat, journalSize)
}

func TestCrashWhileLengthening(t *testing.T) {
	t.Parallel()
	s, want := afterCommits(t, leastForLong, 3, 128)
	for _, size := range []int{journalSize + 100, longJournal} {
		dir := clone(t, string(s.dir))
		writeFile(t, dir, journalFile, append(readFile(t, dir, journalFile), make([]byte, size-journalSize)...))
		after, logged := open(t, dir)
		wantContents(t, after, want)
		if wantJournal(t, dir, shortFormat, journalSize); logged.Len() > 0 {
			t.Errorf("logged %s", logged)
		}
	}
}
