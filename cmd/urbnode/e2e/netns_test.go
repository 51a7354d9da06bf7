//go:build linux && netns

package e2e

import (
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
)

// outage outlasts the failure detector's memory of a dead member, and lets
// TCP's back-off grow long.
const outage = 60 * time.Second

// networkFault begins a fault, and checks how the cluster behaves under it.
type networkFault func(a, b, c *member, trusted bool)

func TestNetns(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]networkFault{
		"partition": func(a, b, c *member, trusted bool) {
			a.drop(100, c)
			b.drop(100, c)
			c.drop(100, a, b)
			expectIsolated(a, b, c, trusted)
		},
		"one-way cut": func(a, b, c *member, trusted bool) {
			c.drop(100, a, b)
			expectIsolated(a, b, c, trusted)
		},
		"cut between two": func(a, b, c *member, _ bool) {
			a.drop(100, c)
			c.drop(100, a)
			a.await("loses c", func(s actors.Status) bool { return !about(s, c).Linked })
			c.await("loses a", func(s actors.Status) bool { return !about(s, a).Linked })
			awaitFlow(a, b, c) // by way of b
		},
		"packet loss": func(a, b, c *member, _ bool) {
			a.drop(30, b, c)
			b.drop(30, a, c)
			c.drop(30, a, b)
			awaitFlow(a, b, c)
		},
	} {
		for _, quorum := range []string{"majority", "trusted"} {
			t.Run(name+"/"+quorum, func(t *testing.T) {
				t.Parallel()
				cl, a, b, c := startHosts(t, "--quorum", quorum)
				flow := startLoad(200*time.Millisecond, a, b, c)
				awaitFlow(a, b, c)

				began := time.Now()
				fault(a, b, c, quorum == "trusted")
				t.Logf("the cluster behaves as it should %v into the fault", time.Since(began).Round(time.Millisecond))
				time.Sleep(outage - time.Since(began))
				for _, m := range cl.members {
					m.heal()
				}

				healed := time.Now()
				awaitFlow(a, b, c)
				t.Logf("all hear from all %v after it", time.Since(healed).Round(time.Millisecond))
				awaitLinked(a, b, c)
				flow.stop()
				publish(20, a, b, c)
				cl.judge(a, b, c)
			})
		}
	}
}

// expectIsolated checks that a and b go on without c, and that c does so alone
// only under the trusted rule.
func expectIsolated(a, b, c *member, trusted bool) {
	c.t.Helper()
	c.await("is alone", func(s actors.Status) bool {
		return !about(s, a).Linked && !about(s, b).Linked && len(about(s, c).Trusts) == 1 && s.Ready == trusted
	})
	cutAt := c.c.drawn()
	awaitFlow(a, b)
	if trusted {
		awaitFlow(c)
	}
	for _, e := range c.live.seen() {
		if lineNumber(e.Data) > cutAt && (e.Origin != c.name || !trusted) {
			c.t.Fatalf("c has delivered %v while it was cut off", e.ID)
		}
	}
}
