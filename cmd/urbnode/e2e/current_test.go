//go:build linux

package e2e

import (
	"bufio"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/actors"
)

func TestRefillingMemberGivesNoOutdatedView(t *testing.T) {
	t.Parallel()
	const backlog = 1000
	// A small window, and then a flush interval, make a refill take a while.
	cl, a, b, c := startTrio(t, "--store=memory", "--window-bytes=64KiB")
	a.send(cl.longText(backlog, 4<<10))
	b.live.awaitCount(a, backlog)
	c.stop()
	c.flags = append(c.flags, "--flush-interval=40ms")
	start(c)
	c.await("has begun to refill", func(s actors.Status) bool { return s.Counters.Delivered > 0 })

	now, err := (&http.Client{Timeout: patience}).Get(c.url() + "/v1/messages?from=now")
	must(t, err)
	defer now.Body.Close()
	if got := strings.Count(c.output("sub", "--from", "start", "--no-follow", "--node", c.url()), "\n"); got != backlog {
		t.Errorf("sub --no-follow exits with 0 after %d of %d messages", got, backlog)
	}
	a.mustPost("news")
	if first, err := bufio.NewReader(now.Body).ReadString('\n'); !strings.Contains(first, `"data":"news"`) {
		t.Errorf("from=now begins with %.120s (%v)", first, err)
	}
}

func TestSubLeavesAMemberThatIsCutOff(t *testing.T) {
	t.Parallel()
	key := newKey(t)
	_, a, b, c := newTrio(t)
	shared, own := keyFile(t, key), keyFile(t, key)
	a.flags, b.flags, c.flags = []string{"--key-file", shared}, []string{"--key-file", shared}, []string{"--key-file", own}
	start(a, b, c)
	awaitLinked(a, b, c)
	sub := c.follow("--from", "start", "--node", c.url()+","+a.url()+","+b.url())
	a.mustPost("before")
	sub.awaitCount(a, 1)

	// Another key cuts c off from the members, and not from its clients.
	must(t, os.WriteFile(own, []byte(newKey(t)), 0o600))
	c.mustReload()
	c.awaitRefusal()
	a.mustPost("after")
	sub.awaitCount(a, 2)
}
