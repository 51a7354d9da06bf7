package cursor

import "github.com/urbcast/urbcast/internal/record"

// A mark in a branch implies what the branch follows. So before a reader enters
// one it must have read that, or have been given a gap for what no member has of it.

// parent returns the lane that has the epoch which a lane follows, and the last
// position of it that a mark in the lane implies.
func (r *Reader) parent(l *lane) (p *lane, end uint64) {
	prev := l.Prev()
	i, epoch, known := r.at.find(prev.Stream)
	if !known {
		return nil, 0
	}
	// Only corruption makes a branch follow an epoch that is open.
	if p = &r.lanes[i]; prev.Seq != l.Lineage.Base || isNamesake(&p.Branch, prev.Stream, tagOf(&l.Branch)) || p.Open && epoch == p.Len()-1 {
		return p, 0
	}
	return p, min(prev.Seq, p.End(epoch))
}

// reachable returns what a lane follows, as far as a linked member has it.
func (r *Reader) reachable(l *lane) record.Position {
	prev := l.Prev()
	if p, end := r.parent(l); end > 0 {
		prev.Seq = min(end, p.Horizon)
	}
	return prev
}

// lacksPast reports whether the reader is about to enter a lane, and has read all
// that it can of what that follows, which is not all.
func (r *Reader) lacksPast(l *lane) bool {
	prev := l.Prev()
	if l.seq > l.Lineage.Base || prev.Seq == 0 || prev.Seq > record.MaxSeq || !record.ValidName(prev.Stream.Origin) || prev.Stream.Epoch >= l.Stream.Epoch || r.HasPassed(prev) {
		return false
	}
	p, end := r.parent(l)
	return p == nil || end > 0 && (p.unsure <= p.seq || p.Linked) && p.seq >= min(end, p.Horizon)
}

// passUnknown makes a gap of one epoch's part of that, once the members have been heard.
func (r *Reader) passUnknown(l *lane) bool {
	if v := r.at.view; !v.Informed && !v.CutOff || !r.lacksPast(l) {
		return false
	}
	prev := l.Prev()
	p, end := r.parent(l)
	if p != nil && p.seq < end {
		epoch := p.IndexAt(p.seq + 1)
		r.Gap.Stream, r.Gap.Range, p.next = p.StreamAt(epoch), record.Between(p.seq, p.End(epoch)), nil
		return r.pass(p, r.Gap, end)
	}
	r.Gap.Stream, r.Gap.Range = prev.Stream, record.Between(end, prev.Seq)
	for _, m := range r.at.loose {
		if m.Stream == prev.Stream || m.Stream.Origin == prev.Stream.Origin && m.tag == tagOf(&l.Branch) && m.Seq < prev.Seq {
			r.Gap.First = max(r.Gap.First, m.Seq+1)
		}
	}
	r.at.prune() // first, or the new mark could be the one to go, and the gap would come for ever
	r.at.loose = append(r.at.loose, mark{Position: prev})
	return true
}
