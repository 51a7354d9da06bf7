package sim

// Schedules of faults that are too long or too exact for a seed to find.

import (
	"slices"
	"testing"
	"time"

	"github.com/urbcast/urbcast/internal/history"
	"github.com/urbcast/urbcast/internal/roster"
	"github.com/urbcast/urbcast/storage"
)

func (s scene) bounceAndSend(times int) {
	for range times {
		s.a.crash()
		s.run(2 * time.Second)
		s.a.start()
		s.send(1)
		s.run(2 * time.Second)
	}
}

func (s scene) wipe(m *member) { m.replaceDisk(newDisk(m)) }

func (s scene) acked(m *member, count int) (first int) {
	s.t.Helper()
	first = len(s.judge.messages)
	for range count {
		m.ask(1)
	}
	s.run(3 * time.Second)
	if len(m.waiting)+len(m.inFlight) > 0 || len(s.judge.messages) != first+count || !s.judge.messages[first+count-1].delivered || s.failure != nil {
		s.t.Fatalf("setup: not acknowledged; %v", s.failure)
	}
	return first
}

func (s scene) show(index int) {
	msg := s.judge.messages[index]
	s.t.Logf("acknowledged message %d is %v", index, msg.at)
	for _, sub := range s.subscribers {
		s.t.Logf("  subscriber on %s: got=%v gaps=%v", sub.on.name, sub.got[index], sub.gaps)
	}
	for _, m := range s.live() {
		r, _ := m.Read(msg.at.Stream, msg.at.Seq)
		s.t.Logf("  on disk of %s: %v", m.name, r != nil && r.First <= msg.at.Seq)
	}
}

func (s scene) verdict(index int) {
	s.runUntil("progress", settleLimit, s.unsettled)
	s.show(index)
	if s.finish(); s.failure != nil {
		s.t.Error("JUDGE: ", s.failure)
	}
}

// One lost disk, correct clocks, majority.
func TestFaultRetireSilentLoss(t *testing.T) {
	s := sceneOf(t, basicPlan(1, 3, 8))
	s.b.crash()
	first := s.acked(s.a, 3) // on a and c
	s.c.crash()
	s.wipe(s.a)
	s.b.start()
	s.bounceAndSend(32)
	s.c.start()
	s.verdict(first)
}

// Majority. a crash-loops while b is down, is replaced, and boots at 1970 while c reboots.
func TestFaultEpochFrom1970(t *testing.T) {
	s := sceneOf(t, basicPlan(1, 3, 8))
	s.b.crash()
	s.bounceAndSend(32)
	s.c.crash()
	s.wipe(s.a)
	s.a.clockOff += to1970
	s.a.start()
	s.b.start()
	first := s.acked(s.a, 3) // on a and b, whose disks stay intact
	s.c.start()
	s.verdict(first)
}

// Trusted. One boot with a wrong clock; all later clocks are right.
func TestFaultEpochsRunAheadOfTheClock(t *testing.T) {
	p := basicPlan(1, 3, 8)
	p.Trusted = true
	s := sceneOf(t, p)
	s.a.clockOff -= time.Minute
	s.bounceAndSend(1)
	s.a.clockOff += time.Minute
	s.bounceAndSend(32)
	s.wipe(s.a)
	s.isolate(s.a, true)
	s.a.start()
	first := s.acked(s.a, 3)
	s.isolate(s.a, false)
	s.verdict(first)
	if !s.subscribers[1].got[first] {
		t.Errorf("lost with no gap, and the judge says %v", s.failure)
	}
}

// Crashes only: a subscriber moves to a member that lags.
func TestFaultRetiredEpochsComeAfterNewerOnes(t *testing.T) {
	s := sceneOf(t, basicPlan(1, 3, 8))
	s.c.crash()
	s.bounceAndSend(34)
	late := s.subscribe(s.b)
	late.wake()
	s.run(time.Second)
	t.Logf("on b: %d messages, has message 0: %v, gaps %v", len(late.got), late.got[0], late.gaps)
	early := late.got[0]
	s.c.start()
	late.resume(s.c)
	late.read(100)
	if late.got[0] && !early {
		t.Errorf("got message 0 after message %d and after the gap that stood for it; judge says: %v", late.last[s.a].index, s.failure)
	}
	if s.expectAll(35); !early || len(late.gaps) > 0 {
		t.Errorf("on b it got message 0: %v, and the gaps %v", early, late.gaps)
	}
}

