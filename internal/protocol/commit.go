package protocol

import (
	"slices"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
)

// Counters is what the store keeps of a stream besides its records.
//
// Delivered is written late, with the next commit or tick: what a quorum holds
// is found deliverable again after a crash, so no delivery waits for it.
type Counters struct {
	Stream           record.Stream
	Lineage          record.Lineage
	Floor, Delivered uint64
	// Anchor orders the origin's epochs.
	Anchor uint64
	// Forked says that the stream must never be written again.
	Forked bool
}

// Proto returns the counters as they are stored.
func (c Counters) Proto() *gen.StreamCounters {
	return &gen.StreamCounters{
		Origin: c.Stream.Origin, Epoch: c.Stream.Epoch, Lineage: c.Lineage.Proto(),
		Floor: c.Floor, Delivered: c.Delivered, Anchor: c.Anchor, Forked: c.Forked,
	}
}

// CountersOf reads counters as they are stored.
func CountersOf(c *gen.StreamCounters) Counters {
	return Counters{record.Stream{Origin: c.Origin, Epoch: c.Epoch}, record.LineageOf(c.Lineage), c.Floor, c.Delivered, c.Anchor, c.Forked}
}

// Extent is a stream's counters with the positions that bound what the store may delete.
type Extent struct {
	Counters
	// Obsolete is up to where retention may remove records.
	Obsolete uint64
	// Head is the last position that may be in the store.
	Head uint64
}

// Commit is one atomic write.
type Commit struct {
	// Appends holds new records, in order. Each replaces all that its stream
	// has from its first position on.
	Appends []*record.Record
	// Repairs holds records that fill holes.
	Repairs []*record.Record
	// Streams lists every stream that is to stay. The writer raises the Floor
	// of those that it trims.
	Streams []Extent
}

// NextCommit returns all that is waiting to be written, or nil. With force it
// returns a commit even if that only brings the counters up to date.
func (n *Node) NextCommit(force bool) *Commit {
	if n.degraded && !n.saveDue && !force {
		return nil // a failed commit is tried again once a tick
	}
	var appends, repairs []*record.Record
	for s := range n.streams {
		appends = append(appends, s.after(s.held)...)
		repairs = append(repairs, s.mended...)
	}
	if len(appends)+len(repairs) == 0 && !n.saveDue && !force {
		return nil
	}
	n.saveDue = false
	return &Commit{Appends: appends, Repairs: repairs, Streams: n.Extents()}
}

// Committed reports the outcome of a commit. Only now do we enter recBy, and
// only now are our own records sent: so whatever any member has, its origin had
// on disk, and a crash cannot make an origin use a sequence number twice.
func (n *Node) Committed(c *Commit, ok bool) {
	if n.degraded == ok {
		n.degraded = !ok
		n.output.Changed = true
	}
	if !ok {
		return
	}
	for _, r := range c.Appends {
		if s := n.stream(r.Stream); s != nil && s.isNextToWrite(r) {
			s.held = r.Last
			n.acknowledge(s)
			if s == n.ownStream() {
				n.fresh = append(n.fresh, r)
			}
		}
	}
	for _, r := range c.Repairs {
		if s := n.stream(r.Stream); s != nil {
			s.mended = slices.DeleteFunc(s.mended, func(m *record.Record) bool { return m == r })
			n.output.Changed = true
		}
	}
	n.stored = n.stored[:0]
	for _, e := range c.Streams {
		n.stored = append(n.stored, e.Counters)
		if s := n.stream(e.Stream); s != nil && e.Floor > s.floor {
			s.raiseFloor(min(e.Floor, s.obsolete))
			n.output.Changed = true
		}
	}
}

// isNextToWrite is false for a record that a fault replaced while it was being written.
func (s *stream) isNextToWrite(r *record.Record) bool {
	rest := s.after(s.held)
	return len(rest) > 0 && rest[0] == r
}

func (s *stream) raiseFloor(floor uint64) {
	s.floor = floor
	s.holes = clipRanges(s.holes, floor, s.delivered)
	s.lost = clipRanges(s.lost, floor, s.delivered)
}

// Unsaved reports whether the store's counters are behind ours.
func (n *Node) Unsaved() bool { return !slices.Equal(n.stored, n.counters()) }

// Extents lists the streams as the next commit would.
func (n *Node) Extents() (extents []Extent) {
	for s := range n.streams {
		extents = append(extents, Extent{n.countersOf(s), s.obsolete, s.head()})
	}
	return extents
}

func (n *Node) countersOf(s *stream) Counters {
	c := Counters{Stream: s.id, Lineage: s.lineage, Floor: s.floor, Delivered: s.delivered, Forked: s.forked}
	if o := n.origin(s.id.Origin); o != nil {
		c.Anchor = o.anchor
	}
	return c
}

func (n *Node) counters() (all []Counters) {
	for s := range n.streams {
		all = append(all, n.countersOf(s))
	}
	return all
}

// Findings is what one step of the scrub has seen in the store.
type Findings struct {
	// Counters is what the store holds; nil also if that is damaged.
	Counters []Counters
	Holes    []Hole
	// Strays counts the logs from which records were deleted that belong to no stream.
	Strays int
}

// Scrubbed takes the findings of a scrub that ran while no commit did.
func (n *Node) Scrubbed(f Findings) {
	if !slices.Equal(f.Counters, n.stored) {
		n.stored = f.Counters
		n.repaired(RuleStoredCounters)
	}
	for _, h := range f.Holes {
		n.Missing(h)
	}
	n.repairs[RuleStrayRecords] += uint64(f.Strays)
}
