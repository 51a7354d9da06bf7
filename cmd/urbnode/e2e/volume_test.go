//go:build linux

package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/actors"
)

// loneOnSmallDisk returns a cluster of one, whose volume has 32 MiB.
func loneOnSmallDisk(t *testing.T, flags ...string) (*cluster, *member) {
	disk := smallDisk(t)
	cl := newCluster(t, flags...)
	a := cl.add("a")
	a.dir = filepath.Join(disk, "a")
	a.list(a)
	start(a)
	awaitLinked(a)
	return cl, a
}

// postHalf publishes half a MiB, and keeps the member's subscriber from falling behind.
func (m *member) postHalf() (code int, reply string) {
	m.t.Helper()
	want := m.live.count(m) + 1
	if code, reply = m.post(strings.Repeat("x", mebibyte/2), patience/24); code == http.StatusOK {
		m.live.awaitCount(m, want)
	}
	return code, reply
}

func (m *member) mustTake(mebibytes int) {
	m.t.Helper()
	for range 2 * mebibytes {
		want := m.live.count(m) + 1
		m.mustPost(strings.Repeat("x", mebibyte/2))
		m.live.awaitCount(m, want)
	}
}

func TestDefaultRetainFitsASmallVolume(t *testing.T) {
	t.Parallel()
	cl, a := loneOnSmallDisk(t)
	cl.trims = true
	const fits = 17 * mebibyte
	a.awaitLog(fmt.Sprint("retain_bytes=", fits))
	a.mustTake(40)
	kill(a)
	start(a)
	if s := a.status(); s.RetainBytes != fits || s.StoreBytes < fits*7/8 {
		t.Errorf("after a restart it stores %d bytes under a limit of %d, want %d", s.StoreBytes, s.RetainBytes, fits)
	}
	cl.judge(a)
}

func TestRetainThatCannotFitIsKeptTo(t *testing.T) {
	t.Parallel()
	cl, a := loneOnSmallDisk(t, "--retain=1GiB")
	a.awaitLog("retain does not fit the volume")
	a.awaitLog("holds 17 MiB")
	for posts := 0; a.status().StoreError == ""; posts++ {
		if code, reply := a.postHalf(); posts > 2*40 {
			t.Fatalf("the volume never fills: %d, %s", code, reply)
		}
	}
	if reply := a.awaitRefusal(); !strings.Contains(reply, "no space left") {
		t.Errorf("the 503 does not give the cause: %s", reply)
	}
	if s := a.status(); s.RetainBytes != 1<<30 {
		t.Errorf("the limit has become %d", s.RetainBytes)
	}
	kill(a)
	if got, want := a.stored(), a.live.count(a); got < want || want < 40 {
		t.Errorf("the full volume holds %d of %d messages", got, want)
	}

	// Lowering the limit is all that it takes, and gives the disk back.
	a.flags, cl.trims = []string{"--retain=4MiB"}, true
	start(a)
	a.awaitLog("shrank the database file")
	a.await("is well", func(s actors.Status) bool { return s.Ready && s.StoreError == "" })
	a.mustTake(5)
	if disk := a.footprint().disk; disk > 12*mebibyte {
		t.Errorf("4 MiB are retained in %d MiB of files", disk>>20)
	}
	cl.judge(a)
}

func TestLoweringRetainGivesTheDiskBack(t *testing.T) {
	t.Parallel()
	a := startAlone(t)
	for range 24 {
		a.mustPost(strings.Repeat("x", mebibyte))
	}
	a.stop()
	a.flags = []string{"--retain=2MiB"}
	a.startAfter("true", nil)
	a.awaitReadyz()
	a.mustPost("after")
	await(t, "the files shrink", func() error {
		if disk := a.footprint().disk; disk > 10*mebibyte {
			return fmt.Errorf("2 MiB are retained in %d MiB of files", disk>>20)
		}
		return nil
	})
}
