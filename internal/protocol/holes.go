package protocol

import (
	"math"
	"slices"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
)

// A hole is delivered, and absent or damaged in the store. Reports list their
// sender's holes, so a member asks only one that has what it needs, and knows
// without asking what no one has. Filling a hole is the paper's purge of a stale
// record, for one record in place of the buffer.

// Hole is a range of one epoch.
type Hole struct {
	Stream record.Stream
	record.Range
}

// mending is the state of a branch's Wants.
type mending struct {
	// needed is what subscribers wait for. It may lie below the floor.
	needed record.Ranges
	// asked has a bit for each peer that has not answered, and beat is our heartbeat when we asked.
	asked, beat uint64
	// borrowing says that we asked for subscribers, and doubting that the last
	// answer was empty, so that the reports may be wrong and all are asked at once.
	borrowing, doubting bool
	// surprised says that a subscriber has come on a hole that was not listed.
	surprised bool
	// unanswered counts the Wants that timed out. After each, another peer is asked first.
	unanswered uint8
	// fetched holds records for the store, until they are durable.
	fetched []*record.Record
}

// Missing tells the node that a subscriber waits for a range that it has not found
// in the store. known says that its view did not have it there either.
func (n *Node) Missing(h Hole, known bool) {
	b, _ := n.find(h.Stream)
	if b == nil {
		return
	}
	if !known {
		n.noteHole(b, h.Range)
		b.mending.surprised = true
	}
	b.mending.needed = b.mending.needed.With(h.Range).Bounded()
}

func (n *Node) noteHole(b *branch, hole record.Range) {
	if holes := b.holes.With(hole.Within(record.Between(b.floor, b.delivered))); !slices.Equal(holes, b.holes) {
		n.setHoles(b, holes)
		n.scrubDue = true
	}
}

func (n *Node) setHoles(b *branch, holes record.Ranges) {
	if holes = holes.Bounded(); !slices.Equal(holes, b.holes) {
		b.holes = holes
		n.output.Changed = true
	}
}

// mend asks for what subscribers wait for, or else for the holes.
func (n *Node) mend(b *branch) {
	m := &b.mending
	if len(m.needed) == 0 && !b.canFill() {
		return
	}
	m.asked &= 1<<len(n.peers) - 1
	for k := range n.peers {
		// The second tick is for reading the store.
		if m.asked>>k&1 == 1 && (!n.peers[k].linked() || n.hasEchoed(k, m.beat, 2)) {
			m.asked &^= 1 << k
			m.unanswered++
		}
	}
	if m.asked != 0 {
		return
	}
	needed := m.needed.Within(record.Between(b.base(), b.delivered))
	needed = needed.Without(b.gone(needed)...)
	var set record.Ranges
	if !loadOf(m.fetched).Reaches(answerLimit) {
		set = b.holes.Without(rangesOf(m.fetched)...)
	}
	// An answer begins at the front, and so with what subscribers need.
	if m.needed, m.beat, m.borrowing = nil, n.beat, len(needed) > 0; m.borrowing {
		after := record.Between(needed[0].Last, b.delivered)
		if set = set.With(record.Between(0, b.floor)).Within(after); m.surprised {
			// There may be more, and to find each would cost a round trip.
			set, m.surprised = set.With(after), false
		}
	}
	for _, r := range needed {
		set = set.With(r)
	}
	n.ask(b, set)
}

var answerLimit = Load{math.MaxUint64, maxAnswer, MaxFlightRecords}

func rangesOf(records []*record.Record) (set record.Ranges) {
	for _, r := range records {
		if last := len(set) - 1; last >= 0 && set[last].Last+1 == r.First {
			set[last].Last = r.Last
		} else {
			set = append(set, r.Range())
		}
	}
	return set
}

func covers(set record.Ranges, r *record.Record) bool {
	part, ok := set.Covering(r.First)
	return ok && part.Last >= r.Last
}

// ask sends Wants for a set, each part to one peer that has it.
func (n *Node) ask(b *branch, set record.Ranges) {
	start, _ := n.index(n.cfg.Self)
	for i := 0; i < len(n.peers) && len(set) > 0; i++ {
		k := (start + int(b.mending.unanswered) + i) % len(n.peers)
		part := b.copies[k].has(set).Within(record.Between(0, b.copies[k].delivered))
		if len(part) == 0 {
			continue
		}
		n.want(k, b.Stream, part)
		if b.mending.asked |= 1 << k; !b.mending.doubting {
			set = set.Without(part...)
		}
	}
}

