package cursor

import (
	"cmp"
	"slices"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// mark is a position that a reader has passed, with all that it follows. It means
// the same on every member, however that has cut the origin's epochs into branches.
type mark struct {
	record.Position
	// tag is that of the epoch's log, or 0 if only a gap has named it.
	tag uint32
	// base and prev are the epoch's base and the epoch that ends there, if it
	// carries a log on. They place the mark on a member that lacks its own epoch.
	base, prev uint64
	// These two are for a mark that even so could not be placed. fresh is an epoch that its
	// origin has opened since, so the mark implies nothing from there on. assumed is up to
	// where the reader has taken it to imply the log, and has read what depends on that.
	fresh, assumed uint64
}

// logID names one log of an origin.
type logID struct {
	origin string
	tag    uint32
}

func tagOf(b *record.Branch) uint32 { return max(b.Lineage.Tag, 1) }

// isNamesake reports whether an epoch with a tag is of a cluster that was erased, and
// not the one in b. Only format 1 gave two epochs one number.
func isNamesake(b *record.Branch, s record.Stream, tag uint32) bool {
	return s.Epoch < record.MinEpoch && tag != tagOf(b)
}

func markAt(b *record.Branch, seq uint64) mark {
	seq = min(seq, record.MaxSeq)
	i := b.IndexAt(seq)
	m := mark{Position: record.Position{Stream: b.StreamAt(i), Seq: seq}, tag: tagOf(b)}
	if l := b.LineageAt(i); l.Base == l.PrevSeq && l.Base > 0 && l.Base < seq && l.PrevEpoch < m.Stream.Epoch {
		m.base, m.prev = l.Base, l.PrevEpoch
	}
	return m
}

// place is a set of marks, laid over the branches of one view.
type place struct {
	view *protocol.View
	// spots has an entry for each branch of the view.
	spots []spot
	// loose holds the marks that the view has no room for: their epoch is unknown
	// to it, or ends sooner in it.
	loose []mark
}

// spot is a place in one branch.
type spot struct {
	// seq is the last position passed.
	seq uint64
	// unsure, if it is greater, is up to where a loose mark may imply more.
	unsure uint64
}

// marks returns the place in the form that outlives its view.
func (p *place) marks(into []mark) []mark {
	for i, s := range p.spots {
		if b := &p.view.Branches[i].Branch; s.seq > b.Lineage.Base && record.ValidName(b.Stream.Origin) {
			into = append(into, markAt(b, s.seq))
		}
	}
	return append(into, p.loose...)
}

// find returns the index of the branch that has an epoch, and the epoch's index in it.
func (p *place) find(s record.Stream) (branch, epoch int, ok bool) {
	for i := range p.view.Branches {
		if epoch, ok := p.view.Branches[i].Index(s); ok {
			return i, epoch, true
		}
	}
	return 0, 0, false
}

// moveTo lays the place over a new view, and reports whether that has other branches.
func (p *place) moveTo(v *protocol.View) (reshaped bool) {
	if p.view != nil && slices.EqualFunc(p.view.Branches, v.Branches, sameShape) {
		p.view = v
		return false
	}
	marks := p.marks(nil)
	*p = place{view: v, spots: make([]spot, len(v.Branches))}
	for i := range p.spots {
		p.spots[i].seq = v.Branches[i].Lineage.Base
	}
	// reached holds, for each branch, one more than the index of the last epoch with a mark.
	reached := make([]int, len(v.Branches))
	var unknown []mark
	// The repair of corruption can change a log's tag, which a mark in a known epoch shows.
	retagged := map[logID]uint32{}
	for _, m := range marks {
		i, epoch, ok := p.find(m.Stream)
		if !ok {
			unknown = append(unknown, m)
			continue
		}
		b := &v.Branches[i].Branch
		if m.tag != 0 && isNamesake(b, m.Stream, m.tag) {
			continue
		}
		if m.tag != 0 && m.tag != tagOf(b) {
			retagged[logID{m.Stream.Origin, m.tag}] = tagOf(b)
		}
		if m.Seq > b.End(epoch) {
			p.loose = append(p.loose, m)
		}
		p.spots[i].seq, reached[i] = max(p.spots[i].seq, min(m.Seq, b.End(epoch))), max(reached[i], epoch+1)
	}
	for i := range unknown {
		m := &unknown[i]
		m.tag = cmp.Or(retagged[logID{m.Stream.Origin, m.tag}], m.tag)
		if !p.imply(record.Position{Stream: record.Stream{Origin: m.Stream.Origin, Epoch: m.prev}, Seq: m.base}, m.tag, reached) {
			p.suspect(*m, reached)
		}
	}
	p.loose = append(p.loose, unknown...)
	// A branch follows those before it in the view, so one pass from the end carries all.
	for i, b := range slices.Backward(v.Branches) {
		prev, tag := b.Prev(), tagOf(&b.Branch)
		if p.spots[i].seq <= b.Lineage.Base || prev.Seq != b.Lineage.Base || p.imply(prev, tag, reached) {
			continue
		}
		// Unless the reader has had a gap for that epoch, it may have come through it.
		if !slices.ContainsFunc(unknown, func(m mark) bool { return m.Stream == prev.Stream }) {
			p.suspect(mark{Position: prev, tag: tag, base: prev.Seq, prev: prev.Stream.Epoch}, reached)
		}
	}
	p.prune()
	return true
}

func sameShape(a, b protocol.BranchView) bool { return a.Branch.Equal(&b.Branch) }

// imply passes a position that a mark follows in one log, and reports whether the
// view has it. A mark in that epoch itself says more, should the two disagree.
func (p *place) imply(at record.Position, tag uint32, reached []int) bool {
	i, epoch, ok := p.find(at.Stream)
	if !ok || at.Seq == 0 {
		return at.Seq == 0
	}
	if b := &p.view.Branches[i].Branch; !isNamesake(b, at.Stream, tag) && reached[i] <= epoch {
		p.spots[i].seq = max(p.spots[i].seq, min(at.Seq, b.End(epoch)))
		if at.Seq > b.End(epoch) {
			p.loose = append(p.loose, mark{Position: at, tag: tag})
		}
	}
	return true
}

// suspect notes what a mark may imply whose epoch and the one before are both
// unknown. Usually this member lags, and all that it has is before the mark.
func (p *place) suspect(m mark, reached []int) {
	for i := range p.view.Branches {
		b := &p.view.Branches[i].Branch
		if b.Stream.Origin != m.Stream.Origin || !p.isOfLog(i, m.tag) {
			continue
		}
		// Numbers and bases both ascend along a log.
		for epoch := min(b.IndexAt(m.base), p.countBefore(i, m.fresh)-1); epoch >= 0; epoch-- {
			if e := b.At(epoch); e.Number < m.prev && e.Base < m.base {
				if m.prev == m.Stream.Epoch && reached[i] > epoch {
					break // m is only what a branch follows, and a mark in this epoch says more
				}
				p.spots[i].unsure = max(p.spots[i].unsure, min(m.base, b.End(epoch)))
				break
			}
		}
		if m.fresh != 0 {
			p.spots[i].unsure = max(p.spots[i].unsure, min(m.assumed, m.base))
		}
	}
}

// isOfLog reports whether branch i has a tag, or carries on one that has. They differ
// only while corruption is being repaired.
func (p *place) isOfLog(i int, tag uint32) bool {
	b := &p.view.Branches[i].Branch
	parent, _, ok := p.find(b.Prev().Stream)
	return tagOf(b) == tag || ok && parent < i && b.Lineage.Base > 0 && b.Lineage.Base == b.Lineage.PrevSeq && p.isOfLog(parent, tag)
}

// countBefore counts the epochs of branch i that neither are a given one, nor follow it.
func (p *place) countBefore(i int, number uint64) int {
	b := &p.view.Branches[i].Branch
	if number == 0 {
		return b.Len()
	}
	if epoch, ok := b.Index(record.Stream{Origin: b.Stream.Origin, Epoch: number}); ok {
		return epoch
	}
	if parent, epoch, ok := p.find(b.Prev().Stream); ok && parent < i && p.countBefore(parent, number) <= epoch {
		return 0
	}
	return b.Len()
}

// prune keeps a cursor within its bounds. Only loose marks go, the oldest first.
func (p *place) prune() {
	slices.SortFunc(p.loose, byEpoch)
	p.loose = slices.CompactFunc(p.loose, func(a, b mark) bool { return a.Stream == b.Stream })
	var kept []mark
	run, origins := 0, 0
	for i, m := range slices.Backward(p.loose) {
		if run++; i == len(p.loose)-1 || p.loose[i+1].Stream.Origin != m.Stream.Origin {
			run, origins = 1, origins+1
		}
		if run <= record.MaxBranches && origins <= record.MaxOrigins && len(kept) < record.MaxAllBranches {
			kept = append(kept, m)
		}
	}
	p.loose = kept
}

// hasPassed reports whether the place is at or after a position.
func (p *place) hasPassed(at record.Position) bool {
	if p.view != nil {
		if i, epoch, ok := p.find(at.Stream); ok && at.Seq <= p.view.Branches[i].End(epoch) {
			return at.Seq <= p.spots[i].seq
		}
	}
	return slices.ContainsFunc(p.loose, func(m mark) bool {
		return m.Stream == at.Stream && m.Seq >= at.Seq || m.Stream.Origin == at.Stream.Origin && m.prev == at.Stream.Epoch && m.base >= at.Seq
	})
}
