package protocol

import (
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
)

// The simulator in tools/urbsim tests the protocol as a whole. These tests pin
// single rules that it cannot tell from their alternatives.

func testConfig(self string, members ...string) Config {
	return Config{Self: self, SeqLimit: record.MaxSeq, Settings: Settings{Members: members, Window: 8, WindowBytes: 1 << 20}}
}

// group is nodes on instant links and disks.
type group struct {
	nodes map[string]*Node
	names []string
	// kept stands for the stores: it holds what each node has delivered.
	kept map[string][]*record.Record
	// away members hear nothing and say nothing; stuck ones never finish a commit.
	away, stuck string
	// unread ones never finish a read of the store, and no MSG reaches starved ones.
	unread, starved string
	starts          uint64
}

func newGroup(names ...string) *group {
	g := &group{nodes: map[string]*Node{}, names: names, kept: map[string][]*record.Record{}}
	for i, name := range names {
		g.nodes[name] = New(testConfig(name, names...), Stored{}, uint64(i)<<32)
	}
	g.tick(2)
	return g
}

func (g *group) tick(count int) {
	for range count {
		var readings []Reading
		for _, name := range g.names {
			readings = append(readings, Reading{Name: name, Trusted: true})
		}
		for _, n := range g.nodes {
			n.Tick(readings)
		}
		g.settle()
	}
}

func (g *group) settle() {
	for busy := true; busy; {
		busy = false
		for _, name := range g.names {
			n := g.nodes[name]
			out := n.Advance()
			g.kept[name] = append(g.kept[name], out.Delivered...)
			for _, read := range out.Reads {
				if name != g.unread {
					n.Answered(read, g.answer(name, read))
					busy = true
				}
			}
			if c := n.NextCommit(false); c != nil && name != g.stuck {
				n.Committed(c, true)
				busy = true
			}
			for _, p := range n.Packets() {
				if to := g.nodes[p.To]; to != nil && name != g.away && p.To != g.away {
					if p.To == g.starved {
						p.Frame = &gen.Frame{Ack: p.Frame.Ack, Gossip: p.Frame.Gossip}
					}
					receive(to, name, p.Frame)
					busy = true
				}
			}
		}
	}
}

func (g *group) answer(name string, read Read) Answer {
	a := Answer{Through: read.Ranges[len(read.Ranges)-1].Last, Holes: read.Ranges}
	for _, r := range g.kept[name] {
		if _, ok := read.Branch.Index(r.Stream); ok && len(read.Ranges.Within(r.Range())) > 0 {
			a.Records, a.Holes = append(a.Records, r), a.Holes.Without(r.Range())
		}
	}
	return a
}

// restart replaces a node by one that has only what is stored.
func (g *group) restart(cfg Config, stored Stored) *Node {
	g.starts++
	g.nodes[cfg.Self] = New(cfg, stored, g.starts<<50)
	return g.nodes[cfg.Self]
}

// storedOf returns what a node at rest would start from.
func storedOf(n *Node) Stored {
	stored := Stored{Roster: n.election.Roster}
	for _, c := range n.stored {
		stored.Branches = append(stored.Branches, StoredBranch{Counters: c})
	}
	return stored
}

func receive(n *Node, from string, f *gen.Frame) {
	if f.Msg != nil {
		n.OnMSG(from, f.Msg)
	}
	if f.Ack != nil {
		n.OnMSGack(from, f.Ack)
	}
	if f.Gossip != nil {
		n.OnGOSSIP(from, f.Gossip)
	}
}

func broadcast(n *Node, payload string) *record.Record {
	var pack record.Pack
	pack.Add("t", []byte(payload))
	return n.Broadcast(&pack, false, time.Unix(1e9, 0))
}

// A reader that is unsure of its place would otherwise take the record for an old one.
func TestOriginShowsItsEpochAsOpenDuringItsFirstCommit(t *testing.T) {
	a := newGroup("a", "b", "c").nodes["a"]
	broadcast(a, "m")
	if b := a.View().Branches[0]; !b.Open || b.Horizon != 1 || b.Held != 0 {
		t.Errorf("%+v", b)
	}
}

func TestRecordIsNotSentBeforeItIsDurable(t *testing.T) {
	a := newGroup("a", "b", "c").nodes["a"]
	broadcast(a, "m")
	sends := func() bool {
		a.Advance()
		return slices.ContainsFunc(a.Packets(), func(p Packet) bool { return p.Frame.Msg != nil })
	}
	commit := a.NextCommit(false)
	if a.Committed(commit, false); sends() || a.Obstacle() != Degraded {
		t.Errorf("after a failed commit: sent, or obstacle %d", a.Obstacle())
	}
	if a.Committed(commit, true); !sends() {
		t.Error("not sent after the commit")
	}
}

func TestSlowMemberPacesTheOriginOnlyAtRetentionAndUntilItsPatienceEnds(t *testing.T) {
	g := newGroup("a", "b", "c")
	a := g.nodes["a"]
	g.stuck = "c"
	for range 20 {
		r := broadcast(a, "m")
		if g.settle(); r == nil || a.Fate(r) != Delivered {
			t.Fatal("a majority did not deliver")
		}
	}
	commit := a.NextCommit(true)
	if commit.Branches[0].Obsolete != 0 {
		t.Errorf("retention may trim up to %d, which c lacks", commit.Branches[0].Obsolete)
	}
	commit.Pinned = commit.Branches[0].Position(1)
	a.Committed(commit, true)
	if g.tick(patience - 1); a.Room() != (Load{}) {
		t.Error("the origin goes on, though retention waits for a trusted member")
	}
	if g.tick(3); a.Room() == (Load{}) {
		t.Error("the origin still waits for a member that makes no progress")
	}
}

