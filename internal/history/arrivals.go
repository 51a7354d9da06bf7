package history

import (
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
// which retention removes them. No clock has a part in it.
type arrivals struct {
	marks []mark // oldest first
	// unmarked is the bytes written since the last mark.
	unmarked int64
	unsaved  bool
}

// mark is where the branches stood at one moment.
type mark []record.Position

// in returns where a branch stood, or 0 if it had not begun.
func (m mark) in(b *record.Branch) (seq uint64) {
	for _, p := range m {
		if i, ok := b.Index(p.Stream); ok {
			seq = max(seq, min(p.Seq, b.End(i)))
		}
	}
	return seq
}

func markOf(branches []protocol.Extent) (m mark) {
	for _, e := range branches {
		if e.Head > e.Floor && record.ValidName(e.Stream.Origin) {
			m = append(m, e.Position(e.Head))
		}
	}
	return m
}

// add counts the bytes of a commit, and marks its end if enough have come.
func (a *arrivals) add(bytes, retain int64, branches []protocol.Extent) {
	if a.unmarked += bytes; a.unmarked >= max(retain/marksPerRetain, minMarkBytes) {
		a.marks = append(a.marks[max(len(a.marks)+1-maxMarks, 0):], markOf(branches))
		a.unmarked, a.unsaved = 0, true
	}
}

func (a *arrivals) value() storage.Value {
	if len(a.marks) == 0 {
		return storage.Value{Name: arrivalsName}
	}
	var pb gen.Arrivals
	for _, m := range a.marks {
		heads := make([]*gen.Position, len(m))
		for i, p := range m {
			heads[i] = &gen.Position{Origin: p.Stream.Origin, Epoch: p.Stream.Epoch, Seq: p.Seq}
		}
		pb.Marks = append(pb.Marks, &gen.Arrivals_Mark{Heads: heads})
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
		var m mark
		for _, p := range stored.Heads {
			m = append(m, record.Position{Stream: record.Stream{Origin: p.Origin, Epoch: p.Epoch}, Seq: p.Seq})
		}
		h.arrivals.marks = append(h.arrivals.marks, m)
	}
	return nil
}
