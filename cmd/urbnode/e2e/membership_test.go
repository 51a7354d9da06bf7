//go:build linux

package e2e

import (
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/actors"
)

// awaitChangeSafe waits until each member has just this list, and allows the next change.
func awaitChangeSafe(members ...*member) {
	members[0].t.Helper()
	awaitLinked(members...)
	for _, m := range members {
		m.await("says that a change is safe", func(s actors.Status) bool { return s.ChangeSafe && len(s.Members) == len(members) })
	}
}

// relist gives some members a new list, by SIGHUP.
func relist(list []*member, members ...*member) {
	members[0].t.Helper()
	for _, m := range members {
		m.list(list...)
		m.mustReload()
	}
}

func TestReplaceEveryMemberUnderLoad(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startTrio(t, "--key-file", keyFile(t, newKey(t)))
	publish(300, a, b, c)
	current := []*member{a, b, c}
	flows := map[*member]*load{a: startLoad(steady, a), b: startLoad(steady, b), c: startLoad(steady, c)}
	awaitChangeSafe(current...)

	for _, name := range []string{"d", "e", "f"} {
		leaving, joining := current[0], cl.add(name)
		larger := append(slices.Clone(current), joining)
		joining.list(larger...)
		start(joining)
		relist(larger, current...)
		flows[joining] = startLoad(steady, joining)
		awaitChangeSafe(larger...)
		awaitFlow(larger...)
		flows[leaving].mustBeUnbroken()

		// The one that leaves is not told, and goes on publishing.
		current = larger[1:]
		relist(current, current...)
		awaitChangeSafe(current...)
		leaving.awaitLog("does not list us")
		leaving.await("is shut out", func(s actors.Status) bool { return !s.Ready })
		shutAt := cl.drawn()
		awaitFlow(current...)
		flows[leaving].stop()
		leaving.awaitRefusal()
		outdated, history := leaving.run("sub", "--json", "--from", "start", "--no-follow", "--node", leaving.url()), newTranscript(t)
		if _, _ = history.Write([]byte(outdated.stdout)); outdated.code != 1 || len(history.seen()) == 0 {
			t.Fatalf("the history of %s, which is outdated, has %d events and exit status %d", leaving.name, len(history.seen()), outdated.code)
		}
		for _, e := range history.seen() {
			if lineNumber(e.Data) > shutAt {
				t.Fatalf("%s has delivered %v after its removal", leaving.name, e.ID)
			}
		}
		leaving.stop()
	}
	for _, m := range current {
		flows[m].stop()
		flows[m].mustBeUnbroken()
	}
	cl.judge(current...)
}

func TestUnsafeReloadIsRefused(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startTrio(t)
	d, e := cl.add("d"), cl.add("e")
	flow := startLoad(steady, a, b, c)
	refuses := func(reason string, size int, list ...*member) {
		t.Helper()
		a.list(list...)
		if answer, refused := a.reload(); !refused || !strings.Contains(answer, reason) {
			t.Fatalf("want a refusal that says %q, got %s", reason, answer)
		}
		if got := a.status().Members; len(got) != size || got[2].Name != c.name {
			t.Fatalf("a refused reload left the members %+v", got)
		}
		awaitFlow(a, b, c)
	}
	awaitChangeSafe(a, b, c)
	refuses("one at a time", 3, a, b, d)
	refuses("one at a time", 3, a, b, c, d, e)
	refuses("duplicate", 3, a, b, c, c)

	awaitChangeSafe(a, b, c)
	relist([]*member{a, b, c, d}, a)
	if s := a.status(); s.ChangeSafe || s.ChangeReason == "" {
		t.Errorf("b and c have the old list, but change_safe is %t, because %q", s.ChangeSafe, s.ChangeReason)
	}
	refuses("have not settled", 4, a, b, c, d, e)
	flow.stop()
	flow.mustBeUnbroken()
	cl.judge(a, b, c)
}

func TestChangeMembersByRollingRestart(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startTrio(t)
	d := cl.add("d")
	flow := startLoad(steady, a, b, c)
	awaitFlow(a, b, c)
	d.list(a, b, c, d)
	start(d)
	for _, m := range []*member{a, b, c} {
		m.stop()
		m.list(a, b, c, d)
		start(m)
		awaitFlow(a, b, c)
	}
	awaitChangeSafe(a, b, c, d)
	publish(20, d)
	flow.stop()
	cl.judge(a, b, c, d)
}

func TestMemberReturnsOnANewAddress(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startTrio(t)
	flow := startLoad(steady, a, b, c)
	awaitFlow(a, b, c)
	kill(c)
	awaitFlow(a, b)

	c.addr = freeAddr(t)
	c.list(a, b, c)
	start(c)
	relist(cl.members, a, b)
	awaitLinked(a, b, c)
	awaitFlow(a, b, c)
	flow.stop()
	cl.judge(a, b, c)
}

func TestIPv6AndHostNames(t *testing.T) {
	t.Parallel()
	probe, err := net.Listen("tcp", "[::1]:0")
	if err != nil {
		t.Skipf("no IPv6 on loopback: %v", err)
	}
	must(t, probe.Close())
	cl, a, b, c := newTrio(t)
	for addr, name := range map[*string]string{&a.addr: "[::1]", &a.http: "[::1]", &b.addr: "[::1]", &c.addr: "localhost"} {
		*addr = strings.Replace(*addr, "127.0.0.1", name, 1)
	}
	cl.listAll()
	start(a, b, c)
	awaitLinked(a, b, c)
	publish(50, a, b, c)
	cl.judge(a, b, c)
}
