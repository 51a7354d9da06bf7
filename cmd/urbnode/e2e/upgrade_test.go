//go:build linux

package e2e

import (
	"os"
	"regexp"
	"testing"

	"github.com/urbcast/urbcast/actors"
)

// The release and this version speak different wire versions, so an upgrade moves
// the majority from one side to the other.
func TestUpgradeFromTheReleaseUnderLoad(t *testing.T) {
	if os.Getenv("URB_TEST_RELEASE") == "" {
		t.Skip("this builds the release: set URB_TEST_RELEASE=1")
	}
	t.Parallel()
	released := buildRelease(t)
	for _, ending := range []string{"stopped", "killed"} {
		t.Run(ending, func(t *testing.T) {
			t.Parallel()
			cl, a, b, c := newTrio(t)
			for _, m := range cl.members {
				m.program, m.clients = released, released
			}
			upgrade := func(m *member) {
				if ending == "killed" {
					kill(m)
				} else {
					m.stop()
				}
				m.program = ""
				start(m)
			}
			start(a, b, c)
			awaitLinked(a, b, c)
			flow := startLoad(steady, a, b, c)
			awaitFlow(a, b, c)
			// A restart gives the old cursors and stores more than one epoch.
			kill(c)
			start(c)
			awaitFlow(a, b, c)

			upgrade(a)
			a.awaitLog("it speaks the older wire version 1, and we speak 2: upgrade it")
			b.awaitLog("it speaks the newer wire version 2, and we speak 1: upgrade this member")
			a.awaitRefusal()
			awaitFlow(b, c)

			upgrade(b)
			awaitFlow(a, b)
			c.await("has no majority", func(s actors.Status) bool { return !s.Ready })

			upgrade(c)
			awaitFlow(a, b, c)
			flow.stop()
			cl.judge(a, b, c)

			a.stop()
			old, err := a.spawnProgram(released, nil, a.arguments()...)
			must(t, err)
			// The directory's format is checked first, and is 2 only if its journal has been lengthened.
			refusal := regexp.MustCompile(`has (the newer )?format 2 and this .*upgrade`)
			if code, said := old.wait(), old.stderr.String(); code == 0 || !refusal.MatchString(said) {
				t.Errorf("on an upgraded directory the release exits with %d: %s", code, said)
			}
			start(a)
			cl.judge(a, b, c)
		})
	}
}
