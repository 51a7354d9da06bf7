package bolt

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/urbcast/urbcast/storage/memory"
)

func wantMode(t *testing.T, path string, want fs.FileMode) {
	t.Helper()
	info, err := os.Stat(path)
	must(t, err)
	if got := info.Mode().Perm(); got != want {
		t.Errorf("%s has mode %v, want %v", path, got, want)
	}
}

func TestFilesArePrivate(t *testing.T) {
	made := filepath.Join(t.TempDir(), "new", "data")
	open(t, made)
	restored, shared := clone(t, made), clone(t, made)
	writeFile(t, shared, "notes", nil)
	for dir, mode := range map[string]fs.FileMode{restored: 0o700, shared: 0o755} {
		must(t, errors.Join(os.Chmod(dir, 0o755), os.Chmod(filepath.Join(dir, databaseFile), 0o644)))
		open(t, dir)
		wantMode(t, dir, mode)
	}
	wantMode(t, made, 0o700)
	for _, dir := range []string{made, restored, shared} {
		for _, name := range []string{databaseFile, journalFile, ownerFile} {
			wantMode(t, filepath.Join(dir, name), 0o600)
		}
	}
}

// obeyPermissions drops the capabilities that let root ignore file modes, on a
// thread that ends with the test.
func obeyPermissions(t *testing.T) {
	runtime.LockOSThread()
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var data [2]unix.CapUserData
	must(t, unix.Capget(&header, &data[0]))
	data[0].Effective &^= 1 << unix.CAP_DAC_OVERRIDE
	must(t, unix.Capset(&header, &data[0]))
}

func TestUnwritable(t *testing.T) {
	for name, mode := range map[string]fs.FileMode{".": 0o500, databaseFile: 0o400, journalFile: 0o400} {
		t.Run(name, func(t *testing.T) {
			dir, _ := filled(t)
			must(t, os.Chmod(filepath.Join(dir, name), mode))
			defer func() { must(t, os.Chmod(dir, 0o700)) }()
			obeyPermissions(t)
			wantRefused(t, dir, memberA, "permission denied")
			must(t, inspectError(t, dir))
		})
	}
}

// disk can run out of room.
type disk struct {
	fill, makeRoom func()
	full           syscall.Errno
}

// smallDisk is a tmpfs on dir if this process may mount one, and otherwise a
// limit on the size of its files.
func smallDisk(t *testing.T, dir string) disk {
	if os.Getenv(mountVariable) != "" && unix.Mount("tmpfs", dir, "tmpfs", 0, "size=4m") == nil {
		ballast := filepath.Join(dir, "ballast")
		return disk{
			fill:     func() { wantError(t, os.WriteFile(ballast, make([]byte, 5<<20), 0o600), "no space") },
			makeRoom: func() { must(t, os.Remove(ballast)) },
			full:     syscall.ENOSPC,
		}
	}
	var limit unix.Rlimit
	must(t, unix.Getrlimit(unix.RLIMIT_FSIZE, &limit))
	return disk{
		fill:     func() { must(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 2 * pageSize, Max: limit.Max})) },
		makeRoom: func() { must(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &limit)) },
		full:     syscall.EFBIG,
	}
}

const mountVariable = "BOLT_TEST_CHILD_MAY_MOUNT"

func TestFullDisk(t *testing.T) {
	if dir := os.Getenv(childVariable); dir != "" {
		fullDisk(t, filepath.Join(dir, "data"), smallDisk(t, dir))
		return
	}
	output, err := child(t, t.TempDir()).CombinedOutput()
	if err != nil {
		t.Errorf("under a limit on file size: %v\n%s", err, output)
	}
	cmd := child(t, t.TempDir())
	cmd.Env = append(cmd.Env, mountVariable+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS} // the mount ends with the child
	if output, err = cmd.CombinedOutput(); cmd.Process == nil {
		t.Logf("not tried on a tmpfs: %v", err)
	} else if err != nil {
		t.Errorf("on a tmpfs: %v\n%s", err, output)
	}
}

func fullDisk(t *testing.T, dir string, d disk) {
	wantFull := func(err error) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), d.full.Error()) || isDamage(err) || exists(dir, newestAside) {
			t.Fatalf("got %v, want %v and nothing set aside", err, d.full)
		}
	}
	d.fill()
	_, err := Open(dir, memberA)
	wantFull(err)
	d.makeRoom()

	s, _ := open(t, dir)
	model, key := memory.New(), uint64(0)
	commit := func(size int) error {
		batch := appendBatch(key, 1, size)
		if err := s.Commit(batch); err != nil {
			return err
		}
		key++
		return model.Commit(batch)
	}
	for _, size := range []int{2 * maxRecord, 3000} {
		must(t, commit(100))
		d.fill()
		for err = nil; err == nil; {
			err = commit(size)
		}
		wantFull(err)
		wantFull(commit(size))
		wantContents(t, s, contents(t, model))
		d.makeRoom()
		must(t, commit(size))
	}

	// Stopping and starting with no room to fold the journal loses nothing.
	for range 4 {
		must(t, commit(maxRecord/2))
	}
	d.fill()
	must(t, s.Close())
	_, err = Open(dir, memberA)
	wantFull(err)
	d.makeRoom()
	s, logged := open(t, dir)
	wantContents(t, s, contents(t, model))
	if strings.Contains(logged.String(), "damage") {
		t.Errorf("logged %s", logged)
	}
}
