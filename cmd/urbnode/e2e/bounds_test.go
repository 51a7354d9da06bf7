//go:build linux

package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/promises"
)

const mebibyte = 1 << 20

// footprint is what a member takes, in bytes.
type footprint struct{ memory, disk int64 }

func (m *member) footprint() (f footprint) {
	m.t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", m.process().cmd.Process.Pid))
	must(m.t, err)
	_, anonymous, _ := strings.Cut(string(status), "RssAnon:")
	_, err = fmt.Sscan(anonymous, &f.memory)
	must(m.t, err)
	f.memory <<= 10

	entries, err := os.ReadDir(m.dir)
	must(m.t, err)
	for _, entry := range entries {
		info, err := entry.Info()
		if os.IsNotExist(err) {
			continue // a smaller copy, which has just replaced the database
		}
		must(m.t, err)
		f.disk += info.Size()
	}
	return f
}

func TestStoppedMemberHoldsNoOneBack(t *testing.T) {
	t.Parallel()
	const retain, warmUp, measured = 4, 32, 32 // MiB
	cl, a, b, c := startTrio(t, fmt.Sprintf("--retain=%dMiB", retain))
	cl.trims = true
	flow := startLoad(steady, a, b)
	publish(20, c)
	awaitFlow(a, b)
	c.live.awaitCount(a, 1)
	c.live.awaitCount(b, 1)
	freeze(c)
	awaitFlow(a, b)
	flow.stop()
	flow.mustBeUnbroken()

	// Each round waits for the subscribers of a and b, which must not be the
	// ones to fall behind.
	const lineSize, perRound = 16 << 10, mebibyte / 2 / (16 << 10)
	running := []*member{a, b}
	publishers := []*publisher{a.pub(), b.pub()}
	push := func(mebibytes int) (peak [2]footprint) {
		for range mebibytes {
			want := []int{a.live.count(a) + perRound, b.live.count(b) + perRound}
			for _, p := range publishers {
				p.write(cl.longText(perRound, lineSize))
			}
			for i, m := range running {
				m.live.awaitCount(a, want[0])
				m.live.awaitCount(b, want[1])
				now := m.footprint()
				peak[i] = footprint{max(peak[i].memory, now.memory), max(peak[i].disk, now.disk)}
			}
		}
		return peak
	}
	before, after := push(warmUp), push(measured)
	for i, m := range running {
		must(t, publishers[i].end())
		t.Logf("%s: memory %d then %d MiB, disk %d then %d KiB", m.name,
			before[i].memory>>20, after[i].memory>>20, before[i].disk>>10, after[i].disk>>10)
		// Keeping the messages would take at least their size. The race detector
		// has memory of its own, which it does not give back.
		if grown := after[i].memory - before[i].memory; grown > measured*mebibyte/2 && !racing() {
			t.Errorf("%d MiB of messages made the memory of %s grow by %d MiB", measured, m.name, grown>>20)
		}
		if after[i].disk > 3*retain*mebibyte {
			t.Errorf("%s retains %d MiB in %d MiB of files", m.name, retain, after[i].disk>>20)
		}
	}

	c.live.mayGap = true
	c.process().signal(syscall.SIGCONT)
	awaitLinked(a, b, c)
	publish(20, a, b, c)
	cl.judge(a, b, c)
	for _, origin := range running {
		if !slices.ContainsFunc(c.live.seen(), func(e promises.Event) bool { return isGap(e) && e.Origin == origin.name }) {
			t.Errorf("the subscriber on c has no gap for %s", origin.name)
		}
	}
}

// work is what an idle member must not add to.
type work struct {
	msg, msgAck, commits uint64
	files                string
}

// workAfter waits for each member to send some more GOSSIP, which is how an
// idle cluster keeps time.
func (c *cluster) workAfter(gossips uint64) (all []work) {
	c.t.Helper()
	var since []uint64
	for _, m := range c.members {
		since = append(since, m.status().Counters.GossipSent)
	}
	for i, m := range c.members {
		n := m.await("gossips", func(s actors.Status) bool { return s.Counters.GossipSent >= since[i]+gossips }).Counters
		all = append(all, work{n.MSGSent, n.MSGackSent, n.Commits, fingerprint(c.t, m.dir)})
	}
	return all
}

func TestIdleClusterIsQuiet(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startTrio(t)
	publish(500, a, b, c)
	cl.judge(a, b, c)

	before := cl.workAfter(16) // the last acknowledgments and counters get out
	for i, after := range cl.workAfter(64) {
		if w := before[i]; w.msg == 0 || w.msgAck == 0 || w.commits == 0 {
			t.Errorf("%s did not count the work that it did: %+v", cl.members[i].name, w)
		}
		if after != before[i] {
			t.Errorf("while idle, %s went from\n%+v to\n%+v", cl.members[i].name, before[i], after)
		}
	}
}
