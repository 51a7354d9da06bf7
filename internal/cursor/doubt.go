package cursor

import (
	"iter"
	"slices"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// A cursor may name what this member has never heard of. Nearly always it comes
// from a member that is further on, and the reader has only to wait. But a lost
// disk or corruption can leave a cursor that no member will ever catch up with,
// and it must not hide new messages. The origin tells the two apart.

// doubt is a question to the origin: its first report after our heartbeat beat answers it.
type doubt struct {
	beat uint64
	// delivered and horizon are where the branch stood when the doubt arose.
	delivered, horizon uint64
}

// question settles lane i, if its position seems to lie beyond its branch or is unsure.
// What the reader may have seen it never reads: that becomes a gap as it turns up.
func (r *Reader) question(i int, v *protocol.View) {
	l := &r.lanes[i]
	beyond, unsure := l.Open && l.seq > l.Horizon, l.unsure > l.seq
	switch {
	case !beyond && !unsure:
		l.doubt = nil
	case !v.Informed:
	case l.doubt == nil:
		l.doubt = &doubt{v.Beat, l.Delivered, l.Horizon}
	case l.Linked && v.Beat-l.Echo >= v.Beat-l.doubt.beat:
	case beyond:
		l.seq, l.doubt = l.doubt.delivered, nil
	case l.Linked && l.Open:
		// No epoch follows one that is open.
		end := l.Last().Base
		for m := range r.looseIn(l) {
			if end = max(end, m.assumed); r.at.countBefore(i, m.fresh) == l.Len() {
				m.fresh = l.Last().Number
			}
		}
		l.unsure = min(l.unsure, end)
		l.skipTo, l.doubt, l.final = l.unsure, nil, v.Whole
	case l.Linked && v.Whole:
		l.unsure = min(l.unsure, l.Horizon)
		l.skipTo, l.doubt, l.final = l.unsure, nil, true
	case l.Linked:
		l.skipTo, l.doubt = min(l.unsure, l.doubt.horizon), nil
	case l.Delivered > l.unsure:
		l.skipTo = l.unsure // the log has gone another way
	}
}

// settle ends the doubt about a log of which no more can turn up, once its gaps are passed.
func (r *Reader) settle(l *lane) {
	if !l.final || slices.ContainsFunc(r.lanes, func(o lane) bool { return o.unsure > o.seq && o.Stream.Origin == l.Stream.Origin }) {
		return
	}
	l.final = false
	for m := range r.looseIn(l) {
		if _, _, known := r.at.find(record.Stream{Origin: m.Stream.Origin, Epoch: m.prev}); !known {
			*m = mark{Position: m.Position, tag: m.tag}
		}
	}
}

// canAsk reports whether a doubt about a lane will soon be settled, or be known not to be.
func (r *Reader) canAsk(l *lane) bool { return !r.at.view.CutOff && (l.Linked || !r.at.view.Informed) }

// assume takes a position of which the reader is unsure for passed, if its origin
// cannot be asked. To wait would stop all that depends on it, perhaps for ever.
func (r *Reader) assume(l *lane, seq uint64) bool {
	if seq > l.unsure || l.skipTo > l.seq || r.canAsk(l) {
		return false
	}
	for m := range r.looseIn(l) {
		m.assumed = max(m.assumed, seq)
	}
	return true
}

// looseIn yields the loose marks of a lane's log.
func (r *Reader) looseIn(l *lane) iter.Seq[*mark] {
	return func(yield func(*mark) bool) {
		for i := range r.at.loose {
			if m := &r.at.loose[i]; m.Stream.Origin == l.Stream.Origin && m.tag == tagOf(&l.Branch) && !yield(m) {
				return
			}
		}
	}
}

// IsUnsure reports whether the reader has stopped in the branch that has an epoch,
// because its cursor may have passed all of it.
func (r *Reader) IsUnsure(s record.Stream) bool {
	if r.at.view == nil {
		return false
	}
	i, _, ok := r.at.find(s)
	return ok && r.at.spots[i].unsure >= r.at.view.Branches[i].Delivered
}
