package protocol

import (
	"strings"
	"testing"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
)

func TestSyncDoesNotEndWhenItsOnlySourceLeaves(t *testing.T) {
	g := newGroup("a", "b", "c")
	g.tick(grace + 2)
	a, c := g.nodes["a"], g.nodes["c"]
	g.away = "c"
	g.tick(patience + 1)
	r := broadcast(a, "m")
	if g.tick(2); a.Fate(r) != Delivered {
		t.Fatal("setup")
	}
	// a and c exchange reports, and the link goes silent before any record has crossed.
	c.Sync()
	for i := 0; i < 20 && c.sync.phase == asking; i++ {
		for _, n := range []*Node{a, c} {
			n.Tick([]Reading{{Name: "a", Trusted: true}, {Name: "c", Trusted: true}})
			n.Advance()
			for _, p := range n.Packets() {
				if p.To != "b" {
					receive(g.nodes[p.To], n.cfg.Self, &gen.Frame{Ack: p.Frame.Ack, Gossip: p.Frame.Gossip})
				}
			}
		}
	}
	if c.sync.phase != reaching {
		t.Fatal("setup", c.sync.phase)
	}
	g.tick(patience + 1)
	if !c.Syncing() && !c.View().Shows(record.Position{Stream: r.Stream, Seq: r.Last}) {
		t.Error("Sync has ended, alone, without the acknowledged message")
	}
}

func TestJumpFromOneMemberToThreeMakesNoSecondCluster(t *testing.T) {
	g := newGroup("c")
	broadcast(g.nodes["c"], "old")
	g.tick(2)
	g.names = []string{"a", "b", "c"}
	c := g.restart(testConfig("c", g.names...), storedOf(g.nodes["c"]))
	a := g.restart(testConfig("a", g.names...), Stored{})
	g.restart(testConfig("b", g.names...), Stored{})
	g.tick(2 * grace) // no partition at all
	if a.Obstacle() != Astray || c.Obstacle() != Astray {
		t.Errorf("a goes by %v with obstacle %d, and c by %v with %d", a.Members(), a.Obstacle(), c.Members(), c.Obstacle())
	}
	// One at a time it works.
	for _, list := range [][]string{{"b", "c"}, {"a", "b", "c"}} {
		for _, name := range list {
			g.restart(testConfig(name, list...), storedOf(g.nodes[name]))
		}
		g.tick(2 * grace)
	}
	if r := broadcast(g.nodes["a"], "m"); r == nil || len(g.nodes["a"].branches) != 2 {
		t.Errorf("a goes by %v, with obstacle %d", g.nodes["a"].Members(), g.nodes["a"].Obstacle())
	}
}

func TestMemberThatNeverStartsDoesNotCostTheQuorum(t *testing.T) {
	g := newGroup("a")
	a := g.nodes["a"]
	if err := a.SetMembers([]string{"a", "typo"}, nil); err != nil {
		t.Fatal(err)
	}
	if g.tick(2 * grace); a.Obstacle() != NoObstacle || a.Unsettled() == nil {
		t.Errorf("it goes by %v, with obstacle %d", a.Members(), a.Obstacle())
	}
	if err := a.SetMembers([]string{"a"}, nil); err != nil || a.Unsettled() != nil {
		t.Errorf("it cannot go back: %v, %v", err, a.Unsettled())
	}
}

func TestVoteThatADeadMemberLeftOpenEndsOnceItIsStartedEmpty(t *testing.T) {
	g := newGroup("a", "b", "c")
	g.tick(grace + 2)
	a := g.nodes["a"]
	for _, n := range []*Node{g.nodes["c"], a} {
		if err := n.SetMembers([]string{"a", "c"}, nil); err != nil {
			t.Fatal(err)
		}
		g.settle()
		g.away = "c" // c dies for good once it has been given the list
		if n != a {
			g.stuck = "b" // b is a little slow
		}
	}
	g.tick(patience + 1)
	g.stuck = ""
	g.tick(40)
	for _, name := range []string{"a", "b"} {
		g.restart(testConfig(name, "a", "b"), storedOf(g.nodes[name]))
	}
	g.tick(2 * patience)
	a, b := g.nodes["a"], g.nodes["b"]
	if err := a.Unsettled(); err == nil || !strings.Contains(err.Error(), "empty directory") || a.Obstacle() != NoObstacle {
		t.Errorf("it says %v, with obstacle %d", err, a.Obstacle())
	}
	g.away = ""
	g.restart(testConfig("c", "a", "b", "c"), Stored{})
	if g.tick(2 * patience); a.election.Vote != nil || b.election.Vote != nil || a.election.Version < 2 {
		t.Errorf("the list is %v, with the votes %v and %v", a.Members(), a.election.Vote, b.election.Vote)
	}
}

