package sim

import (
	"bytes"
	"testing"
	"time"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

func TestSeedsKeepEveryPromiseAndReachEveryRule(t *testing.T) {
	t.Parallel()
	reached := outliveTheEpochs(t)
	for seed := uint64(1); seed <= 300; seed++ {
		res := Run(PlanFor(seed, Options{}), nil)
		if res.Failure != nil {
			t.Fatalf("seed %d: %v", seed, res.Failure)
		}
		for rule, count := range res.Repairs {
			reached[rule] += count
		}
	}
	for rule, count := range reached {
		if count == 0 {
			t.Errorf("no seed reached the rule %v", protocol.Rule(rule))
		}
	}
}

// outliveTheEpochs keeps a member away for more epochs than are kept, which few seeds do.
func outliveTheEpochs(t *testing.T) protocol.Repairs {
	plan := basicPlan(1, 3, 8)
	plan.SeqLimit = 1
	w := startWorld(plan, nil)
	w.members[2].crash()
	for range record.MaxEpochs + 8 {
		w.members[0].ask(1)
	}
	w.runUntil("progress", settleLimit, w.unsettled)
	w.members[2].start()
	if w.finish(); w.failure != nil {
		t.Fatal(w.failure)
	}
	return w.repairs
}

func TestSeedReplaysExactly(t *testing.T) {
	t.Parallel()
	for seed := range uint64(6) {
		var first, second bytes.Buffer
		plan := PlanFor(seed, Options{Causal: true, Changes: seed > 3})
		traced := Run(plan, &first)
		Run(plan, &second)
		if first.Len() == 0 || !bytes.Equal(first.Bytes(), second.Bytes()) || traced != Run(plan, nil) {
			t.Errorf("seed %d ran differently the second time", seed)
		}
	}
}

func TestRecoveryDoesNotGrowWithTheWindow(t *testing.T) {
	t.Parallel()
	for _, window := range []uint64{8, 64, 512, 4096} {
		for seed := range uint64(2) {
			if res := Recover(seed, 3, window, nil); res.Failure != nil || res.Cycles > 24 {
				t.Errorf("window %d, seed %d: %d cycles, failure %v", window, seed, res.Cycles, res.Failure)
			}
		}
	}
}

func TestCounterRestartsAtTheRealLimit(t *testing.T) {
	s := newScene(t)
	// All agree that the stream has come to just below the 64-bit limit.
	s.judge.suspend()
	for _, m := range s.members {
		s.runUntil("the counters", settleLimit, s.unstable)
		m.crash()
		counters := storedCounters(m)
		counters.Streams[0].Floor, counters.Streams[0].Delivered = s.plan.SeqLimit-20, s.plan.SeqLimit-20
		must(m.store.Commit(storage.Batch{Values: []storage.Value{sealCounters(counters)}}))
		m.start()
	}
	s.runUntil("recovery", recoveryLimit, s.unstable)
	s.judge.resume()
	s.c.crash()
	s.send(60)
	s.run(5 * time.Second)
	s.c.start()
	s.expectAll(60)
	atLimit, next := s.judge.messages[s.judge.from+19].at, s.judge.messages[s.judge.from+20].at
	if atLimit.Seq != record.MaxSeq || next.Seq != 1 || next.Stream.Epoch != atLimit.Stream.Epoch+1 {
		t.Errorf("after %v came %v", atLimit, next)
	}
}

func TestWideAreaLinksStayWithinTheirBudget(t *testing.T) {
	t.Parallel()
	cost, err := Measure(Workload{
		Seed: 1, Members: 25, Broadcasts: 100, Window: 65536,
		Interval: 10 * time.Millisecond, Delay: 100 * time.Millisecond, Commit: 2 * time.Millisecond, Flush: 110 * time.Millisecond,
	})
	if err != nil || cost.Median >= 400*time.Millisecond || cost.AllPackets >= 60 {
		t.Errorf("cost %+v, error %v", cost, err)
	}
}
