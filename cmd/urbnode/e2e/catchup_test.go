//go:build linux && netns

package e2e

import (
	"flag"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"
)

var linkRate = flag.Int("mbit", 0, "measure catch-up over a link of so many Mbit/s")

// received returns the bytes that have reached the member's interface, headers included.
func (m *member) received() float64 {
	m.t.Helper()
	count, err := strconv.ParseFloat(strings.TrimSpace(ip(m.t, "netns exec "+m.namespace+" cat /sys/class/net/eth0/statistics/rx_bytes")), 64)
	must(m.t, err)
	return count
}

// c returns to what its link carries in 30 s. The time runs from its first connection to its being ready.
func TestCatchUpOverASlowLink(t *testing.T) {
	if *linkRate == 0 {
		t.Skip("this is a measurement: set -mbit")
	}
	for _, size := range []int{1 << 10, 1 << 20} {
		t.Run(fmt.Sprint(size, " B"), func(t *testing.T) {
			t.Parallel()
			cl, a, b, c := startHosts(t)
			c.stop()
			rate, backlog := float64(*linkRate)*1e6/8, 0.0
			for _, m := range []*member{a, b} {
				lines := cl.longText(int(15*rate)/size, size)
				m.send(lines)
				backlog += float64(len(strings.Join(lines, "")))
			}
			ip(t, fmt.Sprintf("netns exec %s tc qdisc add dev port2 root tbf rate %dmbit burst 16kb latency 100ms", cl.hub, *linkRate))
			before, logged := c.received(), []int{len(a.log()), len(b.log())}
			start(c)
			c.awaitLog(`msg="up to date"`)
			took, moved := c.loggedAt(`msg="up to date"`).Sub(c.loggedAt("connected to a member")), c.received()-before
			lost := strings.Count(a.log()[logged[0]:]+b.log()[logged[1]:]+c.log(), "lost the link")
			share := backlog / took.Seconds() / rate
			t.Logf("%.1f MB in %v: %.0f%% of the link, %.3f times the bytes, %d links lost", backlog/1e6, took, 100*share, moved/backlog, lost)
			if share < 0.8 || share > 1 || moved >= 1.2*backlog || lost > 0 {
				t.Error("want 80% to 100%, under 1.2 times, and none")
			}
			cl.judge(a, b, c)
		})
	}
}

// loggedAt returns the time of the first line of the log that has some text.
func (m *member) loggedAt(text string) time.Time {
	m.t.Helper()
	before, _, _ := strings.Cut(m.log(), text)
	stamp, _, _ := strings.Cut(before[strings.LastIndex(before, "time=")+len("time="):], " ")
	at, err := time.Parse(time.RFC3339, stamp)
	must(m.t, err)
	return at
}