// An origin whose memory is set back too, as by a machine's snapshot, writes a
// second payload under an identity. Its peers' copies must not count for it.
func TestAcknowledgmentOfAnotherPayloadDoesNotCount(t *testing.T) {
	g := newGroup("a", "b", "c")
	a := g.nodes["a"]
	broadcast(a, "first")
	g.settle()
	s := a.openBranch()
	saved := *s
	saved.copies = slices.Clone(s.copies)
	broadcast(a, "second")
	g.settle()
	*s = saved

	other := broadcast(a, "another second")
	if g.settle(); a.Fate(other) != Unknown {
		t.Errorf("its fate is %d", a.Fate(other))
	}
	next := broadcast(a, "third")
	if g.settle(); next.Stream == other.Stream || a.Fate(next) != Delivered {
		t.Errorf("the next went to %v, with fate %d", next.Stream, a.Fate(next))
	}
}

func TestChangeOfMembersIsRefusedWithItsReason(t *testing.T) {
	g := newGroup("a", "b", "c")
	a := g.nodes["a"]
	refused := func(want string, members ...string) {
		t.Helper()
		if err := a.SetMembers(members, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: error %v, want one with %q", members, err, want)
		}
	}
	refused("one at a time", "a", "b", "d")
	g.away = "c"
	g.tick(patience)
	refused("only 1 of its 2 members are reachable", "a", "c")

	added := []string{"a", "b", "c", "d"}
	g.away = ""
	g.tick(2)
	if err := a.SetMembers(added, nil); err != nil {
		t.Fatal(err)
	}
	g.tick(1)
	refused("give a majority of those the same new list", "a", "b", "d")
	for _, name := range []string{"b", "c"} {
		if err := g.nodes[name].SetMembers(added, nil); err != nil {
			t.Fatal(err)
		}
	}
	if g.tick(grace + 1); a.Unsettled() != nil || !a.Members().Equal(added) {
		t.Errorf("the change never completes: %v", a.Unsettled())
	}
}

func TestOnlyHolderCannotBeRemovedWhileAWipedMemberRefills(t *testing.T) {
	g := newGroup("a", "b")
	broadcast(g.nodes["a"], "m")
	g.tick(2)
	g.restart(testConfig("b", "a", "b"), Stored{Roster: g.nodes["b"].election.Roster})
	g.stuck = "b"
	g.tick(2)
	if err := g.nodes["a"].SetMembers([]string{"b"}, nil); err == nil || !strings.Contains(err.Error(), "b is still filling") {
		t.Errorf("error %v", err)
	}
}

func TestOneMembersWordDoesNotAllowAJump(t *testing.T) {
	g, jump := newGroup("a", "b", "c"), []string{"a", "b", "d", "e", "f"}
	g.nodes["b"] = New(testConfig("b", jump...), Stored{}, 1<<50)
	g.tick(2)
	if err := g.nodes["a"].SetMembers(jump, nil); err == nil || !strings.Contains(err.Error(), "one at a time") {
		t.Errorf("error %v", err)
	}
}

func TestRecordIsSentAgainOnlyOnceThePeerHasEchoedALaterBeat(t *testing.T) {
	g := newGroup("a", "b")
	a, b := g.nodes["a"], g.nodes["b"]
	r := broadcast(a, "m")
	a.Committed(a.NextCommit(false), true)
	copies := 0
	for range patience - 1 { // all that a sends is on a slow link
		a.Advance()
		for _, p := range a.Packets() {
			copies += len(p.Frame.Msg.GetRecords())
		}
		a.Tick([]Reading{{Name: "b", Trusted: true}})
		b.Tick([]Reading{{Name: "a", Trusted: true, Receiving: true}})
		receive(a, "b", b.Packets()[0].Frame)
	}
	if copies != 1 {
		t.Errorf("it was sent %d times", copies)
	}
	if g.tick(2); a.Fate(r) != Delivered {
		t.Error("it was lost, and not sent again")
	}
}

// FuzzFrame feeds a node any frame, and then demands that the group works.
func FuzzFrame(f *testing.F) {
	chaos := NewChaos(1, testConfig("a", "a", "b", "c"), time.Unix(1e9, 0))
	for range 30 {
		data, err := proto.Marshal(chaos.Frame())
		if err != nil {
			f.Fatal(err)
		}
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var frame gen.Frame
		if proto.Unmarshal(data, &frame) != nil {
			return
		}
		if frame.Gossip != nil {
			frame.Gossip.Roster = nil // a member's word on the list is taken, as the operator's is
		}
		g := newGroup("a", "b", "c")
		receive(g.nodes["a"], "b", &frame)
		g.tick(4 * patience)
		for name, n := range g.nodes {
			r := broadcast(n, "m")
			if g.tick(2); r == nil || n.Fate(r) != Delivered {
				t.Fatalf("%s cannot broadcast: obstacle %d", name, n.Obstacle())
			}
		}
	})
}
