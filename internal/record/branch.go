package record

import (
	"iter"
	"slices"
	"sort"

	"github.com/urbcast/urbcast/gen"
)

// Epoch labels a stretch of an origin's log, as a term does in Raft.
type Epoch struct {
	Number uint64
	// Base is the position before the epoch's first message.
	Base uint64
}

// Branch is a run of one origin's epochs, each of which begins where the one
// before ends. Sequence numbers carry on through it, so one number names a place
// in it, and implies all before. An origin's log is one branch until it forgets a tail.
//
// Branches share Later, so it is only ever appended to.
type Branch struct {
	// Stream and Lineage are those of the first epoch.
	Stream  Stream
	Lineage Lineage
	// Later lists the other epochs. Their numbers and bases both ascend.
	Later []Epoch
}

// Len counts the epochs.
func (b *Branch) Len() int { return len(b.Later) + 1 }

// At returns epoch i.
func (b *Branch) At(i int) Epoch {
	if i == 0 {
		return Epoch{b.Stream.Epoch, b.Lineage.Base}
	}
	return b.Later[i-1]
}

// Last returns the newest epoch.
func (b *Branch) Last() Epoch { return b.At(len(b.Later)) }

// StreamAt names epoch i.
func (b *Branch) StreamAt(i int) Stream {
	return Stream{Origin: b.Stream.Origin, Epoch: b.At(i).Number}
}

// End returns the last position that epoch i may have.
func (b *Branch) End(i int) uint64 {
	if i == len(b.Later) {
		return MaxSeq
	}
	return b.Later[i].Base
}

// LineageAt returns the lineage of epoch i.
func (b *Branch) LineageAt(i int) Lineage {
	if i == 0 {
		return b.Lineage
	}
	base := b.At(i).Base
	return Lineage{Base: base, PrevEpoch: b.At(i - 1).Number, PrevSeq: base, Tag: b.Lineage.Tag}
}

// Prev returns the position that the branch follows.
func (b *Branch) Prev() Position { return b.Lineage.Prev(b.Stream) }

// Index returns where an epoch is in the branch.
func (b *Branch) Index(s Stream) (int, bool) {
	if s.Origin != b.Stream.Origin || s.Epoch == b.Stream.Epoch {
		return 0, s == b.Stream
	}
	i := sort.Search(len(b.Later), func(i int) bool { return b.Later[i].Number >= s.Epoch })
	return i + 1, i < len(b.Later) && b.Later[i].Number == s.Epoch
}

// IndexAt returns the index of the epoch that has a position.
func (b *Branch) IndexAt(seq uint64) int {
	return sort.Search(len(b.Later), func(i int) bool { return b.Later[i].Base >= seq })
}

// Position names a place in the branch.
func (b *Branch) Position(seq uint64) Position { return Position{b.StreamAt(b.IndexAt(seq)), seq} }

// Stretches cuts a range at the borders of the epochs.
func (b *Branch) Stretches(r Range) iter.Seq2[Stream, Range] {
	return func(yield func(Stream, Range) bool) {
		for i := b.IndexAt(r.First); i < b.Len() && b.At(i).Base < r.Last; i++ {
			if part := r.Within(Between(b.At(i).Base, b.End(i))); !part.Empty() && !yield(b.StreamAt(i), part) {
				return
			}
		}
	}
}

// Continues reports whether an epoch with this lineage may be appended.
func (b *Branch) Continues(number uint64, l Lineage) bool {
	last := b.Last()
	return l == Lineage{Base: l.Base, PrevEpoch: last.Number, PrevSeq: l.Base, Tag: b.Lineage.Tag} &&
		number > last.Number && l.Base > last.Base && b.Len() < MaxEpochs
}

// Cut returns the epochs before i, which must not be 0, and those from i on.
func (b *Branch) Cut(i int) (front, rest Branch) {
	return Branch{b.Stream, b.Lineage, slices.Clip(b.Later[:i-1])}, Branch{b.StreamAt(i), b.LineageAt(i), slices.Clip(b.Later[i:])}
}

// Ordered returns how many of the epochs, from the first, are in order.
func (b *Branch) Ordered() int {
	before := b.At(0)
	for i, e := range b.Later {
		if e.Number <= before.Number || e.Base <= before.Base || e.Base >= MaxSeq || i+1 == MaxEpochs {
			return i + 1
		}
		before = e
	}
	return b.Len()
}

// Equal reports whether two branches have the same epochs.
func (b *Branch) Equal(o *Branch) bool {
	return b.Stream == o.Stream && b.Lineage == o.Lineage && len(b.Later) == len(o.Later) &&
		(len(b.Later) == 0 || &b.Later[0] == &o.Later[0] || slices.Equal(b.Later, o.Later))
}

// LaterProto returns the later epochs as they are sent and stored.
func (b *Branch) LaterProto() *gen.Epochs {
	pb, before := &gen.Epochs{Numbers: make([]uint64, len(b.Later)), Bases: make([]uint64, len(b.Later))}, b.At(0)
	for i, e := range b.Later {
		pb.Numbers[i], pb.Bases[i], before = e.Number-before.Number, e.Base-before.Base, e
	}
	return pb
}

// BranchOf reads a branch as it is sent and stored. It leaves out epochs that are out of order.
func BranchOf(s Stream, l *gen.Lineage, later *gen.Epochs) Branch {
	b := Branch{Stream: s, Lineage: LineageOf(l)}
	if count := min(len(later.GetNumbers()), len(later.GetBases()), MaxEpochs); count > 0 {
		b.Later = make([]Epoch, count)
		e := b.At(0)
		for i := range b.Later {
			e = Epoch{e.Number + later.Numbers[i], e.Base + later.Bases[i]}
			b.Later[i] = e
		}
		b.Later = slices.Clip(b.Later[:b.Ordered()-1])
	}
	return b
}
