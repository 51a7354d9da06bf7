package record

import (
	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/storage"
)

// Stream names what one origin broadcast in one epoch. It is one log of the store.
type Stream = storage.Log

// Position is a sequence number in an epoch.
type Position struct {
	Stream Stream
	Seq    uint64
}

// Lineage is what an origin fixes about an epoch when it opens it.
type Lineage struct {
	// Base is the position before the epoch's first message.
	Base uint64
	// PrevEpoch and PrevSeq are where the origin's log ended then. PrevSeq is 0
	// if it was empty.
	PrevEpoch, PrevSeq uint64
	// Tag is random, and the same in all epochs that carry one log on.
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
