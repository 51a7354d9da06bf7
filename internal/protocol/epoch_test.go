package protocol

import "testing"

// Member a starts on what may be an old copy of its disk. Whoever is present or
// removed, under either rule, it must not add to the epoch that it finds.
func TestEveryStartOpensAnEpochInTheSameBranch(t *testing.T) {
	for name, test := range map[string]struct {
		trusted bool
		away    string
		members []string
	}{
		"all present":              {false, "", []string{"a", "b", "c"}},
		"one away":                 {false, "c", []string{"a", "b", "c"}},
		"one away and removed":     {false, "c", []string{"a", "b"}},
		"trusted, and left as one": {true, "a", []string{"a"}},
	} {
		t.Run(name, func(t *testing.T) {
			g := newGroup("a", "b", "c")
			old := broadcast(g.nodes["a"], "m")
			g.tick(2)
			cfg := testConfig("a", test.members...)
			cfg.TrustedQuorum, g.away = test.trusted, test.away
			a := g.restart(cfg, storedOf(g.nodes["a"]))
			if !test.trusted {
				g.restart(testConfig("b", test.members...), storedOf(g.nodes["b"]))
			}
			g.tick(2 * patience)
			r := broadcast(a, "m")
			if g.tick(2); r == nil || r.Stream.Epoch <= old.Stream.Epoch || r.First != 2 || a.Fate(r) != Delivered || len(a.branches) != 1 {
				t.Errorf("after %v it broadcast %+v, and has %d branches", old.Stream, r, len(a.branches))
			}
			if !a.Members().Equal(test.members) {
				t.Errorf("the list in force is %v", a.Members())
			}
		})
	}
}

// The lost disk may hold records that no one else got, and may yet be put back.
func TestOriginThatForgotItsMessagesGoesOnAfterThem(t *testing.T) {
	for _, wiped := range []bool{true, false} {
		g := newGroup("a", "b", "c")
		old := broadcast(g.nodes["a"], "m")
		g.tick(2)
		disk := storedOf(g.nodes["a"])
		if wiped {
			disk = Stored{}
		}
		broadcast(g.nodes["a"], "forgotten")
		g.tick(2)
		a := g.restart(testConfig("a", "a", "b", "c"), disk)
		g.tick(2 * patience)
		r := broadcast(a, "m")
		if g.tick(1); r == nil || r.Stream == old.Stream || r.First != 3 || len(g.nodes["b"].branches) != 1 {
			t.Errorf("wiped %v: after %v it broadcast %+v", wiped, old.Stream, r)
		}
	}
}

func TestOnlyAForgottenTailIsABranch(t *testing.T) {
	g := newGroup("a", "b", "c")
	broadcast(g.nodes["a"], "m")
	g.tick(2)
	g.away = "b"
	tail := broadcast(g.nodes["a"], "on a and c")
	g.tick(patience)
	g.away = "c"
	a := g.restart(testConfig("a", "a", "b", "c"), Stored{})
	g.tick(2 * patience)
	next := broadcast(a, "on a and b")
	g.tick(1)
	g.away = ""
	g.tick(patience)
	for name, n := range g.nodes {
		if len(n.branches) != 2 || n.Fate(tail) != Delivered || n.Fate(next) != Delivered {
			t.Errorf("%s has %+v", name, n.Extents())
		}
	}
}

func TestEpochIsNotAnnouncedBeforeItsFirstCommit(t *testing.T) {
	g := newGroup("a", "b", "c")
	g.stuck = "a"
	r := broadcast(g.nodes["a"], "m")
	if g.tick(1); len(g.nodes["b"].branches) != 0 {
		t.Error("b knows of an epoch that a crash would undo")
	}
	g.stuck = ""
	if g.tick(1); g.nodes["a"].Fate(r) != Delivered {
		t.Errorf("its fate is %d", g.nodes["a"].Fate(r))
	}
}

func TestOriginRefusesToBroadcastRatherThanDropABranch(t *testing.T) {
	var stored Stored
	for epoch := range uint64(tooManyBranches) {
		r := firstRecord("a", "")
		r.Stream.Epoch = epoch
		stored.Branches = append(stored.Branches, StoredBranch{Counters: Counters{Branch: holding(r).Branch, Delivered: 1}})
	}
	g := newGroup("a")
	a := g.restart(testConfig("a", "a"), stored)
	if g.tick(grace); a.Obstacle() != Branched || len(a.branches) != tooManyBranches {
		t.Fatalf("obstacle %d, with %d branches", a.Obstacle(), len(a.branches))
	}
	commit := a.NextCommit(true)
	commit.Branches[0].Floor, commit.Branches[0].Trimmed = 1, true
	a.Committed(commit, true)
	if g.tick(1); broadcast(a, "m") == nil {
		t.Errorf("after retention has emptied one: obstacle %d", a.Obstacle())
	}
}
