//go:build linux

package e2e

import (
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
)

// smallDisk mounts a file system of its own for the test.
func smallDisk(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=32m")
	if errors.Is(err, os.ErrPermission) {
		t.Skipf("mounting a small disk needs root: %v", err)
	}
	must(t, err)
	t.Cleanup(func() { must(t, syscall.Unmount(dir, syscall.MNT_DETACH)) })
	return dir
}

// fill takes all the room on a disk, until free is called.
func fill(t *testing.T, disk string) (free func()) {
	t.Helper()
	ballast := filepath.Join(disk, "ballast")
	if err := os.WriteFile(ballast, make([]byte, 33*mebibyte), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("the disk is not full: %v", err)
	}
	return func() { must(t, os.Remove(ballast)) }
}

func TestFullDisk(t *testing.T) {
	t.Parallel()
	disk := smallDisk(t)
	cl, a, b, c := newTrio(t)
	c.dir = filepath.Join(disk, "c")
	start(a, b, c)
	awaitLinked(a, b, c)
	publish(50, a, b, c)
	cl.judge(a, b, c)

	// More than the files of c have room for. The others go on without it.
	free := fill(t, disk)
	for range 4 {
		a.send(cl.longText(32, 16<<10))
	}
	c.await("says that its disk is full", func(s actors.Status) bool { return strings.Contains(s.StoreError, "no space left") })
	c.awaitLog("no space left")
	a.await("knows that c cannot write", func(s actors.Status) bool { return about(s, c).Degraded })
	if reply := c.awaitRefusal(); !strings.Contains(reply, "no space left") {
		t.Errorf("the 503 does not give the cause: %s", reply)
	}

	// Now a majority needs an acknowledgment from c.
	freeze(b)
	if code, reply := a.post(cl.text(1)[0], 2*time.Second); code == http.StatusOK {
		t.Fatalf("a message on one disk of three is acknowledged: %s", reply)
	}

	kill(b)
	free()
	awaitLinked(a, c)
	c.awaitLog("can be written again")
	publish(50, a, c)
	cl.judge(a, c)
	c.stop()
	if got, want := c.stored(), len(a.live.seen()); got != want {
		t.Errorf("c stores %d of %d messages", got, want)
	}
}

func TestUnwritableDirectory(t *testing.T) {
	t.Parallel()
	disk := smallDisk(t)
	cl := newCluster(t)
	a := cl.add("a")
	a.dir = filepath.Join(disk, "a")
	a.list(a)
	start(a)
	publish(50, a)
	kill(a)

	must(t, syscall.Mount("", disk, "", syscall.MS_REMOUNT|syscall.MS_RDONLY, ""))
	cl.mustRefuse(a.dir, "read-only file system", a.arguments()...)
	if got := a.stored(); got != 50 {
		t.Errorf("check finds %d of 50 messages on a read-only disk", got)
	}
	must(t, syscall.Mount("", disk, "", syscall.MS_REMOUNT, ""))
	start(a)
	cl.judge(a)
}

func TestLoneMemberWithAFullDiskIsReadToItsEnd(t *testing.T) {
	t.Parallel()
	disk := smallDisk(t)
	cl := newCluster(t)
	a := cl.add("a")
	a.dir = filepath.Join(disk, "a")
	a.list(a)
	start(a)
	lines := cl.text(50)
	p := a.pub()
	must(t, p.end(lines...))
	fill(t, disk)
	await(t, "a cannot write", func() error {
		if code, _ := a.post(cl.longText(1, 512<<10)[0], time.Second); code == http.StatusOK {
			return errors.New("it still can")
		}
		return nil
	})
	a.await("says that its disk is full", func(s actors.Status) bool { return strings.Contains(s.StoreError, "no space left") })
	if got := a.output("sub", p.Topic, "--node", a.url(), "--from", "start", "--no-follow"); got != strings.Join(lines, "\n")+"\n" {
		t.Errorf("sub prints %d of 50 lines", strings.Count(got, "\n"))
	}
}
