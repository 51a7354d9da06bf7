package sim

// The times here are simulated, so a busy machine changes no result.

import (
	"flag"
	"fmt"
	"testing"
	"time"
)

var allLinks = flag.Bool("links", false, "run TestCatchUpFillsTheLink on fast links and with tiny messages too, which takes gigabytes")

const mbit = 1_000_000 / 8

// wideScene has the window that a peer takes by default, a quick disk, 1 Gbit/s from a to b and messages of one size.
func wideScene(t *testing.T, size int, retain int64) scene {
	p := basicPlan(1, 3, 65536)
	p.WindowBytes, p.Retain, p.Padding = uint64(min(16<<20, retain/6)), retain, size
	s := sceneOf(t, p)
	s.net.minDelay, s.net.maxDelay, s.commitTime = time.Millisecond, time.Millisecond, 2*time.Millisecond
	s.net.rate[link{s.a.id, s.b.id}] = 1000 * mbit
	return s
}

// throttle slows the links to c.
func (s scene) throttle(rate int) {
	s.net.rate[link{s.a.id, s.c.id}], s.net.rate[link{s.b.id, s.c.id}] = rate, rate
}

// pour has a broadcast some bytes in packs of count, as fast as it can, and returns how long that takes.
func (s scene) pour(bytes, count int) time.Duration {
	began := s.now
	for range bytes / (s.plan.Padding * count) {
		s.a.waiting = append(s.a.waiting, count)
	}
	for s.a.ask(1); s.failure == nil && s.a.busy() != nil; s.run(time.Millisecond) {
		if s.now-began > time.Hour {
			s.t.Fatalf("after an hour: %v", s.a.busy())
		}
	}
	return s.now - began
}

// awaitC runs until c has delivered everything, and counts the links that broke meanwhile.
func (s scene) awaitC() (broken int) {
	last, began := s.judge.messages[len(s.judge.messages)-1], s.now
	linked := map[string]bool{}
	for ; s.failure == nil && last.deliverers&s.c.bit() == 0; s.run(tick / 10) {
		for _, m := range s.live() {
			for _, p := range m.node.Peers() {
				if linked[m.name+p.Name] && !p.Linked {
					s.t.Logf("%s loses %s after %v", m.name, p.Name, s.now-began)
					broken++
				}
				linked[m.name+p.Name] = p.Linked
			}
		}
		if s.now-began > time.Hour {
			s.t.Fatal("c has not caught up after an hour")
		}
	}
	return broken
}

func (s scene) expectNoGap() {
	s.t.Helper()
	s.runUntil("progress", settleLimit, s.unsettled)
	if sub := s.subscribers[2]; s.failure != nil || len(sub.gaps) > 0 || len(sub.got) != len(s.judge.messages) {
		s.t.Errorf("the subscriber on c has %d of %d messages, and %d gaps; the judge says %v", len(sub.got), len(s.judge.messages), len(sub.gaps), s.failure)
	}
}

// c returns, 200 ms of round trip away, to what its link carries in 20 s, or 10 MiB if that is more.
func TestCatchUpFillsTheLink(t *testing.T) {
	type shape struct{ size, count int }
	rates := []int{1, 8}
	if *allLinks {
		rates = append(rates, 20, 100)
	}
	for _, rate := range rates {
		for _, sh := range []shape{{128, 1}, {128, 500}, {4 << 10, 1}, {80_000, 2}, {1 << 20, 1}} {
			if sh.size == 128 && (rate > 20 || !*allLinks) {
				continue // the judge remembers every message
			}
			t.Run(fmt.Sprintf("%d Mbit/s, %d of %d B a record", rate, sh.count, sh.size), func(t *testing.T) {
				s := wideScene(t, sh.size, 1<<30)
				s.c.crash()
				s.run(3 * time.Second)
				before := s.a.store.Size()
				s.pour(max(20*rate*mbit, 10<<20), sh.count)
				backlog := float64(s.a.store.Size() - before)
				s.net.minDelay, s.net.maxDelay = 100*time.Millisecond, 100*time.Millisecond
				s.throttle(rate * mbit)
				s.net.traffic, s.net.weigh = traffic{}, true
				began := s.now
				s.c.start()
				broken := s.awaitC()
				share, moved := backlog/(s.now-began).Seconds()/float64(rate*mbit), float64(s.net.dataBytes)/backlog
				t.Logf("%.0f%% of the link, %.3f times the bytes, %d links lost", 100*share, moved, broken)
				if share < 0.8 || moved >= 1.2 || broken > 0 {
					t.Error("want 80%, under 1.2 times, and none")
				}
				s.expectNoGap()
			})
		}
	}
}

func TestBurstRunsAtTheMajoritysSpeed(t *testing.T) {
	const size, burst, retain = 64 << 10, 40 << 20, 48 << 20
	alone := wideScene(t, size, retain)
	alone.c.crash()
	alone.run(3 * time.Second)
	majority := alone.pour(burst, 1)
	for _, rate := range []int{20 * mbit, mbit, mbit / 4} {
		t.Run(fmt.Sprint(8*rate/1000, " kbit/s"), func(t *testing.T) {
			s := wideScene(t, size, retain)
			s.throttle(rate)
			took := s.pour(burst, 1)
			t.Logf("%v, and %v with c away", took, majority)
			if took > 2*majority {
				t.Error("the slow member has slowed the burst by more than half")
			}
			s.awaitC()
			s.expectNoGap()
		})
	}
}

func TestOverloadCausesNoGap(t *testing.T) {
	const retain = 8 << 20
	for _, size := range []int{16 << 10, 1 << 20} {
		for _, rate := range []int{20 * mbit, 8 * mbit, mbit} {
			t.Run(fmt.Sprintf("%d kbit/s, %d B", 8*rate/1000, size), func(t *testing.T) {
				s := wideScene(t, size, retain)
				s.throttle(rate)
				took := s.pour(6*retain, 1)
				t.Logf("six times the retention in %v", took)
				s.awaitC()
				s.expectNoGap()
			})
		}
	}
}

// a and b both broadcast three times the retention. c is slow, and makes progress throughout.
func TestOverloadFromTwoOrigins(t *testing.T) {
	const retain, size = 8 << 20, 64 << 10
	// A 64th is the share that the defaults have, and a sixth the most that one of three takes.
	for _, share := range []uint64{64, 12, 6} {
		for _, fromB := range []int{8, 100} {
			t.Run(fmt.Sprintf("window 1:%d, %d Mbit from b", share, fromB), func(t *testing.T) {
				p := basicPlan(1, 3, 65536)
				p.WindowBytes, p.Retain, p.Padding = retain/share, retain, size
				s := sceneOf(t, p)
				s.net.minDelay, s.net.maxDelay, s.commitTime = time.Millisecond, time.Millisecond, 2*time.Millisecond
				s.net.rate[link{s.a.id, s.b.id}], s.net.rate[link{s.b.id, s.a.id}] = 1000*mbit, 1000*mbit
				s.net.rate[link{s.a.id, s.c.id}], s.net.rate[link{s.b.id, s.c.id}] = 8*mbit, fromB*mbit
				for range 3 * retain / size {
					s.b.waiting = append(s.b.waiting, 1)
				}
				s.b.ask(1)
				s.pour(3*retain, 1)
				for i := 0; i < 600 && s.b.busy() != nil; i++ {
					s.run(100 * time.Millisecond)
				}
				s.awaitC()
				s.expectNoGap()
			})
		}
	}
}
