package sim

import (
	"bytes"
	"testing"
	"time"

	"github.com/urbcast/urbcast/internal/history"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

func TestSeedsKeepEveryPromiseAndReachEveryRule(t *testing.T) {
	t.Parallel()
	var reached uint32
	for seed := uint64(1); seed <= 300; seed++ {
		res := Run(PlanFor(seed, Options{}), nil)
		if res.Failure != nil {
			t.Fatalf("seed %d: %v", seed, res.Failure)
		}
		reached |= res.Repairs
	}
	for rule := range protocol.NumRules {
		if reached>>rule&1 == 0 {
			t.Errorf("no seed reached the rule %v", rule)
		}
	}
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
			if res := Recover(seed, 3, window, nil); res.Failure != nil || res.Cycles > 10 {
				t.Errorf("window %d, seed %d: %d cycles, failure %v", window, seed, res.Cycles, res.Failure)
			}
		}
	}
}

// The member with the extra records finds the difference in the same step that reads them.
func TestReplicasAgreeWhenTheirScrubsRunInStep(t *testing.T) {
	t.Parallel()
	if res := Recover(132, 3, 4096, nil); res.Failure != nil {
		t.Error(res.Failure)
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
		counters[0].Floor, counters[0].Delivered = s.plan.SeqLimit-20, s.plan.SeqLimit-20
		must(m.store.Commit(storage.Batch{Values: history.CountersValues(counters)}))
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
	if atLimit.Seq != record.MaxSeq || next.Seq != 1 || next.Stream.Epoch <= atLimit.Stream.Epoch {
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