func (n *Node) want(k int, s record.Stream, set record.Ranges) {
	if p := &n.peers[k]; len(p.wants) < maxPending {
		p.wants = append(p.wants, &gen.Want{Origin: s.Origin, Epoch: s.Epoch, Ranges: set.Proto()})
	}
}

// serve answers peer k's Want.
func (n *Node) serve(k int, w *gen.Want) {
	b, _ := n.find(record.Stream{Origin: w.Origin, Epoch: w.Epoch})
	switch p := &n.peers[k]; {
	case b == nil:
	case len(w.Ranges) == 0 && len(p.reports) < maxPending:
		p.reports, p.gossipDue = append(p.reports, n.report(b, true)), true
	case !n.read(Read{To: n.others[k], Limit: answerLimit, Want: w}, b, record.RangesOf(w.Ranges)):
		n.answer(k, b, w, nil)
	}
}

func (n *Node) answer(k int, b *branch, w *gen.Want, records []*record.Record) {
	m := &gen.MSG{Answer: &gen.Answer{Want: &gen.Want{Origin: w.Origin, Epoch: w.Epoch}}}
	for _, r := range records {
		m.Records = append(m.Records, r.Bytes)
	}
	if p := &n.peers[k]; len(p.frames) < maxPending {
		p.frames = append(p.frames, &gen.Frame{Msg: m})
	}
	b.ackDue |= 1 << k
}

// fill takes peer k's answer to a Want.
func (n *Node) fill(k int, w *gen.Want, records []*record.Record) {
	b, _ := n.find(record.Stream{Origin: w.GetOrigin(), Epoch: w.GetEpoch()})
	if b == nil {
		return
	}
	m := &b.mending
	m.borrowing, m.needed, m.doubting = m.borrowing || len(m.needed) > 0, nil, len(records) == 0
	n.output.Changed = true
	pending, load, before := rangesOf(m.fetched), loadOf(m.fetched), len(m.fetched)
	lent, share := Load{}, n.borrowingShare()
	for _, r := range records {
		if !b.fits(r) {
			n.askForEpochs(k, r.Stream)
			return
		}
		if _, verdict := n.awaited(b, r); verdict == unmet {
			return // we ask again when the Want has timed out
		}
		if m.borrowing && !lent.Reaches(share) {
			n.output.Borrowed = append(n.output.Borrowed, r)
			lent.Add(r)
		}
		if r.Last > b.floor && r.Last <= b.delivered && !covers(pending, r) && !load.Reaches(n.cfg.bufferLimit()) {
			m.fetched = append(m.fetched, r)
			load.Add(r)
		}
	}
	// To ask again at once after an answer of no use would only bring the same.
	if len(m.fetched) > before || len(records) == 0 || m.borrowing {
		m.asked &^= 1 << k
	}
}

// borrowingShare is how much of an answer subscribers get. They read the branches by
// turns, so one's records must not push another's out of the driver's cache.
func (n *Node) borrowingShare() Load {
	var lacking uint64
	for _, b := range n.branches {
		if lacks := b.holes.With(record.Between(b.base(), b.floor)); !slices.Equal(b.gone(lacks), lacks) {
			lacking++
		}
	}
	lacking = max(lacking, 1)
	return Load{math.MaxUint64, MaxBorrowedBytes / lacking, max(MaxBorrowedRecords/lacking, 1)}
}

// gone returns the part of a set that no linked member has.
func (b *branch) gone(set record.Ranges) record.Ranges {
	for k := 0; k < len(b.copies) && len(set) > 0; k++ {
		set = set.Without(b.copies[k].has(set)...)
	}
	return set
}

// canFill reports whether a linked member has anything of the holes.
func (b *branch) canFill() bool {
	for k := 0; k < len(b.copies) && len(b.holes) > 0; k++ {
		if b.copies[k].hasAny(b.holes) {
			return true
		}
	}
	return false
}

// giveUpFront raises the floor over a hole that is next to it, as far as retention
// has removed it on a peer and no other has it.
func (n *Node) giveUpFront(b *branch) {
	if len(b.holes) == 0 || !n.informed() {
		return
	}
	if front, ok := b.gone(b.holes).Covering(b.floor + 1); ok {
		b.raiseFloor(min(front.Last, b.highestFloor()))
	}
}

func (b *branch) highestFloor() uint64 {
	floor := b.floor
	for k := range b.copies {
		floor = max(floor, b.copies[k].floor)
	}
	return floor
}

func (b *branch) raiseFloor(floor uint64) {
	b.floor = max(b.floor, min(floor, b.delivered))
	b.holes = b.holes.Without(record.Between(0, b.floor))
}
