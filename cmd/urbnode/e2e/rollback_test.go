//go:build linux

package e2e

import (
	"os"
	"testing"
)

// losses runs a test for each way to lose what a disk held, under each quorum
// rule. lose puts back the state of the moment at which the test called mark.
func losses(t *testing.T, test func(t *testing.T, quorum string, mark, lose func(*member))) {
	for _, quorum := range []string{"majority", "trusted"} {
		for _, loss := range []string{"wiped", "restored"} {
			t.Run(loss+"/"+quorum, func(t *testing.T) {
				t.Parallel()
				backup := t.TempDir()
				mark := func(m *member) {
					m.stop()
					if loss == "restored" {
						must(t, os.CopyFS(backup, os.DirFS(m.dir)))
					}
					start(m)
				}
				test(t, "--quorum="+quorum, mark, func(m *member) { m.restore(backup) })
			})
		}
	}
}

func TestLostDiskWithAllPresent(t *testing.T) {
	t.Parallel()
	losses(t, func(t *testing.T, quorum string, mark, lose func(*member)) {
		cl, a, b, c := startTrio(t, quorum)
		publish(50, a, b, c)
		mark(a)
		awaitLinked(a, b, c)
		publish(50, a, b, c)
		cl.judge(a, b, c)
		kill(a)
		lose(a)

		// It is asked to broadcast before it can have learnt what it forgot.
		start(a)
		flow := startLoad(steady, a, b, c)
		awaitFlow(a, b, c)
		flow.stop()
		a.mustPost(cl.text(1)[0])
		cl.judge(a, b, c)
	})
}

func TestLostDiskWithTheOtherHolderAway(t *testing.T) {
	t.Parallel()
	losses(t, func(t *testing.T, quorum string, mark, lose func(*member)) {
		cl, a, b, c := startTrio(t, quorum)
		cl.forgetful = []string{a.name}
		publish(50, a, b, c)
		mark(a)
		awaitLinked(a, b, c)
		publish(10, a)
		cl.judge(a, b, c)

		kill(c)
		publish(50, a)
		b.live.awaitCount(a, 110)
		kill(a, b)
		lose(a)

		// Neither knows of the last 50, so their numbers look free.
		start(a, c)
		awaitLinked(a, c)
		a.mustPost(cl.text(1)[0])
		publish(70, a, c)
		c.live.awaitCount(a, 131)
		if got := c.live.count(a); got != 131 {
			t.Fatalf("c has %d messages of a, so b was not the only holder", got)
		}

		start(b)
		awaitLinked(a, b, c)
		publish(10, a, b, c)
		cl.judge(a, b, c)
	})
}

// Under the trusted rule a message may be delivered from one disk, so that no
// peer can say that its identity is taken.
func TestLostDiskAfterDeliveringAlone(t *testing.T) {
	t.Parallel()
	for _, loss := range []string{"wiped", "restored"} {
		t.Run(loss, func(t *testing.T) {
			t.Parallel()
			cl, a, b, c := startTrio(t, "--quorum=trusted")
			publish(10, a, b, c)
			cl.judge(a, b, c)
			cl.workAfter(8) // so that the files are copied while nothing writes to them
			backup := t.TempDir()
			if loss == "restored" {
				must(t, os.CopyFS(backup, os.DirFS(a.dir)))
			}

			kill(b, c)
			alone := a.pub()
			must(t, alone.end(cl.text(10)...))
			a.live.awaitCount(a, 20)
			kill(a)
			a.restore(backup)
			alone.Destroyed = true

			start(a, b, c)
			awaitLinked(a, b, c)
			publish(20, a)
			cl.judge(a, b, c)
		})
	}
}

func (m *member) restore(backup string) {
	m.t.Helper()
	must(m.t, os.RemoveAll(m.dir))
	must(m.t, os.CopyFS(m.dir, os.DirFS(backup)))
}
