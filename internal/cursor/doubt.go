package cursor

import (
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

// question settles a lane whose position seems to lie beyond its branch, or is unsure.
func (r *Reader) question(l *lane, v *protocol.View) {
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
		r.giveUp(l, min(l.unsure, l.Last().Base)) // no epoch follows one that is open
	case l.Linked:
		r.giveUp(l, min(l.unsure, l.doubt.horizon))
	case l.Delivered > l.unsure:
		r.giveUp(l, l.unsure) // the log has gone another way
	}
}

// giveUp makes a gap of what the reader may or may not have seen, so that nothing
// is repeated and nothing is lost in silence.
func (r *Reader) giveUp(l *lane, upTo uint64) {
	l.skipTo, l.unsure, l.doubt = upTo, 0, nil
	r.noteGivenUp(l)
}

// noteGivenUp marks the cause of a lane's doubt as dealt with, once the gap is passed.
func (r *Reader) noteGivenUp(l *lane) {
	if l.seq < l.skipTo {
		return
	}
	for i := range r.at.loose {
		if m := &r.at.loose[i]; m.Stream.Origin == l.Stream.Origin && m.tag == tagOf(&l.Branch) {
			m.forgotten = true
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
