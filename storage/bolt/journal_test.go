package bolt

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

// crashed returns what a crash leaves after four commits of two journal blocks each.
func crashed(t *testing.T) (string, [][]string) {
	dir := t.TempDir()
	s, _ := open(t, dir)
	var batches []storage.Batch
	for key := range uint64(4) {
		batches = append(batches, appendBatch(key, 1, 6000))
		must(t, s.Commit(batches[key]))
	}
	return clone(t, dir), history(t, batches...)
}

func TestSmallCommitsTouchOnlyTheJournal(t *testing.T) {
	dir := t.TempDir()
	s, _ := open(t, dir)
	model, before := memory.New(), readFile(t, dir, databaseFile)
	const capacity = journalSize / blockSize
	for key := range uint64(capacity + 3) {
		if key >= capacity && bytes.Equal(readFile(t, dir, databaseFile), before) != (key == capacity) {
			t.Fatalf("after %d commits: the database should change when the journal overflows, and not before", key)
		}
		batch := appendBatch(key, 1, 128)
		must(t, errors.Join(s.Commit(batch), model.Commit(batch)))
	}
	if size := len(readFile(t, dir, journalFile)); size != journalSize {
		t.Errorf("the journal has grown to %d bytes", size)
	}

	// Most of the journal now holds records of the generation before.
	after, logged := open(t, clone(t, dir))
	wantContents(t, after, contents(t, model))
	if logged.Len() > 0 {
		t.Errorf("logged %s", logged)
	}

	must(t, errors.Join(s.Close(), os.Remove(filepath.Join(dir, journalFile))))
	after, _ = open(t, dir)
	wantContents(t, after, contents(t, model))
}

func TestBrokenJournal(t *testing.T) {
	original, states := crashed(t)
	for _, c := range []struct {
		name          string
		block, intact int
		logged        string
		isDamage      bool
	}{
		{"torn tail", 7, 3, "last commit", false},
		{"tail without its first block", 6, 3, "", false},
		{"middle", 3, 1, "at least 3 later ones are lost", true},
		{"start", 0, 0, "at least 4 later ones are lost", true},
	} {
		t.Run(c.name, func(t *testing.T) {
			dir := clone(t, original)
			data := readFile(t, dir, journalFile)
			clear(data[c.block*blockSize:][:512])
			writeFile(t, dir, journalFile, data)
			if err := inspectError(t, dir); isDamage(err) != c.isDamage {
				t.Errorf("Inspect gave %v", err)
			}
			s, logged := open(t, dir)
			wantContents(t, s, states[c.intact])
			if !strings.Contains(logged.String(), c.logged) {
				t.Errorf("logged %q, want %q", logged, c.logged)
			}

			// Filling the hole must not bring the records after it back.
			for key := range uint64(c.intact + 1) {
				must(t, s.Commit(storage.Batch{Puts: appendBatch(key, 1, 6000).Puts}))
			}
			again, _ := open(t, clone(t, dir))
			wantContents(t, again, contents(t, s))
		})
	}
}

func TestJournalOfAnotherStateIsIgnored(t *testing.T) {
	dir, states := filled(t)
	old := readFile(t, dir, databaseFile)
	s, _ := open(t, dir)
	must(t, s.Commit(appendBatch(129, 1, 100)))
	dir = clone(t, dir)

	rolledBack := clone(t, dir)
	writeFile(t, rolledBack, databaseFile, old)
	s, _ = open(t, rolledBack)
	wantContents(t, s, states[len(states)-1])

	writeFile(t, dir, databaseFile, old[:pageSize])
	s, _ = open(t, dir)
	s, _ = open(t, clone(t, string(s.dir)))
	wantContents(t, s, nil)
}

func TestFailedJournalWriteFallsBackToTheDatabase(t *testing.T) {
	dir := t.TempDir()
	s, _ := open(t, dir)
	batches := []storage.Batch{appendBatch(1, 1, 100), appendBatch(2, 1, 100)}
	states := history(t, batches...)
	must(t, errors.Join(s.Commit(batches[0]), s.journal.file.Close()))
	wantError(t, s.Commit(batches[1]), journalFile)
	wantContents(t, s, states[1])
	must(t, s.Commit(batches[1]))
	s, _ = open(t, clone(t, dir))
	wantContents(t, s, states[2])
}

// child returns a command that runs the calling test again, on dir.
func child(t *testing.T, dir string) *exec.Cmd {
	cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), childVariable+"="+dir)
	return cmd
}

const childVariable = "BOLT_TEST_CHILD_DIR"

// step is the nth commit of a process that is about to be killed.
func step(n uint64) storage.Batch {
	size := 100
	if n%7 == 0 {
		size = maxRecord / 2
	}
	batch := appendBatch(3*n, 3, size)
	if n%11 == 0 && n > 20 {
		batch.Deletes = append(batch.Deletes, storage.Delete{Log: logA, To: 3 * (n - 20)})
	}
	return batch
}

func stepsIn(t *testing.T, s storage.Store) uint64 {
	extents, err := s.Logs()
	must(t, err)
	if len(extents) == 0 {
		return 0
	}
	return extents[0].Last/3 + 1
}

func TestKillLosesNoCommit(t *testing.T) {
	t.Parallel()
	if dir := os.Getenv(childVariable); dir != "" {
		s, _ := open(t, dir)
		for n := stepsIn(t, s); ; n++ {
			must(t, s.Commit(step(n)))
			fmt.Println(n + 1)
		}
	}
	dir, model, modelled := t.TempDir(), memory.New(), uint64(0)
	for round := range 12 {
		cmd := child(t, dir)
		output, err := cmd.StdoutPipe()
		must(t, errors.Join(err, cmd.Start()))
		var acknowledged uint64
		for lines, n := bufio.NewScanner(output), 0; lines.Scan(); n++ {
			if _, err := fmt.Sscan(lines.Text(), &acknowledged); err != nil {
				t.Errorf("the child said %q", lines.Text())
			}
			if n == 3*round {
				must(t, cmd.Process.Kill())
			}
		}
		_ = cmd.Wait()

		s, err := Inspect(dir)
		must(t, err)
		stored := stepsIn(t, s)
		if stored != acknowledged && stored != acknowledged+1 {
			t.Fatalf("%d commits are stored and %d were acknowledged", stored, acknowledged)
		}
		for ; modelled < stored; modelled++ {
			must(t, model.Commit(step(modelled)))
		}
		wantContents(t, s, contents(t, model))
		must(t, s.Close())
	}
}

func FuzzJournal(f *testing.F) {
	g := generation{1, 2, 3}
	batch := appendBatch(1, 2, 20)
	f.Add(appendRecord(nil, g, 0, batch)[:recordSize(batch)-storage.ChecksumSize])
	f.Fuzz(func(t *testing.T, data []byte) {
		// Sealed, or the fuzzer would never get past the checksum.
		for _, batch := range replay(storage.Seal(bytes.Clone(data)), g).batches {
			must(t, checkLimits(batch))
			if again := replay(appendRecord(nil, g, 0, batch), g); !reflect.DeepEqual(again.batches, []storage.Batch{batch}) {
				t.Fatalf("%v came back as %v", batch, again)
			}
		}
	})
}
