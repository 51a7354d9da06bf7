//go:build linux

package e2e

import (
	"strings"
	"testing"

	"github.com/urbcast/urbcast/actors"
)

func TestMembersStartInAnyOrder(t *testing.T) {
	t.Parallel()
	for _, order := range []string{"abc", "acb", "bac", "bca", "cab", "cba"} {
		t.Run(order, func(t *testing.T) {
			t.Parallel()
			cl, a, b, c := newTrio(t)
			first, second, third := cl.members[order[0]-'a'], cl.members[order[1]-'a'], cl.members[order[2]-'a']
			start(first)
			first.awaitRefusal()

			start(second)
			awaitLinked(first, second)
			publish(20, first, second)

			start(third)
			awaitLinked(a, b, c)
			publish(20, a, b, c)
			cl.judge(a, b, c)
		})
	}
}

func TestMinorityRefusesUntilAPeerReturns(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startTrio(t)
	publish(20, a, b, c)
	kill(b, c)
	if reply := a.awaitRefusal(); !strings.Contains(reply, "majority") {
		t.Errorf("the 503 does not give the cause: %s", reply)
	}
	refused := a.pub()
	if err := refused.end(cl.text(3)...); err == nil || len(refused.rest()) != 3 {
		t.Errorf("a minority accepted %d lines: %v", 3-len(refused.rest()), err)
	}

	start(c)
	awaitLinked(a, c)
	a.mustPost(cl.text(1)[0])
	publish(20, a, c)
	cl.judge(a, c)
}

func TestTrustedQuorumGoesOnAlone(t *testing.T) {
	t.Parallel()
	cl, a, b, c := newTrio(t, "--quorum", "trusted")
	start(a)
	awaitLinked(a)
	publish(20, a)

	start(b, c)
	awaitLinked(a, b, c)
	publish(20, a, b, c)
	cl.judge(a, b, c)

	kill(b, c)
	publish(20, a)
	a.await("trusts only itself", func(s actors.Status) bool { return !about(s, b).Trusted && !about(s, c).Trusted })
	a.mustPost(cl.text(1)[0])

	start(b, c)
	awaitLinked(a, b, c)
	cl.judge(a, b, c)
}

func TestClusterOfOne(t *testing.T) {
	t.Parallel()
	cl := newCluster(t)
	a := cl.add("a")
	a.list(a)
	start(a)
	u := beginUploads(a, a)[0]
	kill(a)
	u.cut()

	start(a)
	a.send(u.rest())
	cl.judge(a)
}