func TestRecordThatSplitsAFullBranchIsTaken(t *testing.T) {
	g := newGroup("a", "b", "c")
	c := g.nodes["c"]
	e1, e2 := record.Stream{Origin: "a", Epoch: 1 << 40}, record.Stream{Origin: "a", Epoch: 1<<40 + 1}
	l1, l2 := record.Lineage{Tag: 7}, record.Lineage{Base: 5, PrevEpoch: e1.Epoch, PrevSeq: 5, Tag: 7}
	rec := func(s record.Stream, l record.Lineage, seq uint64) []byte {
		var pack record.Pack
		pack.Add("t", nil)
		return record.New(record.Header{Stream: s, Lineage: l, First: seq}, &pack).Bytes
	}
	m := &gen.MSG{Records: [][]byte{rec(e1, l1, 2)}}
	for i := range uint64(MaxWindowRecords + MaxFlightRecords) {
		m.Records = append(m.Records, rec(e2, l2, 6+i))
	}
	c.OnMSG("a", m)
	c.OnMSG("b", &gen.MSG{Records: [][]byte{rec(e1, l1, 5), rec(e1, l1, 6)}})
	if len(c.branches) != 2 || len(c.branches[0].early) != 1 {
		t.Errorf("it has %+v", c.Extents())
	}
}

func TestHoleIsFilledWhileOnePeerCannotRead(t *testing.T) {
	for _, broken := range []string{"b", "c"} {
		g := newGroup("a", "b", "c", "d", "e")
		g.tick(grace + 2)
		a := g.nodes["a"]
		r := broadcast(a, "m")
		g.tick(2)
		g.unread = broken
		a.Missing(Hole{r.Stream, record.Range{First: 1, Last: 1}}, false)
		if g.tick(240); len(a.branches[0].holes) > 0 || a.Behind() != nil {
			t.Errorf("%s cannot read: after a minute a has the holes %v, and says: %v", broken, a.branches[0].holes, a.Behind())
		}
	}
}

func TestAstrayMemberDoesNotBlockItsRemoval(t *testing.T) {
	g := newGroup("a", "b", "c")
	g.tick(grace + 2)
	// Two changes, each given to all but c.
	for _, list := range [][]string{{"a", "b", "c", "d"}, {"a", "b", "c", "d", "e"}} {
		joiner := list[len(list)-1]
		for _, name := range g.names {
			if name != "c" {
				if err := g.nodes[name].SetMembers(list, nil); err != nil {
					t.Fatal("setup: ", err)
				}
			}
		}
		g.names = list
		g.restart(testConfig(joiner, list...), Stored{})
		g.tick(3 * grace)
	}
	c := g.restart(testConfig("c", "a", "b", "c"), storedOf(g.nodes["c"]))
	if g.tick(240); c.Obstacle() != Astray {
		t.Fatal("setup: ", c.Obstacle(), c.Members())
	}
	if err := g.nodes["a"].SetMembers([]string{"a", "b", "d", "e"}, nil); err != nil {
		t.Errorf("after a minute, four sound members cannot remove c: %v", err)
	}
}

func TestMemberThatEchoesAndTakesNothingIsLeftBehind(t *testing.T) {
	g := newGroup("a", "b", "c")
	g.tick(grace + 2)
	a := g.nodes["a"]
	broadcast(a, "m")
	g.tick(2)
	g.starved = "c"
	broadcast(a, "m")
	paced := 0
	for range 240 {
		if g.tick(1); a.pacing(1, a.branches[0]) {
			paced++
		}
	}
	if paced > 2*patience {
		t.Errorf("c has taken nothing for 240 ticks, and was in flow control for %d", paced)
	}
}

func TestReportOfALaterEpochShowsTheTailThatItFollows(t *testing.T) {
	g := newGroup("a", "b", "c")
	g.tick(grace + 2)
	const first, lost, fresh = record.MinEpoch, record.MinEpoch + 1, record.MinEpoch + 2
	// a has forgotten all but its first message, and gone on from there. b has two more.
	c, tail := g.nodes["c"], record.Position{Stream: record.Stream{Origin: "a", Epoch: first}, Seq: 2}
	c.OnMSGack("a", &gen.MSGack{Reports: []*gen.Report{{Origin: "a", Epoch: first, LastEpoch: fresh, LastBase: 1, LastPrev: fresh - first, Held: 2, Head: 2}}})
	c.OnMSGack("b", &gen.MSGack{Reports: []*gen.Report{{Origin: "a", Epoch: first, LastEpoch: lost, LastBase: 2, LastPrev: lost - first, Held: 3, Head: 3}}})
	if b := c.locate(tail); b == nil || b.horizon() < tail.Seq {
		t.Error("a record that depends on the tail would not wait for it")
	}
}

func TestPositionBeyondTheLimitSplitsNothing(t *testing.T) {
	n, s := newGroup("a", "b").nodes["a"], record.Stream{Origin: "b", Epoch: record.MinEpoch}
	n.learn(s, record.Lineage{}, true)
	if n.learnPosition(record.Position{Stream: s, Seq: record.MaxSeq + 1}); len(n.branches) != 1 {
		t.Errorf("it has %d branches", len(n.branches))
	}
}
