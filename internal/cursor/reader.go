// Package cursor turns a member's branches into one subscriber's events: each
// once, in order, with a gap for what is gone. Like the protocol it is a pure
// state machine, which the daemon and the simulator share.
package cursor

import (
	"slices"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// Source gives a reader the records.
type Source interface {
	// Read returns the first intact record that ends at or after seq, or nil.
	Read(s record.Stream, seq uint64) (*record.Record, error)
	// Missing asks for a range that Read has not given; known says that the view
	// shows it to be absent. The reader asks again with a later view.
	Missing(h protocol.Hole, known bool)
}

// Step is what a call of Next has come to.
type Step uint8

// The steps.
const (
	// Wait: there is nothing to read before the view changes.
	Wait Step = iota
	// Message: the reader's Record and Message are the next event.
	Message
	// Gap: the reader's Gap is the next event.
	Gap
	// End: a bounded reader has read everything.
	End
)

// Reader is a position in every origin's log. The zero value is at the start.
type Reader struct {
	// Record, Message and Gap describe the event that Next last reached.
	Record  *record.Record
	Message record.Messages
	Gap     protocol.Hole

	at place
	// until is where a bounded reader stops.
	until *place
	lanes []lane
	// current is the position in the branch whose record is being walked.
	current *uint64

	scratch []byte
	marks   []mark
}

// lane is a branch of the view, with the reader's state in it.
type lane struct {
	*protocol.BranchView
	*spot
	// limit is how far the reader may go in it, once that is delivered.
	limit uint64
	// next is the record that holds seq+1, once it has been read.
	next *record.Record
	// waits is the lane that must go on first, if any.
	waits *lane
	// lacking says that next depends on something that the reader cannot get.
	lacking bool
	doubt   *doubt
	// skipTo is the end of a gap that is due whatever the store has.
	skipTo uint64
	// final says that every member has been heard on the doubt.
	final bool
}

// follow lines the reader up with a view.
func (r *Reader) follow(v *protocol.View) {
	if v == r.at.view {
		return
	}
	if r.at.moveTo(v) {
		r.leaveRecord()
		r.lanes = make([]lane, len(v.Branches))
	}
	if r.until != nil {
		r.until.moveTo(v)
	}
	for i := range r.lanes {
		l := &r.lanes[i]
		l.BranchView, l.spot, l.limit = &v.Branches[i], &r.at.spots[i], record.MaxSeq
		if r.until != nil {
			l.limit = max(r.until.spots[i].seq, r.until.spots[i].unsure)
		}
		r.question(i, v)
		if l.next != nil && (l.next.Last > l.Delivered || !l.next.Range().Has(l.seq+1)) {
			l.next = nil
		}
	}
	for i := range r.lanes {
		r.settle(&r.lanes[i])
	}
	if r.until != nil {
		r.extendLimits()
	}
}

func (r *Reader) leaveRecord() { r.current, r.Record, r.Message = nil, nil, record.Messages{} }

// SkipToEnd moves the reader past all that is delivered in the view.
func (r *Reader) SkipToEnd(v *protocol.View) {
	r.follow(v)
	for i := range r.lanes {
		if l := &r.lanes[i]; l.Delivered > l.seq {
			r.passUnknown(l)
			l.seq, l.next = l.Delivered, nil
		}
	}
}

// Bound makes the reader end at what is delivered in the view.
func (r *Reader) Bound(v *protocol.View) {
	r.follow(v)
	r.until = &place{}
	r.until.moveTo(v)
	for i := range r.lanes {
		l := &r.lanes[i]
		r.until.spots[i].seq, l.limit = l.Delivered, l.Delivered
	}
	r.extendLimits()
}

// extendLimits keeps a bounded reader from ending short of what a mark in a branch
// implies. How much of that can be had changes with each view.
func (r *Reader) extendLimits() {
	for i := range slices.Backward(r.lanes) {
		l := &r.lanes[i]
		if p, end := r.parent(l); end > 0 && l.limit > l.Lineage.Base {
			p.limit = max(p.limit, min(end, p.Horizon))
		}
	}
}

// HasPassed reports whether the reader is at or after a position, by the last view that it saw.
func (r *Reader) HasPassed(p record.Position) bool { return r.at.hasPassed(p) }

// NextInRecord moves to the next message of the current record, if it has one.
// It is the quick part of Next.
func (r *Reader) NextInRecord() bool {
	for r.current != nil && r.Message.Next() {
		if r.Message.Seq > *r.current {
			*r.current = r.Message.Seq
			return true
		}
	}
	r.leaveRecord()
	return false
}

// Next moves to the next event.
func (r *Reader) Next(v *protocol.View, src Source) (Step, error) {
	if r.NextInRecord() {
		return Message, nil
	}
	r.follow(v)
	var best *lane
	for i := range r.lanes {
		l := &r.lanes[i]
		if l.waits = nil; !l.hasMore() {
			continue
		}
		if l.seq == l.Lineage.Base {
			if p, end := r.parent(l); end > 0 && !r.canAsk(p) {
				p.skipTo = max(p.skipTo, min(p.unsure, end, p.Horizon)) // or a mark in l would imply it
			}
			if l.waits, _ = r.awaited(r.reachable(l)); l.waits != nil {
				continue
			}
		}
		if gap, err := r.load(l, src); gap || err != nil {
			return Gap, err
		}
		if l.next == nil {
			continue
		}
		if l.waits, l.lacking = r.awaited(l.next.After...); l.waits == nil && (!l.lacking || v.Informed || v.CutOff) && l.goesBefore(best) {
			best = l
		}
	}
	if best == nil {
		if best = r.inCycle(); best != nil {
			if gap, err := r.load(best, src); gap || err != nil {
				return Gap, err
			}
		}
	}
	switch {
	case best != nil && best.next != nil:
		r.current, r.Record, r.Message = &best.seq, best.next, best.next.Messages()
		best.next = nil
		if r.NextInRecord() {
			return Message, nil
		}
	case r.until != nil && r.isFinished():
		return End, nil
	}
	return Wait, nil
}

// goesBefore chooses between two lanes that may both go on. One that lacks part of its
// past gives way, as the other may be the rest of that. The origins' clocks only choose among correct orders.
func (l *lane) goesBefore(o *lane) bool {
	if o == nil || l.lacking != o.lacking {
		return o == nil || o.lacking
	}
	return l.next.Time < o.next.Time
}

// hasMore reports whether the lane has something to read now.
func (l *lane) hasMore() bool {
	return l.seq < min(l.Delivered, l.limit, record.MaxSeq) && (l.unsure <= l.seq || l.skipTo > l.seq) && record.ValidName(l.Stream.Origin)
}

// isFinished reports whether a bounded reader has no more to come. The view may
// lack a branch for now, while the member refills.
func (r *Reader) isFinished() bool {
	for i := range r.lanes {
		if l := &r.lanes[i]; max(l.seq, l.unsure) < l.limit || l.seq < min(l.limit, l.Delivered) && r.canAsk(l) {
			return false
		}
	}
	return r.at.view.Current || !slices.ContainsFunc(r.until.loose, func(m mark) bool { return !r.HasPassed(m.Position) })
}

// load reads a lane's next record. If it is gone, load makes a gap; if it may
// come, the lane waits.
func (r *Reader) load(l *lane, src Source) (gap bool, err error) {
	if l.next != nil {
		return false, nil
	}
	if r.lacksPast(l) {
		// Only the members can tell whether it is gone.
		return r.passUnknown(l), nil
	}
	epoch := l.IndexAt(l.seq + 1)
	hole := protocol.Hole{Stream: l.StreamAt(epoch), Range: record.Between(l.seq, min(l.Delivered, l.End(epoch)))}
	if l.skipTo > l.seq {
		defer r.settle(l)
		return r.pass(l, hole, l.skipTo), nil
	}
	rec, err := src.Read(hole.Stream, hole.First)
	if err != nil {
		return false, err
	}
	if rec != nil && rec.First <= hole.First && rec.Last <= hole.Last {
		l.next = rec
		return false, nil
	}
	if rec != nil && rec.First > hole.First {
		hole.Last = min(hole.Last, rec.First-1)
	}
	if gone, ok := l.Gone.Covering(hole.First); ok {
		return r.pass(l, hole, gone.Last), nil
	}
	_, known := l.Holes.Covering(hole.First)
	src.Missing(hole, known || hole.First <= l.Floor)
	return false, nil
}

// pass makes a gap of a hole, up to a position at most.
func (r *Reader) pass(l *lane, hole protocol.Hole, last uint64) bool {
	hole.Last = min(hole.Last, last)
	r.Gap, l.seq = hole, hole.Last
	return true
}

// awaited returns a lane that the reader must advance before it goes past some
// positions. It does not wait for one that no linked member has, but says so.
func (r *Reader) awaited(deps ...record.Position) (first *lane, lacking bool) {
	for _, dep := range deps {
		if dep.Seq == 0 {
			continue
		}
		i, epoch, known := r.at.find(dep.Stream)
		if !known {
			lacking = lacking || !r.at.view.Informed && !r.HasPassed(dep) // else retention has emptied its branch
			continue
		}
		switch l := &r.lanes[i]; {
		case l.seq >= dep.Seq:
		case dep.Seq > min(l.Horizon, l.limit, l.End(epoch)):
			lacking = true
		case !r.assume(l, dep.Seq):
			return l, false
		}
	}
	return nil, lacking
}

// inCycle returns one of some lanes that wait for one another, which only
// corrupted dependencies can make them do.
func (r *Reader) inCycle() (chosen *lane) {
	for i := range r.lanes {
		start := &r.lanes[i]
		for l, steps := start.waits, 0; l != nil && steps < len(r.lanes); l, steps = l.waits, steps+1 {
			if l == start && (chosen == nil || start.next != nil && chosen.next == nil) {
				chosen = start
			}
		}
	}
	return chosen
}
