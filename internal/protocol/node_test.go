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
}

func newGroup(names ...string) *group {
	g := &group{nodes: map[string]*Node{}, names: names, kept: map[string][]*record.Record{}}
	for i, name := range names {
		g.nodes[name] = New(testConfig(name, names...), nil, uint64(i)<<32)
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
				if to := g.nodes[read.To]; to != nil && name != g.away {
					to.OnMSG(name, g.answer(name, read))
					busy = true
				}
			}
			if c := n.NextCommit(false); c != nil && name != g.stuck {
				n.Committed(c, true)
				busy = true
			}
			for _, p := range n.Packets() {
				if to := g.nodes[p.To]; to != nil && name != g.away && p.To != g.away {
					receive(to, name, p.Frame)
					busy = true
				}
			}
		}
	}
}

func (g *group) answer(name string, read Read) *gen.MSG {
	m, lacked := &gen.MSG{Answer: &gen.Answer{Want: read.Want}}, read.Range
	for _, r := range g.kept[name] {
		switch {
		case r.Stream != read.Stream || r.Last < lacked.First:
		case r.First <= lacked.First:
			m.Records = [][]byte{r.Bytes}
			return m
		default:
			lacked.Last = min(lacked.Last, r.First-1)
		}
	}
	m.Answer.Lacks = []*gen.Range{lacked.Proto()}
	return m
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

func TestRecordIsNotSentBeforeItIsDurable(t *testing.T) {
	a := newGroup("a", "b", "c").nodes["a"]
	broadcast(a, "m")
	hasMSG := func(p Packet) bool { return p.Frame.Msg != nil }
	commit := a.NextCommit(false)
	if a.Committed(commit, false); slices.ContainsFunc(a.Packets(), hasMSG) || a.Obstacle() != Degraded {
		t.Errorf("after a failed commit: sent, or obstacle %d", a.Obstacle())
	}
	if a.Committed(commit, true); !slices.ContainsFunc(a.Packets(), hasMSG) {
		t.Error("not sent after the commit")
	}
}

func TestSlowMemberPacesTheOriginUntilItsPatienceEnds(t *testing.T) {
	g := newGroup("a", "b", "c")
	g.stuck = "c"
	for range 8 {
		r := broadcast(g.nodes["a"], "m")
		if g.settle(); g.nodes["a"].Fate(r) != Delivered {
			t.Fatal("a majority did not deliver")
		}
	}
	if g.tick(patience - 1); broadcast(g.nodes["a"], "m") != nil {
		t.Error("the window moved on without a trusted member")
	}
	if g.tick(1); broadcast(g.nodes["a"], "m") == nil {
		t.Error("the window still waits for a member that makes no progress")
	}
}

// An origin whose memory is set back too, as by a machine's snapshot, writes a
// second payload under an identity. Its peers' copies must not count for it.
func TestAcknowledgmentOfAnotherPayloadDoesNotCount(t *testing.T) {
	g := newGroup("a", "b", "c")
	a := g.nodes["a"]
	broadcast(a, "first")
	g.settle()
	s := a.ownStream()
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
		if err := a.SetMembers(members); err == nil || !strings.Contains(err.Error(), want) {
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
	if err := a.SetMembers(added); err != nil {
		t.Fatal(err)
	}
	g.tick(1)
	refused("member b has a different member list", "a", "b", "d")
	for _, name := range []string{"b", "c"} {
		if err := g.nodes[name].SetMembers(added); err != nil {
			t.Fatal(err)
		}
	}
	if g.tick(grace + 1); a.Unsettled() != nil {
		t.Errorf("the change never completes: %v", a.Unsettled())
	}
}

func TestOnlyHolderCannotBeRemovedWhileAWipedMemberRefills(t *testing.T) {
	g := newGroup("a", "b")
	broadcast(g.nodes["a"], "m")
	g.tick(2)
	g.nodes["b"], g.stuck = New(testConfig("b", "a", "b"), nil, 1<<50), "b"
	g.tick(2)
	if err := g.nodes["a"].SetMembers([]string{"b"}); err == nil || !strings.Contains(err.Error(), "b is still filling") {
		t.Errorf("error %v", err)
	}
}

func TestOneMembersWordDoesNotAllowAJump(t *testing.T) {
	g, jump := newGroup("a", "b", "c"), []string{"a", "b", "d", "e", "f"}
	g.nodes["b"] = New(testConfig("b", jump...), nil, 1<<50)
	g.tick(2)
	if err := g.nodes["a"].SetMembers(jump); err == nil || !strings.Contains(err.Error(), "one at a time") {
		t.Errorf("error %v", err)
	}
}

func TestWantIsNotRepeatedWhileItsAnswerIsOnASlowLink(t *testing.T) {
	g := newGroup("a", "b")
	a, b := g.nodes["a"], g.nodes["b"]
	broadcast(a, "m")
	a.Committed(a.NextCommit(false), true)
	b.OnMSGack("a", a.Packets()[0].Frame.Ack) // the MSG is lost
	wants := 0
	for probes := range uint64(patience - 1) {
		b.Advance()
		for _, p := range b.Packets() {
			wants += len(p.Frame.Ack.GetWants())
		}
		b.Tick([]Reading{{Name: "a", Trusted: true, Heartbeat: probes + 1}})
	}
	if wants != 1 {
		t.Errorf("it asked %d times", wants)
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
