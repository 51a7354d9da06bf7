package bolt

import (
	"math"
	"os"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

// onVolume runs a test in a child process that has a volume of 24 MiB.
func onVolume(t *testing.T, test func(dir string)) {
	if dir := os.Getenv(childVariable); dir != "" {
		must(t, unix.Mount("tmpfs", dir, "tmpfs", 0, "size=24m"))
		test(dir)
		return
	}
	t.Parallel()
	cmd := child(t, t.TempDir())
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
	if output, err := cmd.CombinedOutput(); cmd.Process == nil {
		t.Skipf("mounting a small volume needs root: %v", err)
	} else if err != nil {
		t.Errorf("%v\n%s", err, output)
	}
}

// fillUp appends to both stores until the disk is full, with small commits left in the journal.
func fillUp(t *testing.T, s *Store, model storage.Store) (next uint64) {
	for ; ; next++ {
		batch := appendBatch(next, 1, 3000)
		if next < 70 {
			batch = appendBatch(next, 1, 2*maxRecord)
		}
		if err := s.Commit(batch); err != nil {
			wantError(t, err, "no space left")
			return next
		}
		must(t, model.Commit(batch))
	}
}

func TestTrimsAndShrinksOnAFullDisk(t *testing.T) {
	onVolume(t, func(dir string) {
		s, _ := open(t, dir)
		got, err := s.Fit(math.MaxInt64, false)
		wantError(t, err, "has room for 24.0 MiB, which holds 12 MiB")
		if got != math.MaxInt64 {
			t.Fatalf("a chosen limit became %d", got)
		}
		model := memory.New()
		next := fillUp(t, s, model)
		wantError(t, s.Commit(appendBatch(next, 1, 3000)), "no space left")
		if s.dir.taken(reserveFile) != reserveSize {
			t.Fatal("appending took the reserve")
		}
		must(t, s.Close())

		s, logged := open(t, dir)
		wantContents(t, s, contents(t, model))
		fit(t, s, 8*mebibyte)
		trim := storage.Batch{Deletes: []storage.Delete{{Log: logA, To: 55}}}
		must(t, s.Commit(trim))
		must(t, model.Commit(trim))
		s.shrinker.running.Wait()
		if size := directorySize(t, dir); size > 12*mebibyte {
			t.Errorf("the directory has %d bytes; logged %s", size, logged)
		}
		wantContents(t, s, contents(t, model))
		wantHealed(t, s, dir)
	})
}

func TestTrimsOnAFullDiskWithoutARestart(t *testing.T) {
	onVolume(t, func(dir string) {
		s, _ := open(t, dir)
		_, err := s.Fit(1<<30, false)
		wantError(t, err, "retaining 1024.0 MiB takes up to 1286.0 MiB")
		next := fillUp(t, s, memory.New())
		must(t, s.Commit(storage.Batch{Deletes: []storage.Delete{{Log: logA, To: 30}}}))
		must(t, s.Commit(appendBatch(next, 1, mebibyte)))
	})
}

func TestDamagedFileYieldsToTheHistory(t *testing.T) {
	onVolume(t, func(dir string) {
		s, logged := open(t, dir)
		if got, err := s.Fit(1<<30, true); got != 12*mebibyte || err != nil {
			t.Fatalf("the default becomes %d, %v", got, err)
		}
		writeFile(t, dir, newestAside, make([]byte, 14*mebibyte))
		for key := range uint64(11) {
			must(t, s.Commit(appendBatch(key, 1, mebibyte)))
		}
		if exists(dir, newestAside) || !strings.Contains(logged.String(), "deleted a damaged database") {
			t.Errorf("logged %q", logged)
		}
	})
}

func TestDamagedFileOutlastsADiskThatOthersFill(t *testing.T) {
	onVolume(t, func(dir string) {
		s, _ := open(t, dir)
		fit(t, s, 4*mebibyte)
		writeFile(t, dir, newestAside, make([]byte, 4*mebibyte))
		wantError(t, os.WriteFile(s.dir.path("ballast"), make([]byte, 24*mebibyte), fileMode), "no space left")
		wantError(t, s.Commit(appendBatch(0, 1, mebibyte)), "no space left")
		if !exists(dir, newestAside) {
			t.Error("the damaged file is gone")
		}
	})
}
