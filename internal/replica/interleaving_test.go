package replica

import (
	"errors"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

// tally appends a + to its state for each message.
type tally struct{ text }

func (h *tally) Next(at *cursor.Reader, v *protocol.View) (cursor.Step, error) { return at.Next(v, h) }
func (h *tally) Handle(*cursor.Reader) Outcome                                 { h.state += "+"; return Handled }
func (h *tally) Missing(protocol.Hole, bool)                                   {}
func (h *tally) Read(s record.Stream, seq uint64) (*record.Record, error) {
	var pack record.Pack
	pack.Add("t", nil)
	return record.New(record.Header{Stream: s, First: seq}, &pack), nil
}

func TestCallsBetweenAdoptionAndItsSaveAreSavedNext(t *testing.T) {
	for _, fails := range []bool{false, true} {
		k, h := halfTaken(t), &tally{}
		k.handler = h
		for k.exchange() {
		}
		k.at = viewUpTo(3)
		k.at.Current = true
		_, err := k.Step(k.at)
		k.must(err)
		batches := k.NextSave(false)
		if k.Behind() == nil || k.NextSync() {
			t.Error("ready, or syncing, before the save")
		}
		if fails {
			k.Saved(errors.New("full"))
		} else {
			k.commit(batches)
			k.Saved(nil)
			k.expect(peerState)
			again := &tally{}
			if _, err := k.start("a", "b", again, k.values).Step(k.at); err != nil || again.state != peerState+"+++" || k.Behind() != nil {
				t.Errorf("a start finds %q (%v); behind: %v", again.state, err, k.Behind())
			}
		}
		for range quiet + 1 {
			k.Tick(k.at, []Member{{"b", true}})
			k.save()
		}
		found := &text{}
		if k.start("a", "b", found, k.values); found.state != peerState+"+++" {
			t.Errorf("fails %v: the store has %q", fails, found.state)
		}
	}
}

// A start after any commit finds one whole state, and every call once.
func TestTransfersSavesAndCrashesInAnyOrder(t *testing.T) {
	adopted := 0
	for seed := range uint64(150) {
		rng := rand.New(rand.NewPCG(seed, 0))
		h := &tally{text{state: ownState}}
		k := &taker{T: t, values: memory.New(), at: viewUpTo(0)}
		k.Replica, k.source = k.start("a", "b", h, k.values), k.start("b", "a", &tally{text{state: peerState[:20]}}, memory.New())
		k.save()
		var pending []Batch
		n := uint64(0)
		catchUp := func(r *Replica) {
			_, err := r.Step(k.at)
			k.must(err)
		}
		commit := func(report bool) {
			k.must(k.values.Commit(storage.Batch{Values: pending[0].Values}))
			if pending = pending[1:]; len(pending) == 0 && report {
				k.Saved(nil)
			}
			f := &tally{}
			r := k.start("a", "b", f, k.values)
			head := cursor.PointOf(r.cursor())
			catchUp(r)
			if base := strings.TrimRight(f.state, "+"); base != ownState && base != peerState[:20] || len(f.state)-len(base) != int(n) || !head.Covers(k.at, cursor.PointOf(k.Hold())) {
				t.Fatalf("seed %d: %q with %d calls", seed, f.state, n)
			}
		}
		step := func() {
			catchUp(k.Replica)
			if b := k.NextSave(false); b != nil {
				pending = b
			}
			if k.NextSync() {
				k.Synced(k.at)
			}
		}
		for range 200 {
			switch x := rng.IntN(100); {
			case x < 8 && k.transfer == nil:
				catchUp(k.source)
				k.begin(k.peer("b"), 0)
			case x < 35:
				k.exchange()
			case x < 75 && len(pending) > 0:
				commit(true)
			case x >= 75 && x < 78 && len(pending) > 0:
				if rng.IntN(2) == 0 {
					commit(false)
				}
				pending = nil
				k.Saved(errors.New("x"))
			case x == 78:
				adopted += int(k.stats.Transfers)
				h, pending = &tally{}, nil
				k.Replica = k.start("a", "b", h, k.values)
			case x == 79 && k.transfer != nil:
				k.end()
			case x == 80:
				k.reload = true
			case x > 80 && x < 88 && n < 8:
				n++
				k.at = viewUpTo(n)
			case x >= 88:
				k.Tick(k.at, []Member{{"b", true}})
			}
			step()
		}
		for range 60 {
			for len(pending) > 0 {
				commit(true)
			}
			k.Tick(k.at, []Member{{"b", true}})
			step()
		}
		k.expect(h.state)
		if k.disk.err != nil || !k.isStored() {
			t.Errorf("seed %d: err %v, stored %v", seed, k.disk.err, k.isStored())
		}
	}
	if adopted == 0 {
		t.Error("no transfer ended")
	}
}

func TestFailedStagingIsEmptied(t *testing.T) {
	k := halfTaken(t)
	k.exchange()
	k.NextSave(false)
	k.Saved(errors.New("the disk is full"))
	k.text.refuses = peerState
	k.finish()
	for range 2 * maxSavePause {
		k.Tick(k.at, []Member{{"b", true}})
		k.save()
	}
	if k.expect(ownState); k.Stats().SaveErr != nil {
		t.Error(k.Stats().SaveErr)
	}
}

func TestFailureOfTheFirstStagingCommitEnds(t *testing.T) {
	k := halfTaken(t)
	k.end()
	k.save()
	k.begin(k.peer("b"), 0)
	for k.exchange() && k.NextSave(false) == nil {
		continue
	}
	k.Saved(errors.New("the disk is full"))
	k.text.refuses = peerState
	k.finish()
	for range 2 * maxSavePause {
		k.Tick(k.at, []Member{{"b", true}})
		k.save()
	}
	if err := k.Stats().SaveErr; err != nil {
		t.Error(err)
	}
}

// They may be what fills the disk.
func TestSpareChunksGoWhileSavesFail(t *testing.T) {
	k := halfTaken(t)
	k.size = 1 << 30 // so that no save is due for long
	k.exchange()
	k.NextSave(false)
	k.Saved(errors.New("the disk is full"))
	k.end()
	k.now = k.disk.retryAt
	k.save()
	if k.expect(ownState); k.Stats().SaveErr == nil {
		t.Error("the error is gone before a save has succeeded")
	}
}
