package bolt

import (
	"bufio"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

var logOld = storage.Log{Origin: "old"}

// bloat leaves so many MiB of free pages in a store.
func bloat(t *testing.T, s *Store, mebibytes uint64) {
	var batch storage.Batch
	value := record(0, mebibyte)
	for key := range mebibytes {
		batch.Puts = append(batch.Puts, storage.Put{Log: logOld, Key: key, Value: value})
	}
	must(t, s.Commit(batch))
	must(t, s.Commit(storage.Batch{Deletes: []storage.Delete{{Log: logOld, To: math.MaxUint64}}}))
}

func fit(t *testing.T, s *Store, retain int64) {
	t.Helper()
	got, err := s.Fit(retain, false)
	if err != nil || got != retain {
		t.Fatalf("Fit(%d) gives %d, %v", retain, got, err)
	}
}

func TestShrinksOnceRetentionHasTrimmed(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s, logged := open(t, dir)
	batches := []storage.Batch{appendBatch(0, 400, 60<<10), {Deletes: []storage.Delete{{Log: logA, To: 369}}}, appendBatch(400, 1, 100)}
	must(t, s.Commit(batches[0]))
	fit(t, s, 2*mebibyte)
	if s.shrinker.running.Wait(); logged.Len() > 0 {
		t.Fatalf("with nothing trimmed yet, it logged %s", logged)
	}
	must(t, errors.Join(s.Commit(batches[1]), s.Commit(batches[2])))
	s.shrinker.running.Wait()
	if size := directorySize(t, dir); size > 5*mebibyte {
		t.Errorf("2 MiB take %d bytes; logged %s", size, logged)
	}
	want := history(t, batches...)[3]
	wantContents(t, s, want)
	must(t, s.Close())
	must(t, inspectError(t, dir))
	s, _ = open(t, dir)
	wantContents(t, s, want)
}

// Commits of every kind come between the steps, and so does a crash.
func TestCopyFollowsCommits(t *testing.T) {
	t.Parallel()
	r, dir, model := rand.New(rand.NewPCG(3, 0)), t.TempDir(), memory.New()
	s, _ := open(t, dir)
	commit := func(batch storage.Batch) { must(t, errors.Join(model.Commit(batch), s.Commit(batch))) }
	interleave := func() {
		for range 12 {
			commit(randomBatch(r))
		}
		first := 1 + r.Uint64N(200)
		commit(storage.Batch{Deletes: []storage.Delete{{Log: logA, From: first, To: first + 10}}, Puts: appendBatch(r.Uint64N(200), 3, 20<<10).Puts})
		commit(appendBatch(1000, 1, 2*r.IntN(100))) // stays in the journal
		crashed := clone(t, dir)
		after, logged := open(t, crashed)
		wantContents(t, after, contents(t, model))
		if logged.Len() > 0 || exists(crashed, copyFile) {
			t.Fatalf("after a crash, the copy is left: %v; logged %q", exists(crashed, copyFile), logged)
		}
		must(t, errors.Join(after.Close(), os.RemoveAll(crashed)))
	}
	commit(appendBatch(0, 200, 50<<10))
	interleave()
	must(t, s.inTurn(&s.life, s.beginCopy))
	steps := 0
	for more := true; more; steps++ {
		interleave()
		var err error
		more, err = s.shrinker.step(s.db.Load())
		must(t, err)
	}
	if steps < 3 {
		t.Errorf("the copy took only %d steps", steps)
	}
	interleave()
	must(t, s.inTurn(&s.life, s.adoptCopy))
	wantContents(t, s, contents(t, model))
	crashed, _ := open(t, clone(t, dir))
	wantContents(t, crashed, contents(t, model))
	interleave()
}

func TestCopyIsDroppedAfterAReset(t *testing.T) {
	skipOnWindows(t)
	dir, _ := filled(t)
	s, _ := open(t, dir)
	must(t, s.inTurn(&s.life, s.beginCopy))
	_, err := s.shrinker.step(s.db.Load())
	must(t, errors.Join(err, os.Truncate(s.dir.path(databaseFile), 2*pageSize)))
	if _, err := s.Logs(); !errors.Is(err, storage.ErrReset) {
		t.Fatalf("got %v, want ErrReset", err)
	}
	if err := s.inTurn(&s.life, s.adoptCopy); !errors.Is(err, errInterrupted) {
		t.Fatalf("adopting the copy gave %v", err)
	}
	wantContents(t, s, nil)
	if must(t, s.Close()); exists(dir, copyFile) {
		t.Error("Close leaves the copy")
	}
}

func TestKilledWhileShrinking(t *testing.T) {
	const retain, kept = 12 * mebibyte, 180
	commit := func(n uint64) storage.Batch { return appendBatch(kept+n, 1, 100+int(n%2)*maxRecord) }
	if dir := os.Getenv(childVariable); dir != "" {
		s, _ := open(t, dir)
		fit(t, s, retain)
		for n := range uint64(20) {
			must(t, s.Commit(commit(n)))
			fmt.Println(n)
		}
		return
	}
	t.Parallel()
	original, batches := t.TempDir(), []storage.Batch{appendBatch(0, kept, 50<<10)}
	s, _ := open(t, original)
	must(t, s.Commit(batches[0]))
	bloat(t, s, 18)
	must(t, s.Close())
	for n := range uint64(20) {
		batches = append(batches, commit(n))
	}

	midway := 0
	for round := 0; round < 4 || midway == 0; round++ {
		if round == 30 {
			t.Fatal("no kill came while the copy was being made")
		}
		dir := clone(t, original)
		cmd := child(t, dir)
		stdout, err := cmd.StdoutPipe()
		must(t, errors.Join(err, cmd.Start()))
		acknowledged := uint64(0)
		for lines := bufio.NewScanner(stdout); lines.Scan() && lines.Text() == fmt.Sprint(acknowledged); {
			if acknowledged++; acknowledged == uint64(1+round%4*3) {
				must(t, cmd.Process.Kill())
			}
		}
		_ = cmd.Wait()
		if exists(dir, copyFile) {
			midway++
		}

		s, logged := open(t, dir)
		extents, err := s.Logs()
		must(t, err)
		if logged.Len() > 0 || len(extents) != 1 || extents[0].Last+1 < kept+acknowledged {
			t.Fatalf("after %d commits the store has %v, and logged %q", acknowledged, extents, logged)
		}
		fit(t, s, retain)
		s.shrinker.running.Wait()
		model := memory.New()
		for _, batch := range batches[:extents[0].Last+2-kept] {
			must(t, model.Commit(batch))
		}
		wantContents(t, s, contents(t, model))
		if size := directorySize(t, dir); size > retain+retain/2 {
			t.Errorf("the next start leaves %d bytes", size)
		}
		must(t, errors.Join(s.Close(), os.RemoveAll(dir)))
	}
}