// The stores are full, as they are in steady state. c is away for 10 s; retention holds far more.
func TestFaultRetentionBySkewedClocks(t *testing.T) {
	for _, off := range []time.Duration{0, -5 * time.Minute, 2 * time.Hour} {
		p := basicPlan(1, 3, 8)
		p.Retain, p.Padding = 200_000, 100
		s := sceneOf(t, p)
		s.a.clockOff += off
		load := func(d time.Duration) {
			for range d / (100 * time.Millisecond) {
				s.a.ask(1)
				s.b.ask(1)
				s.run(100 * time.Millisecond)
			}
		}
		load(150 * time.Second)
		var kept []uint64
		for _, e := range s.b.node.Extents() {
			kept = append(kept, e.Delivered-e.Floor)
		}
		s.c.crash()
		load(10 * time.Second)
		s.c.start()
		load(time.Second)
		s.finish()
		t.Logf("a's clock off by %v: b keeps %v messages of a and b (10/s each); gaps on c: %v; judge: %v", off, kept, s.subscribers[2].gaps, s.failure)
		if len(s.subscribers[2].gaps) > 0 || s.failure != nil {
			t.Errorf("a gap after 10 s away")
		}
	}
}

func (s scene) split(side ...*member) {
	s.judge.noteDisturbances()
	for _, x := range s.members {
		for _, y := range s.members {
			s.net.cut[link{x.id, y.id}] = slices.Contains(side, x) != slices.Contains(side, y)
		}
	}
}

// set gives some members a list, and reports whether all took it.
func (s scene) set(list roster.List, on ...*member) bool {
	s.t.Helper()
	s.t.Logf("%s: obstacle %d, unsettled: %v; -> %v", on[0].name, on[0].node.Obstacle(), on[0].node.Unsettled(), list)
	return !slices.ContainsFunc(on, func(m *member) bool { return !m.give(list) })
}

func (s scene) join(list roster.List) *member {
	m := s.addMember()
	m.list = list
	return m
}

// One operator, one change at a time, each when the status says that it is safe.
func TestFaultChangeWithoutQuorum(t *testing.T) {
	p := basicPlan(1, 3, 8)
	p.Changes = true
	s := sceneOf(t, p)
	s.run(2 * time.Second)
	four := roster.List{"m00", "m01", "m02", "m03"}
	d := s.join(four)
	s.isolate(s.c, true) // c misses the first change
	s.run(2 * time.Second)
	if !s.set(four, s.a, s.b) {
		t.Fatal("a safe change was refused")
	}
	d.start()
	s.run(4 * time.Second)
	five := append(slices.Clone(four), "m04")
	e := s.join(five)
	s.split(s.b, s.c)
	s.run(4 * time.Second)
	if s.a.node.Unsettled() == nil || s.set(five, s.a, d) {
		t.Error("a member with no quorum allows a change")
	}
	// A restart cannot be refused, so the new list must not take effect.
	for _, m := range []*member{s.a, d, e} {
		m.crash()
		m.list = five
		m.start()
	}
	s.run(4 * time.Second)
	s.expectNoAcknowledgment(s.a, s.c)
	clear(s.net.cut)
	s.verdict(0)
}

// expectNoAcknowledgment demands that none of some members can have a broadcast acknowledged.
func (s scene) expectNoAcknowledgment(members ...*member) {
	s.t.Helper()
	first := len(s.judge.messages)
	for _, m := range members {
		m.ask(1)
	}
	s.run(3 * time.Second)
	for _, msg := range s.judge.messages[first:] {
		if msg.delivered {
			s.t.Errorf("%s has delivered a message without a majority", msg.origin.name)
		}
	}
}

