package record

import (
	"fmt"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/storage"
)

// Stream names what one origin broadcast in one epoch. It is one log of the store.
type Stream = storage.Log

// Position is a sequence number in a stream.
type Position struct {
	Stream Stream
	Seq    uint64
}

// Range is a run of sequence numbers, both ends included.
type Range struct{ First, Last uint64 }

// Has reports whether seq is in the range.
func (r Range) Has(seq uint64) bool { return r.First <= seq && seq <= r.Last }

func (r Range) String() string { return fmt.Sprintf("%d-%d", r.First, r.Last) }

// Proto returns the range as it is sent.
func (r Range) Proto() *gen.Range { return &gen.Range{First: r.First, Last: r.Last} }

// RangeOf reads a range as it is sent.
func RangeOf(r *gen.Range) Range { return Range{r.GetFirst(), r.GetLast()} }

// Covering returns the first of the ranges that has seq.
func Covering(ranges []Range, seq uint64) (Range, bool) {
	for _, r := range ranges {
		if r.Has(seq) {
			return r, true
		}
	}
	return Range{}, false
}

// Lineage is what an origin fixes about a stream when it opens it.
type Lineage struct {
	// Base is the position before the stream's first message.
	Base uint64
	// PrevEpoch and PrevSeq are where the origin's previous stream ended.
	// PrevSeq is 0 if there was none.
	PrevEpoch, PrevSeq uint64
	// Tag tells the stream from its namesake in a cluster that was erased.
	Tag uint32
}

// Prev returns the position that stream s, with this lineage, follows.
func (l Lineage) Prev(s Stream) Position {
	return Position{Stream{Origin: s.Origin, Epoch: l.PrevEpoch}, l.PrevSeq}
}

// Proto returns the lineage as it is sent and stored.
func (l Lineage) Proto() *gen.Lineage {
	return &gen.Lineage{Base: l.Base, PrevEpoch: l.PrevEpoch, PrevSeq: l.PrevSeq, Tag: l.Tag}
}

// LineageOf reads a lineage as it is sent and stored.
func LineageOf(l *gen.Lineage) Lineage {
	return Lineage{min(l.GetBase(), MaxSeq), l.GetPrevEpoch(), min(l.GetPrevSeq(), MaxSeq), l.GetTag()}
}
