package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

// The eight cases in which Algorithm 5, taken literally, fails. Package paper has
// a test of the same name that shows it failing; these show our protocol pass.

// scene is three members with a window of 8, at rest after one broadcast from the first.
type scene struct {
	*world
	t       *testing.T
	a, b, c *member
}

func newScene(t *testing.T) scene {
	w := startWorld(basicPlan(1, 3, 8), nil)
	s := scene{w, t, w.members[0], w.members[1], w.members[2]}
	s.send(1)
	s.runUntil("the first broadcast", settleLimit, s.unsettled)
	return s
}

func (s scene) send(count int) {
	for range count {
		s.a.ask(1)
	}
}

func (s scene) isolate(m *member, cut bool) {
	for _, o := range s.members {
		s.net.cut[link{m.id, o.id}], s.net.cut[link{o.id, m.id}] = cut, cut
	}
}

// expectAll ends the run, and demands that every subscriber has had the last count messages.
func (s scene) expectAll(count int) {
	s.t.Helper()
	s.runUntil("progress", settleLimit, s.unsettled)
	last := len(s.judge.messages)
	if s.finish(); s.failure != nil {
		s.t.Fatal(s.failure)
	}
	if last-s.judge.from < count {
		s.t.Fatalf("only %d of %d messages were accepted", last-s.judge.from, count)
	}
	for _, sub := range s.subscribers {
		for index := last - count; index < last; index++ {
			if !sub.got[index] {
				s.t.Errorf("subscriber %d lacks message %d", sub.id, index)
			}
		}
	}
}

// raiseCounter restarts a member with its counter for the first origin too high.
func (s scene) raiseCounter(m *member, by uint64) {
	s.judge.suspend()
	m.crash()
	counters := storedCounters(m)
	counters.Streams[0].Delivered += by
	must(m.store.Commit(storage.Batch{Values: []storage.Value{sealCounters(counters)}}))
	m.start()
	s.runUntil("recovery", recoveryLimit, s.unstable)
	s.judge.resume()
}

func TestCase1SuspectedNodeTrustedAgain(t *testing.T) {
	s := newScene(t)
	s.isolate(s.c, true)
	s.send(20)
	s.run(4 * time.Second)
	if len(s.a.waiting)+len(s.a.inFlight) > 0 {
		t.Fatal("the others did not go on without the suspected member")
	}
	s.isolate(s.c, false)
	s.send(5)
	s.expectAll(25)
}

func TestCase2IsolatedNodeTrustsOnlyItself(t *testing.T) {
	s := newScene(t)
	s.isolate(s.a, true)
	s.send(5)
	s.run(4 * time.Second)
	if len(s.a.inFlight) != 5 || s.a.node.Obstacle() != protocol.NoQuorum {
		t.Fatalf("alone, it has %d of 5 undelivered, and obstacle %d", len(s.a.inFlight), s.a.node.Obstacle())
	}
	s.isolate(s.a, false)
	s.expectAll(5)
}

func TestCase3MajorityLeavesOutLiveNode(t *testing.T) {
	s := newScene(t)
	s.net.suspected[link{s.a.id, s.c.id}], s.net.suspected[link{s.b.id, s.c.id}] = true, true
	s.isolate(s.c, true)
	s.send(50)
	s.run(4 * time.Second)
	if e := s.a.node.Extents()[0]; e.Obsolete != 51 {
		t.Fatalf("obsolete up to %d, want all 51", e.Obsolete)
	}
	s.isolate(s.c, false)
	s.expectAll(50)
}

func TestCase4NextOneTooHigh(t *testing.T) {
	s := newScene(t)
	s.raiseCounter(s.b, 1)
	s.send(50)
	s.expectAll(50)
}

func TestCase5PrevHBCorruptedUpward(t *testing.T) {
	s := newScene(t)
	// HB is corrupted upward just while the lost records are first asked for, and
	// that request is lost too. From then on HB is below prevHB for ever.
	s.net.loss = 1
	s.send(5)
	s.run(tick / 2)
	for _, m := range []*member{s.b, s.c} {
		e := s.a.node.Extents()[0]
		m.node.Tick([]protocol.Reading{{Name: s.a.name, Trusted: true, Heartbeat: 1 << 40}})
		m.node.OnMSGack(s.a.name, &gen.MSGack{Reports: []*gen.Report{{Origin: s.a.name, Lineage: e.Lineage.Proto(), Held: e.Head, Head: e.Head, Open: true}}})
		m.node.Advance()
		if !slices.ContainsFunc(m.node.Packets(), func(p protocol.Packet) bool { return len(p.Frame.Ack.GetWants()) > 0 }) {
			t.Fatalf("%s did not ask for the lost records", m.name)
		}
	}
	s.net.loss = 0
	s.expectAll(5)
}

func TestCase6RxObsSCorruptedUpward(t *testing.T) {
	s := newScene(t)
	s.raiseCounter(s.c, 1000)
	s.send(500)
	s.expectAll(500)
}

func TestCase7SenderRestartsEmpty(t *testing.T) {
	s := newScene(t)
	s.send(5)
	s.runUntil("progress", settleLimit, s.unsettled)
	s.a.crash()
	s.a.store = memory.New()
	s.judge.forgets(s.a)
	s.a.start()
	s.send(5) // before any GOSSIP has reached it
	s.expectAll(10)
	if at := s.judge.messages[6].at; at.Seq != 7 || at.Stream.Epoch == 0 {
		t.Errorf("it went on at %v, want a fresh epoch and 7", at)
	}
}

func TestCase8EveryReceiverForwards(t *testing.T) {
	for _, n := range []int{3, 5, 9, 15} {
		cost, err := Measure(Workload{Seed: 1, Members: n, Broadcasts: 50, Window: 8, Interval: messageDelay, Delay: messageDelay, Commit: time.Millisecond})
		if err != nil || cost.Copies != float64(n-1) {
			t.Errorf("%d members: %.2f copies a broadcast, error %v", n, cost.Copies, err)
		}
	}
}

const messageDelay = 10 * time.Millisecond