// Raft's case: two changes from the same list.
func TestFaultTwoChangesFromOneList(t *testing.T) {
	p := basicPlan(1, 4, 8)
	p.Changes = true
	s := sceneOf(t, p)
	d := s.members[3]
	s.run(2 * time.Second)
	s.split(s.a, s.b)
	s.run(4 * time.Second)
	left, right := roster.List{"m00", "m01", "m02"}, roster.List{"m01", "m02", "m03"}
	if s.set(left, s.a, s.b) || s.set(right, s.c, d) {
		t.Error("half of the members allow a change")
	}
	for m, list := range []roster.List{left, left, right, right} {
		s.members[m].crash()
		s.members[m].list = list
		s.members[m].start()
	}
	s.run(4 * time.Second)
	s.expectNoAcknowledgment(s.a, s.c)
	clear(s.net.cut)
	s.run(4 * time.Second)
	x, y := s.acked(s.a, 1), s.acked(s.c, 1)
	if !s.subscribers[2].got[x] || !s.subscribers[0].got[y] {
		t.Errorf("after the partition healed, the halves are still apart; obstacles %d %d", s.a.node.Obstacle(), s.c.node.Obstacle())
	}
	// The operators end the tie by giving a majority one list.
	if !s.set(left, s.c) {
		t.Errorf("the tie cannot be ended: %v", s.c.node.Unsettled())
	}
	s.run(4 * time.Second)
	if s.verdict(x); !s.list.Equal(left) {
		t.Errorf("the list is %v", s.list)
	}
}

// Default window, 200 ms round trip, 16 MB/s from one origin. c is away once, for 2 s; retention holds 5 s.
func TestFaultNeverCatchesUp(t *testing.T) {
	for _, away := range []bool{false, true} {
		p := basicPlan(1, 3, 65536)
		p.WindowBytes, p.Retain, p.Padding = 16<<20, 80<<20, 80_000
		s := sceneOf(t, p)
		s.net.minDelay, s.net.maxDelay, s.commitTime = 100*time.Millisecond, 100*time.Millisecond, 2*time.Millisecond
		load := func(d time.Duration) {
			for range d / (10 * time.Millisecond) {
				s.a.ask(2)
				s.run(10 * time.Millisecond)
			}
		}
		load(2 * time.Second)
		if away {
			s.c.crash()
			load(2 * time.Second)
			s.c.start()
		}
		var lags []uint64
		for range 5 {
			load(3 * time.Second)
			lags = append(lags, s.c.node.Lag())
		}
		t.Logf("away %v: c's lag every 3 s %v; gaps %d; judge %v", away, lags, len(s.subscribers[2].gaps), s.failure)
		if len(s.subscribers[2].gaps) > 0 || s.failure != nil || lags[4] > 200 {
			t.Error("c never caught up, and its subscriber gets gaps")
		}
	}
}

// Recovery follows the length of the history, not the window.
func TestFaultRecoveryFollowsHistory(t *testing.T) {
	for _, length := range []int{16, 400, 4000, 100_000} {
		s := sceneOf(t, basicPlan(1, 3, 8))
		for range length / 8 {
			s.a.ask(8)
		}
		s.runUntil("load", 4000, s.unsettled)
		s.net.minDelay, s.net.maxDelay = 100*time.Millisecond, 110*time.Millisecond
		s.judge.suspend()
		s.a.crash()
		counters := storedCounters(s.a)
		counters[0].Delivered = 0
		must(s.a.store.Commit(storage.Batch{Values: history.CountersValues(counters), Deletes: []storage.Delete{{Log: counters[0].Stream, To: 1}}}))
		s.a.start()
		cycles := s.runUntil("recovery", 4000, s.a.busy)
		t.Logf("history %d, window 8: a cannot broadcast for %d cycles", length, cycles)
		if cycles > recoveryLimit {
			t.Error("over the limit")
		}
	}
}

// Trusted, FIFO only, no disk fault: one restart and a link that is up briefly.
func TestFaultTrustedBreaksFIFO(t *testing.T) {
	p := basicPlan(1, 3, 8)
	p.Trusted = true
	s := sceneOf(t, p)
	s.isolate(s.a, true)
	s.run(2 * time.Second)
	old := s.acked(s.a, 100)
	s.a.crash()
	s.a.start()
	fresh := s.acked(s.a, 1)
	s.isolate(s.a, false)
	for s.judge.messages[fresh].holders == 1 {
		s.run(time.Millisecond)
	}
	s.isolate(s.a, true)
	s.run(5 * time.Second)
	onB := s.subscribers[1]
	early := onB.got[fresh] && !onB.got[old+99]
	s.isolate(s.a, false)
	s.finish()
	if early && onB.got[old+99] || s.failure != nil {
		t.Errorf("b read a's message %d before its %d; gaps %v; judge says %v", fresh, old+99, onB.gaps, s.failure)
	}
}
