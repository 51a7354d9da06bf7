//go:build linux

package e2e

import (
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
)

func TestThreeMembersPublishAFileEach(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startTrio(t)
	publishers := []*publisher{a.pub(), b.pub(), c.pub()}
	for _, p := range publishers {
		p.pouring.Go(func() {
			p.write(cl.text(fileLines))
		})
	}
	for _, p := range publishers {
		must(t, p.end())
	}
	cl.judge(a, b, c)

	// What a shell would compare.
	for _, p := range publishers {
		if b.output("sub", p.Topic, "--node", b.url(), "--from", "start", "--no-follow") != strings.Join(p.Payloads, "\n")+"\n" {
			t.Errorf("sub does not print the file that %s published", p.Origin)
		}
	}
	for _, m := range cl.members {
		m.stop()
		if got := m.stored(); got != 3*fileLines {
			t.Errorf("%s has stored %d messages, not %d", m.name, got, 3*fileLines)
		}
	}
}

// smallWindow makes a file take many rounds, so that a fault finds messages at
// every stage.
const smallWindow = "--window=256"

// upload is a file on its way. Its last third is held back, so that a fault
// comes before its end however slow the test is.
type upload struct {
	*publisher
	origin *member
	tail   []string
}

// beginUploads returns when the witness has a third of each file.
func beginUploads(witness *member, origins ...*member) (uploads []upload) {
	witness.t.Helper()
	for _, m := range origins {
		lines := m.c.text(fileLines)
		uploads = append(uploads, upload{m.pub().pour(lines[:fileLines/3*2]), m, lines[fileLines/3*2:]})
	}
	// Its subscriber may be far behind, so ask the member.
	witness.await("has a third of each file", func(s actors.Status) bool {
		return !slices.ContainsFunc(origins, func(m *member) bool {
			return !slices.ContainsFunc(s.Streams, func(s actors.StreamStatus) bool {
				return s.Origin == m.name && s.Delivered > fileLines/3
			})
		})
	})
	return uploads
}

// cut ends an upload whose origin has died.
func (u upload) cut() {
	t := u.origin.t
	t.Helper()
	if err := u.end(u.tail...); err == nil || u.Acknowledged+u.Unknown == 0 || len(u.rest()) == 0 {
		t.Fatalf("%s did not die midway: %d acknowledged, %d unknown, %v", u.Origin, u.Acknowledged, u.Unknown, err)
	}
	t.Logf("%s died with %d lines acknowledged and %d in doubt", u.Origin, u.Acknowledged, u.Unknown)
}

func TestKilledMemberCatchesUp(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startTrio(t, smallWindow)
	uploads := beginUploads(c, a, b, c)
	kill(c)
	uploads[2].cut()
	if got := c.stored(); got < fileLines || got > 2*fileLines {
		t.Fatalf("c died with %d of %d messages, which is not midway", got, 3*fileLines)
	}

	// It returns while a is still publishing, and after b has finished.
	must(t, uploads[1].end(uploads[1].tail...))
	uploads[0].pouring.Wait()
	uploads[0].pour(uploads[0].tail)
	start(c)
	c.await("is ready", isReady)
	c.send(uploads[2].rest())
	must(t, uploads[0].end())
	cl.judge(a, b, c)
}

func isReady(s actors.Status) bool { return s.Ready }

func TestAllKilledAtOnce(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startTrio(t, smallWindow)
	for _, m := range cl.members {
		m.mustPost(cl.text(1)[0])
	}
	uploads := beginUploads(a, a, b, c)
	kill(a, b, c)
	for _, u := range uploads {
		u.cut()
	}

	// Any majority has all that was acknowledged.
	start(b, c)
	awaitLinked(b, c)
	cl.judge(b, c)

	start(a)
	awaitLinked(a, b, c)
	for _, u := range uploads {
		u.origin.send(u.rest())
	}
	cl.judge(a, b, c)
}

func TestOriginDiesAfterReachingOnePeer(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startTrio(t, smallWindow)
	kill(c)
	u := beginUploads(b, a)[0]
	kill(a)
	u.cut()
	if got := c.stored(); got != 0 {
		t.Fatalf("%d messages have reached c", got)
	}

	start(c)
	awaitLinked(b, c)
	cl.judge(b, c)
	if got := c.live.count(a); got < fileLines/3 {
		t.Errorf("c has only %d of the dead origin's messages", got)
	}
}

func TestOriginDiesAfterReachingNoPeer(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startTrio(t)
	publish(20, a, b, c)
	// Unless the test is too slow, a still counts on the others, and accepts.
	for accepted := false; !accepted; {
		awaitLinked(a, b, c)
		freeze(b, c)
		code, reply := a.post(cl.text(1)[0], time.Second)
		if code == http.StatusOK {
			t.Errorf("a message that no peer has is acknowledged: %s", reply)
		}
		accepted = code != http.StatusServiceUnavailable
		if !accepted {
			b.process().signal(syscall.SIGCONT)
			c.process().signal(syscall.SIGCONT)
		}
	}
	kill(a, b, c)

	start(b, c)
	awaitLinked(b, c)
	cl.judge(b, c)
	start(a)
	awaitLinked(a, b, c)
	publish(20, a)
	cl.judge(a, b, c)
}

func TestSubscriberMovesWithItsCursor(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startTrio(t)
	kill(c)
	publish(300, a, b)
	flow := startLoad(steady, a, b)

	seen := newTranscript(t)
	a.read(seen, "--from", "start", "--count", "250")
	b.read(seen, "--from", seen.cursor, "--count", "400")
	// The cursor is ahead of all that c has.
	start(c)
	c.read(seen, "--from", seen.cursor, "--count", "20")
	if got := len(seen.seen()); got != 670 {
		t.Fatalf("three subscribers saw %d events, not 670", got)
	}

	// From here on, sub moves by itself.
	roving := b.followOn(seen, "--from", seen.cursor, "--node", c.url()+","+b.url())
	roving.awaitCount(a, a.live.count(a)+20)
	kill(c)
	roving.awaitCount(a, a.live.count(a)+20)
	if notes := roving.process.stderr.String(); !strings.Contains(notes, "resumed at "+b.url()) {
		t.Errorf("the subscriber did not move from c to b: %s", notes)
	}
	flow.stop()
	cl.judge(a, b)
}

func TestSIGTERMUnderLoad(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startTrio(t)
	flow := startLoad(steady, a, b, c)
	for _, m := range slices.Backward(cl.members) {
		awaitFlow(a, b, c)
		m.stop()
		if m.stored() == 0 {
			t.Fatalf("%s stopped before the load began", m.name)
		}
		start(m)
	}
	awaitFlow(a, b, c)
	flow.stop()
	cl.judge(a, b, c)
}
