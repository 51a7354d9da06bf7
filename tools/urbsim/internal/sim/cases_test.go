package sim

import (
	"testing"
	"time"

	"github.com/urbcast/urbcast/internal/history"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/storage"
)

// The eight cases in which Algorithm 5, taken literally, fails. Package paper has
// a test of the same name that shows it failing; these show our protocol pass.

// scene is three members with a window of 8, at rest after one broadcast from the first.
type scene struct {
	*world
	t       *testing.T
	a, b, c *member
}

func newScene(t *testing.T) scene { return sceneOf(t, basicPlan(1, 3, 8)) }

// sceneOf is newScene for any plan. Every clock is right.
func sceneOf(t *testing.T, p Plan) scene {
	w := startWorld(p, nil)
	s := scene{w, t, w.members[0], w.members[1], w.members[2]}
	for _, m := range w.members {
		m.clockOff = 0
	}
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
	s.judge.noteDisturbances()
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
	counters[0].Delivered += by
	must(m.store.Commit(storage.Batch{Values: history.CountersValues(counters)}))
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
	// The heartbeat falls back just after the records were sent and lost, so that
	// the one noted with them is too high for ever.
	s.net.loss = 1
	s.send(5)
	s.run(tick / 2)
	s.a.node.SetBeatBack(500)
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
	s.a.replaceDisk(newDisk(s.a))
	s.a.start()
	s.send(5) // before any GOSSIP has reached it
	s.expectAll(10)
	if at := s.judge.messages[6].at; at.Seq != 7 || at.Stream == s.judge.messages[5].at.Stream {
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
