package history

import (
	"cmp"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

const (
	// The retained history has about marksPerRetain marks, so that is how exact the order of trimming is.
	marksPerRetain = 64
	maxMarks       = 4 * marksPerRetain
	// minMarkBytes keeps the marks a small part of a small history.
	minMarkBytes = 4 << 10
)

// arrivals is the order in which records came to this member, and so the order in
// which retention removes them. No clock has a part in that order.
type arrivals struct {
	marks []mark // oldest first
	// unmarked is the bytes written since the last mark.
	unmarked int64
	unsaved  bool
}

// mark is where the branches stood at one moment.
type mark struct {
	heads []record.Position
	// time is this member's clock then, in microseconds since 1970. Only the age limit uses it.
	time int64
}

// in returns where a branch stood, or 0 if it had not begun.
func (m mark) in(b *record.Branch) (seq uint64) {
	for _, p := range m.heads {
		if i, ok := b.Index(p.Stream); ok {
			seq = max(seq, min(p.Seq, b.End(i)))
		}
	}
	return seq
}

func markOf(branches []protocol.Extent) (m mark) {
	for _, e := range branches {
		if e.Head > e.Floor && record.ValidName(e.Stream.Origin) {
			m.heads = append(m.heads, e.Position(e.Head))
		}
	}
	return m
}

// noteArrival counts the bytes of a commit, and marks its end if enough have come or enough time has passed.
func (h *History) noteArrival(bytes int64, branches []protocol.Extent) {
	a := &h.arrivals
	if a.unmarked += bytes; a.unmarked >= max(h.retain/marksPerRetain, minMarkBytes) || h.isMarkDue() {
		m := markOf(branches)
		m.time = h.now()
		a.marks = append(a.marks[max(len(a.marks)+1-maxMarks, 0):], m)
		a.unmarked, a.unsaved = 0, true
	}
}

func (a *arrivals) value() storage.Value {
	if len(a.marks) == 0 {
		return storage.Value{Name: arrivalsName}
	}
	var pb gen.Arrivals
	for _, m := range a.marks {
		heads := make([]*gen.Position, len(m.heads))
		for i, p := range m.heads {
			heads[i] = &gen.Position{Origin: p.Stream.Origin, Epoch: p.Stream.Epoch, Seq: p.Seq}
		}
		pb.Marks = append(pb.Marks, &gen.Arrivals_Mark{Heads: heads, Time: m.time})
	}
	return sealValue(arrivalsName, &pb)
}

// loadArrivals reads the marks. Without them, all that is stored counts as equally old.
func (h *History) loadArrivals(unmarked int64) error {
	var pb gen.Arrivals
	ok, err := getValue(h.store, arrivalsName, &pb)
	if h.arrivals = (arrivals{unmarked: unmarked}); !ok {
		h.arrivals.unmarked = h.store.Size()
		return err
	}
	for _, stored := range pb.Marks[max(len(pb.Marks)-maxMarks, 0):] {
		m := mark{time: cmp.Or(stored.Time, h.now())}
		h.time = max(h.time, m.time)
		for _, p := range stored.Heads {
			m.heads = append(m.heads, record.Position{Stream: record.Stream{Origin: p.Origin, Epoch: p.Epoch}, Seq: p.Seq})
		}
		h.arrivals.marks = append(h.arrivals.marks, m)
	}
	return nil
}
