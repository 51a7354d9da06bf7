//go:build linux

package e2e

import (
	"fmt"
	"net/http"
	"os"
	"testing"
)

// An orchestrator replaces each member in turn, and knows nothing but /readyz.
func TestRollingRestartOnEmptyDirectories(t *testing.T) {
	t.Parallel()
	for _, store := range []string{"bolt", "memory"} {
		t.Run(store, func(t *testing.T) {
			t.Parallel()
			// A small window, and then a flush interval, make a refill take a while.
			cl, a, b, c := startTrio(t, "--store="+store, "--window-bytes=64KiB")
			c.send(cl.longText(1000, 4<<10)) // c goes last, so a and b must have it all by then
			var backlog positions
			await(t, "the backlog is everywhere", func() (err error) {
				backlog, err = atRest(cl.members)
				return err
			})
			flow := startLoad(steady, a, b, c)
			awaitFlow(a, b, c)
			for _, m := range cl.members {
				m.stop()
				must(t, os.RemoveAll(m.dir))
				m.flags = append(m.flags, "--flush-interval=40ms")
				start(m)
				await(t, m.name+" is ready", func() error {
					if code, reply := m.request(http.MethodGet, "/readyz", ""); code != http.StatusOK {
						return fmt.Errorf("/readyz answers %d: %s", code, reply)
					}
					return nil
				})
				if missing := m.lacks(backlog); missing > 0 {
					t.Errorf("%s is ready while it lacks %d acknowledged messages", m.name, missing)
				}
			}
			awaitFlow(a, b, c)
			flow.stop()
			cl.judge(a, b, c)
		})
	}
}

// lacks counts the messages up to some positions that the member has not delivered.
func (m *member) lacks(want positions) (missing uint64) {
	m.t.Helper()
	delivered := map[string]uint64{} // sequence numbers carry on from one epoch to the next
	for _, s := range m.status().Streams {
		delivered[s.Origin] = s.Delivered
	}
	for stream, seq := range want {
		missing += seq - min(seq, delivered[stream.Origin])
	}
	return missing
}
