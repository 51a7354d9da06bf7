// Package cursor turns a member's streams into one subscriber's events: each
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
	// Missing reports a hole. The reader asks again with a later view.
	Missing(protocol.Hole)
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

// Reader is a position in every stream. The zero value is at the start.
type Reader struct {
	// Record, Message and Gap describe the event that Next last reached.
	Record  *record.Record
	Message record.Messages
	Gap     protocol.Hole

	marks   []*mark // by stream
	view    *protocol.View
	lanes   []lane
	current *mark // the mark whose record is being walked
	bounded bool
	scratch []byte
}

// SkipToEnd moves the reader past all that is delivered in the view.
func (r *Reader) SkipToEnd(v *protocol.View) {
	r.follow(v)
	for i := range r.lanes {
		if l := &r.lanes[i]; l.Delivered > l.Lineage.Base {
			r.passRetired(l)
			l.mark.seq = l.Delivered
		}
	}
}

// Bound makes the reader end at what is delivered in the view.
func (r *Reader) Bound(v *protocol.View) {
	r.follow(v)
	r.bounded = true
	for _, l := range r.lanes {
		l.mark.until = l.Delivered
	}
}

// NextInRecord moves to the next message of the current record, if it has one.
// It is the quick part of Next.
func (r *Reader) NextInRecord() bool {
	for r.current != nil && r.Message.Next() {
		if r.Message.Seq > r.current.seq {
			r.current.seq = r.Message.Seq
			return true
		}
	}
	r.current, r.Record, r.Message = nil, nil, record.Messages{}
	return false
}

// Next moves to the next event.
func (r *Reader) Next(v *protocol.View, src Source) (Step, error) {
	if r.NextInRecord() {
		return Message, nil
	}
	r.follow(v)
	var best, older *lane
	for i := range r.lanes {
		l := &r.lanes[i]
		if l.waits = nil; l.mark.seq >= r.limit(l, l.Delivered) {
			continue
		}
		if older != nil && older.Stream.Origin == l.Stream.Origin {
			l.waits = older
			continue
		}
		older = l
		if r.passRetired(l) {
			return Gap, nil
		}
		if gap, err := r.load(l, src); gap || err != nil {
			return Gap, err
		}
		if l.mark.next == nil {
			continue
		}
		// The origins' clocks only choose among orders that are all correct.
		if l.waits = r.awaited(l.mark.next); l.waits == nil && (best == nil || l.mark.next.Time < best.mark.next.Time) {
			best = l
		}
	}
	if best == nil {
		best = r.inCycle()
	}
	switch {
	case best != nil:
		r.current, r.Record, r.Message = best.mark, best.mark.next, best.mark.next.Messages()
		best.mark.next = nil
		if r.NextInRecord() {
			return Message, nil
		}
	case r.bounded && !slices.ContainsFunc(r.marks, r.unfinished):
		return End, nil
	}
	return Wait, nil
}

// unfinished reports whether a bounded reader has more to come in a stream. The
// view may lack it for now, while the member refills; only a retired one is gone.
func (r *Reader) unfinished(m *mark) bool {
	if m.seq >= m.until {
		return false
	}
	epochs := 0
	for _, l := range r.lanes {
		if l.Stream.Origin == m.stream.Origin {
			epochs++
		}
	}
	return epochs < record.MaxEpochs || r.laneOf(m.stream) != nil
}

func (r *Reader) limit(l *lane, seq uint64) uint64 {
	if r.bounded {
		return min(seq, l.mark.until)
	}
	return seq
}

// passRetired makes a gap of what the reader has not seen of the stream before
// l, if the member no longer keeps that one.
func (r *Reader) passRetired(l *lane) bool {
	prev := l.Lineage.Prev(l.Stream)
	if prev.Seq == 0 || l.mark.announced || l.mark.seq > l.Lineage.Base || r.laneOf(prev.Stream) != nil {
		return false
	}
	if l.Stream.Epoch-prev.Stream.Epoch >= protocol.EpochLead {
		return false // a corrupted lineage, whose epoch may be yet to come
	}
	m := r.markOf(prev.Stream)
	if m.seq >= prev.Seq {
		return false
	}
	r.pass(m, min(prev.Seq, record.MaxSeq))
	l.mark.announced = true
	r.prune()
	return true
}

func (r *Reader) pass(m *mark, last uint64) {
	r.Gap = protocol.Hole{Stream: m.stream, Range: record.Range{First: m.seq + 1, Last: last}}
	m.seq = last
}

// load reads a lane's next record. If it is gone for good, load makes a gap; if
// it may come back, the lane waits.
func (r *Reader) load(l *lane, src Source) (gap bool, err error) {
	m := l.mark
	if m.next != nil {
		return false, nil
	}
	rec, err := src.Read(l.Stream, m.seq+1)
	if err != nil {
		return false, err
	}
	hole := record.Range{First: m.seq + 1, Last: min(l.Delivered, record.MaxSeq)}
	if rec != nil {
		if rec.First <= hole.First {
			m.next = rec
			return false, nil
		}
		hole.Last = min(hole.Last, rec.First-1)
	}
	gone := max(m.seq, l.Floor)
	for gone < hole.Last {
		lost, ok := record.Covering(l.Lost, gone+1)
		if !ok {
			break
		}
		gone = lost.Last
	}
	if gone = min(gone, hole.Last); gone > m.seq {
		r.pass(m, gone)
		return true, nil
	}
	src.Missing(protocol.Hole{Stream: l.Stream, Range: hole})
	return false, nil
}

// awaited returns a lane that the reader must advance before it takes a record.
// A dependency beyond what the member holds is one that the protocol gave up.
func (r *Reader) awaited(rec *record.Record) *lane {
	for _, dep := range rec.After {
		if l := r.laneOf(dep.Stream); l != nil && l.mark.seq < dep.Seq && dep.Seq <= r.limit(l, l.Held) {
			return l
		}
	}
	return nil
}

// inCycle returns a lane with a record among lanes that wait for one another,
// which only corrupted dependencies can make them do.
func (r *Reader) inCycle() *lane {
	for i := range r.lanes {
		start := &r.lanes[i]
		if start.mark.next == nil || start.waits == nil || r.awaited(start.mark.next) != start.waits {
			continue
		}
		for l, steps := start.waits, 0; l != nil && steps < len(r.lanes); l, steps = l.waits, steps+1 {
			if l == start {
				return start
			}
		}
	}
	return nil
}
