package cursor

import (
	"slices"
	"testing"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// everything has a record of one message at each position.
type everything struct{}

func (everything) Missing(protocol.Hole, bool) {}

func (everything) Read(s record.Stream, seq uint64) (*record.Record, error) {
	var p record.Pack
	p.Add("t", nil)
	return record.New(record.Header{Stream: s, First: seq}, &p), nil
}

func TestBoundedReaderSkipsNothingThatItsBranchFollows(t *testing.T) {
	// The second branch follows 4 of the first, whose holder has just returned.
	view := func(delivered uint64) *protocol.View {
		v := &protocol.View{Branches: make([]protocol.BranchView, 2), Informed: true, Current: true}
		a, b := &v.Branches[0], &v.Branches[1]
		a.Stream, a.Delivered, a.Horizon = record.Stream{Origin: "a", Epoch: record.MinEpoch}, delivered, 4
		b.Stream, b.Floor, b.Delivered, b.Horizon = record.Stream{Origin: "a", Epoch: record.MinEpoch + 1}, 4, 5, 5
		b.Lineage = record.Lineage{Base: 4, PrevEpoch: record.MinEpoch, PrevSeq: 4}
		return v
	}
	var got []uint64
	read := func(r *Reader, v *protocol.View) {
		for step, _ := r.Next(v, everything{}); step == Message; step, _ = r.Next(v, everything{}) {
			got = append(got, r.Message.Seq)
		}
	}
	r := &Reader{}
	r.Bound(view(0))
	read(r, view(0))
	r, _ = Parse(string(r.AppendText(nil)))
	if read(r, view(4)); !slices.Equal(got, []uint64{1, 2, 3, 4, 5}) {
		t.Errorf("it read %v", got)
	}
}

// forked has a branch that follows 4 of another, which is delivered and known up to some positions.
func forked(delivered, horizon uint64) *protocol.View {
	v := &protocol.View{Branches: make([]protocol.BranchView, 2), Informed: true, Current: true}
	a, b := &v.Branches[0], &v.Branches[1]
	a.Stream, a.Delivered, a.Horizon = record.Stream{Origin: "a", Epoch: record.MinEpoch}, delivered, horizon
	b.Stream, b.Floor, b.Delivered, b.Horizon = record.Stream{Origin: "a", Epoch: record.MinEpoch + 2}, 4, 5, 5
	a.Later = []record.Epoch{{Number: record.MinEpoch + 1, Base: 2}}
	b.Lineage = record.Lineage{Base: 4, PrevEpoch: record.MinEpoch + 1, PrevSeq: 4}
	return v
}

func TestBoundedReaderSkipsNothingWhenAHolderReturnsAfterTheBound(t *testing.T) {
	var got []uint64
	read := func(r *Reader, v *protocol.View) {
		for step, _ := r.Next(v, everything{}); step == Message; step, _ = r.Next(v, everything{}) {
			got = append(got, r.Message.Seq)
		}
	}
	r := &Reader{}
	r.Bound(forked(2, 2))
	read(r, forked(4, 4))
	if read(resumed(t, r), forked(4, 4)); !slices.Equal(got, []uint64{1, 2, 3, 4, 5}) {
		t.Errorf("it read %v", got)
	}
}

func TestBoundedReaderEndsWhenAHolderLeavesAfterTheBound(t *testing.T) {
	r, v := &Reader{}, forked(2, 4)
	r.SkipToEnd(v)
	r.Bound(v)
	if step, err := r.Next(forked(2, 2), everything{}); step != End {
		t.Errorf("step %d, error %v", step, err)
	}
}

func TestFullCursorGetsOneGapForAnUnknownEpoch(t *testing.T) {
	var src shelf
	r := &Reader{}
	for i := range uint64(record.MaxBranches) {
		drain(t, r, &src, src.logOf(100+i, 0, 1))
	}
	v := &protocol.View{Branches: []protocol.BranchView{following(1, src.logOf(2, 3, 4))}, Informed: true}
	for i, want := range []Step{Gap, Message, Wait} {
		if step, err := r.Next(v, &src); step != want {
			t.Fatalf("call %d: step %d, want %d; gap %v, error %v", i, step, want, r.Gap, err)
		}
	}
}
