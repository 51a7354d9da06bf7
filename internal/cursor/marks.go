package cursor

import (
	"cmp"
	"slices"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// mark is a reader's place in one stream.
type mark struct {
	stream record.Stream
	// tag is the stream's (1 in place of 0), or 0 if the stream was never seen.
	tag uint32
	// seq is the last position passed.
	seq uint64

	// next is the record that holds seq+1, once it has been read.
	next *record.Record
	// until is where a bounded reader stops.
	until uint64
	// announced says that the gap before the stream has been given, should the
	// mark that shows so be pruned.
	announced bool
	// doubt is set while seq seems to lie beyond the end of the stream.
	doubt *doubt
}

type doubt struct{ round, delivered uint64 }

// lane pairs a stream of the view with its mark.
type lane struct {
	*protocol.StreamView
	mark *mark
	// waits is the lane that must go on first, if any.
	waits *lane
}

func (r *Reader) find(s record.Stream) (int, bool) {
	return slices.BinarySearchFunc(r.marks, s, func(m *mark, s record.Stream) int { return byStream(m.stream, s) })
}

// markOf returns a stream's mark, adding one at its start if there is none.
func (r *Reader) markOf(s record.Stream) *mark {
	i, ok := r.find(s)
	if !ok {
		r.marks = slices.Insert(r.marks, i, &mark{stream: s})
	}
	return r.marks[i]
}

// Position returns the last position that the reader has passed in a stream.
func (r *Reader) Position(s record.Stream) uint64 {
	if i, ok := r.find(s); ok {
		return r.marks[i].seq
	}
	return 0
}

func (r *Reader) laneOf(s record.Stream) *lane {
	for i := range r.lanes {
		if r.lanes[i].Stream == s {
			return &r.lanes[i]
		}
	}
	return nil
}

// follow lines the marks up with a new view.
func (r *Reader) follow(v *protocol.View) {
	if v == r.view {
		return
	}
	r.view, r.lanes = v, r.lanes[:0]
	known := len(r.marks)
	for i := range v.Streams {
		s := &v.Streams[i]
		if !record.ValidName(s.Stream.Origin) || r.outlived(s) {
			continue
		}
		m := r.markOf(s.Stream)
		switch tag := max(s.Lineage.Tag, 1); {
		case m.tag == tag:
		case m.seq > 0 && m.tag == 0 && !s.Open:
			// The mark is of a gap for a retired stream, which this member still has.
		case m.seq > 0 && s.Delivered == s.Lineage.Base && !s.Open:
			continue // a namesake with no messages says nothing about the mark
		default:
			*m = mark{stream: m.stream, tag: tag, until: m.until} // its namesake, if any, was erased
		}
		m.seq = min(max(m.seq, s.Lineage.Base), record.MaxSeq)
		m.checkEnd(s, v.Round)
		if m.next != nil && (m.next.Last > s.Delivered || m.next.First-1 > m.seq || m.next.Last <= m.seq) {
			m.next = nil
		}
		r.lanes = append(r.lanes, lane{StreamView: s, mark: m})
	}
	if len(r.marks) > known {
		r.prune()
	}
}

// checkEnd pulls back a mark that lies beyond the end of a stream that is still
// written, where it would hide new messages. A cursor from a faster member
// looks the same, so the origin must first have reported twice more.
func (m *mark) checkEnd(s *protocol.StreamView, round uint64) {
	switch {
	case !s.Open || m.seq <= s.End:
		m.doubt = nil
	case m.doubt == nil:
		m.doubt = &doubt{round, s.Delivered}
	case round-m.doubt.round == 2:
		m.seq, m.doubt = m.doubt.delivered, nil
	case round-m.doubt.round > 2:
		m.doubt.round = round - 1 // the count jumped, perhaps by a restart
	}
}

// outlived reports whether the reader has passed a stream so long ago that it
// has dropped its mark.
func (r *Reader) outlived(s *protocol.StreamView) bool {
	if _, ok := r.find(s.Stream); ok || s.Open {
		return false
	}
	newer := 0
	for _, m := range r.marks {
		if m.stream.Origin == s.Stream.Origin && m.stream.Epoch-s.Stream.Epoch < protocol.EpochLead {
			newer++
		}
	}
	return newer >= maxMarks
}

// prune keeps the cursor within its bounds. Only marks of streams that this
// member does not have are dropped, the oldest first.
func (r *Reader) prune() {
	var kept []*mark
	origins := len(slices.CompactFunc(slices.Clone(r.marks), sameOrigin))
	for rest := r.marks; len(rest) > 0; {
		n := 1
		for n < len(rest) && sameOrigin(rest[n], rest[0]) {
			n++
		}
		group := rest[:n]
		rest = rest[n:]
		var newest *lane
		for i := range r.lanes {
			if r.lanes[i].Stream.Origin == group[0].stream.Origin {
				newest = &r.lanes[i]
			}
		}
		switch {
		case newest == nil && origins > record.MaxOrigins:
			origins--
		case newest == nil || len(group) <= maxMarks:
			kept = append(kept, group...)
		default:
			age := func(m *mark) uint64 {
				if r.laneOf(m.stream) != nil {
					return 0
				}
				return newest.Stream.Epoch + protocol.EpochLead - m.stream.Epoch
			}
			slices.SortStableFunc(group, func(a, b *mark) int { return cmp.Compare(age(a), age(b)) })
			kept = append(kept, group[:maxMarks]...)
		}
	}
	slices.SortFunc(kept, func(a, b *mark) int { return byStream(a.stream, b.stream) })
	r.marks = kept
}

func sameOrigin(a, b *mark) bool { return a.stream.Origin == b.stream.Origin }
