package protocol

import "testing"

// Member a starts on what may be an old copy of its disk, and c, which may hold
// more of its stream, is removed without having said so.
func TestRemovingAnAbsentMemberDoesNotReopenAStream(t *testing.T) {
	g := newGroup("a", "b", "c")
	old := broadcast(g.nodes["a"], "m")
	g.tick(2)
	g.nodes["a"], g.away = New(testConfig("a", "a", "b", "c"), storedOf(g.nodes["a"]), 1<<50), "c"
	g.tick(2 * patience)
	for _, name := range []string{"a", "b"} {
		if err := g.nodes[name].SetMembers([]string{"a", "b"}); err != nil {
			t.Fatal(err)
		}
	}
	g.tick(2)
	if r := broadcast(g.nodes["a"], "m"); r == nil || r.Stream == old.Stream {
		t.Errorf("after %v it broadcast %+v", old.Stream, r)
	}
}

// Under the trusted rule no member vouches, so a stream found at a start stays
// closed, also once its origin has become a cluster of one.
func TestStreamLeftUnderTheTrustedRuleStaysClosed(t *testing.T) {
	g := newGroup("a", "b")
	old := broadcast(g.nodes["a"], "m")
	g.tick(2)
	delete(g.nodes, "b")
	g.names = []string{"a"}
	for _, members := range [][]string{{"a", "b"}, {"a"}} {
		cfg := testConfig("a", members...)
		cfg.TrustedQuorum = true
		g.nodes["a"] = New(cfg, storedOf(g.nodes["a"]), 1<<50)
		g.tick(2 * patience)
	}
	if r := broadcast(g.nodes["a"], "m"); r == nil || r.Stream == old.Stream {
		t.Errorf("after %v it broadcast %+v", old.Stream, r)
	}
}

// storedOf returns what a node at rest would start from.
func storedOf(n *Node) (stored []Stored) {
	for _, c := range n.stored {
		stored = append(stored, Stored{Counters: c})
	}
	return stored
}

// The lost disk may hold records that no one else got, and may yet be put back.
func TestOriginThatForgotItsMessagesLeavesTheirStream(t *testing.T) {
	for _, wiped := range []bool{true, false} {
		g := newGroup("a", "b", "c")
		old := broadcast(g.nodes["a"], "m")
		g.tick(2)
		disk := storedOf(g.nodes["a"])
		if wiped {
			disk = nil
		}
		broadcast(g.nodes["a"], "forgotten")
		g.tick(2)
		g.nodes["a"] = New(testConfig("a", "a", "b", "c"), disk, 1<<50)
		g.tick(2 * patience)
		if r := broadcast(g.nodes["a"], "m"); r == nil || r.Stream == old.Stream || r.First != 3 {
			t.Errorf("wiped %v: after %v it broadcast %+v", wiped, old.Stream, r)
		}
	}
}

func TestPeersOldAnchorDoesNotCloseANewEpoch(t *testing.T) {
	g := newGroup("a", "b")
	broadcast(g.nodes["a"], "m")
	g.tick(2)
	cfg, disk := testConfig("a", "a", "b"), storedOf(g.nodes["a"])
	cfg.TrustedQuorum, disk[0].Rebuilt = true, true
	a := New(cfg, disk, 1<<50)
	g.nodes["a"], g.away = a, "b"
	g.tick(2 * patience)
	r := broadcast(a, "m")
	g.away, g.names = "", []string{"b", "a"} // b speaks first
	if g.tick(2); a.Fate(r) != Delivered {
		t.Errorf("its fate is %d", a.Fate(r))
	}
}

func TestStreamIsNotAnnouncedBeforeItsFirstCommit(t *testing.T) {
	g := newGroup("a", "b", "c")
	g.stuck = "a"
	r := broadcast(g.nodes["a"], "m")
	if g.tick(1); g.nodes["b"].stream(r.Stream) != nil {
		t.Error("b knows of a stream that a crash would undo")
	}
	g.stuck = ""
	if g.tick(1); g.nodes["a"].Fate(r) != Delivered {
		t.Errorf("its fate is %d", g.nodes["a"].Fate(r))
	}
}
