package protocol

import (
	"slices"

	"github.com/urbcast/urbcast/internal/record"
)

// Counters is what the store keeps of a branch besides its records.
//
// Delivered is written late, with the next commit or tick: what a quorum holds
// is found deliverable again after a crash, so no delivery waits for it.
type Counters struct {
	record.Branch
	Floor, Delivered uint64
	Holes            record.Ranges
}

// Equal reports whether two counters are the same.
func (c Counters) Equal(o Counters) bool {
	return c.Floor == o.Floor && c.Delivered == o.Delivered && slices.Equal(c.Holes, o.Holes) && c.Branch.Equal(&o.Branch)
}

// Extent is a branch's counters with the positions that bound what the store may delete.
type Extent struct {
	Counters
	// Obsolete is up to where every member in flow control has the records, or can get them from their origin.
	Obsolete uint64
	// Needed, unless it is 0, is the first position that a snapshot on this member needs.
	// It bounds Obsolete too, and retention waits for it without pinning.
	Needed uint64
	// Held is the last position that is in the store, and Head the last on its way there.
	Held, Head uint64
	// Trimmed is set by the writer of a commit, if it has raised Floor.
	Trimmed bool
}

// Commit is one atomic write.
type Commit struct {
	// Appends holds new records, each branch's in order.
	Appends []*record.Record
	// Repairs holds records of delivered positions, which the store may have in
	// another version.
	Repairs []*record.Record
	// Branches lists every branch that is to stay.
	Branches []Extent
	// Roster, if set, replaces the stored one.
	Roster *Roster
	// Pinned is set by the writer: a position that retention would have trimmed
	// up to, were it obsolete.
	Pinned record.Position
}

// NextCommit returns all that is waiting to be written, or nil. With force it
// returns a commit even if that only brings the counters up to date.
func (n *Node) NextCommit(force bool) *Commit {
	if n.degraded && !n.saveDue && !force {
		return nil // a failed commit is tried again once a tick
	}
	var appends, repairs []*record.Record
	for _, b := range n.branches {
		appends = append(appends, b.after(b.held)...)
		repairs = append(repairs, b.mending.fetched...)
	}
	roster := n.nextRoster()
	if len(appends)+len(repairs) == 0 && roster == nil && !n.saveDue && !force && !n.isUnpinned() {
		return nil
	}
	n.saveDue = false
	return &Commit{Appends: appends, Repairs: repairs, Branches: n.Extents(), Roster: roster}
}

// isUnpinned reports whether retention has waited for a slow member, and can go on.
func (n *Node) isUnpinned() bool {
	if n.pinned.Seq == 0 {
		return false
	}
	b := n.locate(n.pinned)
	return b == nil || n.obsolete(b) >= min(n.pinned.Seq, b.delivered)
}

// Committed reports the outcome of a commit. Only now do we enter recBy, and
// only now are our own records sent: so whatever any member has, its origin had
// on disk.
func (n *Node) Committed(c *Commit, ok bool) {
	if n.degraded == ok {
		n.degraded = !ok
		n.output.Changed = true
		n.gossipToAll()
	}
	if !ok {
		return
	}
	var b *branch
	for _, r := range c.Appends {
		if b == nil || !b.fits(r) {
			b, _ = n.find(r.Stream)
		}
		// A fault may have replaced the record while it was being written.
		if b != nil {
			if rest := b.after(b.held); len(rest) > 0 && rest[0] == r {
				b.held = r.Last
				n.acknowledge(b)
			}
		}
	}
	if len(c.Repairs) > 0 {
		n.noteRepairs(c.Repairs)
	}
	n.stored = n.stored[:0]
	for _, e := range c.Branches {
		n.stored = append(n.stored, e.Counters)
		n.noteFloor(&e)
	}
	n.pinned = c.Pinned
	if n.election.stale = false; c.Roster != nil && c.Roster.Version > 0 {
		n.install(*c.Roster)
	}
}

// Stalled tells the node that the commit in flight is taking too long, so that
// until it ends the peers must not count on this member.
func (n *Node) Stalled() {
	if !n.degraded {
		n.degraded = true
		n.gossipToAll()
	}
}

func (n *Node) noteRepairs(written []*record.Record) {
	done := make(map[*record.Record]bool, len(written))
	for _, r := range written {
		done[r] = true
	}
	for _, b := range n.branches {
		var filled, rest []*record.Record
		for _, r := range b.mending.fetched {
			if done[r] {
				filled = append(filled, r)
			} else {
				rest = append(rest, r)
			}
		}
		if b.mending.fetched = rest; len(filled) > 0 {
			for _, r := range filled {
				n.repairs[RuleRefetch] += uint64(min(len(b.holes.Within(r.Range())), 1))
			}
			n.setHoles(b, b.holes.Without(rangesOf(filled)...))
			n.output.Changed = true
		}
	}
}

// noteFloor takes the floor of a branch as a commit has left it.
func (n *Node) noteFloor(e *Extent) {
	if !e.Trimmed {
		return
	}
	if b := n.locate(e.Position(e.Floor)); b != nil {
		b.raiseFloor(e.Floor)
		// What came during the commit would be stored below the floor, and the scrub would take that for wrong.
		b.mending.fetched = slices.DeleteFunc(b.mending.fetched, func(r *record.Record) bool { return r.Last <= b.floor })
		n.output.Changed = true
	}
}

// Unsaved reports whether the store's counters are behind ours.
func (n *Node) Unsaved() bool {
	return !slices.EqualFunc(n.stored, n.branches, func(c Counters, b *branch) bool { return c.Equal(b.counters()) })
}

// Extents lists the branches as the next commit would.
func (n *Node) Extents() []Extent {
	extents := make([]Extent, len(n.branches))
	for i, b := range n.branches {
		extents[i] = n.extent(b)
	}
	return extents
}

func (n *Node) extent(b *branch) Extent {
	return Extent{Counters: b.counters(), Obsolete: n.obsolete(b), Held: b.held, Head: b.head()}
}

func (b *branch) counters() Counters { return Counters{b.Branch, b.floor, b.delivered, b.holes} }

func (n *Node) counters() (all []Counters) {
	for _, b := range n.branches {
		all = append(all, b.counters())
	}
	return all
}
