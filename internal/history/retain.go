package history

import (
	"cmp"
	"slices"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

const (
	// maxSlack bounds how far below the limit a trim goes, so that not every commit trims.
	maxSlack = 1 << 20
	// maxTrim bounds one commit's trim, and so its duration, when the limit is lowered.
	maxTrim = 64 << 20
	// While retention waits for a slow member, the store may exceed it by half, within these bounds.
	minOvershoot = 4 << 20
	maxOvershoot = 128 << 20
	// lookAhead is how many records' sizes a trim reads at a time.
	lookAhead = 16
)

// Trimmable reports whether a commit would trim the history, or note its age.
func (h *History) Trimmable(branches []protocol.Extent) bool {
	return h.isMarkDue() || h.maxAge > 0 && h.arrivals.unsaved || h.hasExpired(branches) || h.store.Size() > h.retain && slices.ContainsFunc(branches, func(e protocol.Extent) bool { return e.Obsolete > e.Floor })
}

// isSpacious reports whether history may be taken back without being trimmed again at once.
func (h *History) isSpacious() bool {
	room := h.retain - h.store.Size()
	return room > h.retain/4 && (!h.trimmed || room > 2*record.MaxSize) && h.lastExpired() < 0
}

// trim applies both limits. It raises the floors of the commit's branches, and returns what to delete.
func (h *History) trim(c *protocol.Commit, incoming int64) (deletes []storage.Delete, err error) {
	excess, expired := h.store.Size()+incoming-h.retain, h.hasExpired(c.Branches)
	if excess <= 0 && !expired {
		return nil, nil
	}
	floors := make([]uint64, len(c.Branches))
	for i, e := range c.Branches {
		floors[i] = e.Floor
	}
	if expired {
		freed, err := h.trimByAge(c.Branches)
		if err != nil {
			return nil, err
		}
		excess -= freed
	}
	if excess > 0 {
		if err := h.trimBySize(c, excess); err != nil {
			return nil, err
		}
	}
	for i := range c.Branches {
		e := &c.Branches[i]
		if e.Trimmed = e.Floor > floors[i] && record.ValidName(e.Stream.Origin); e.Trimmed {
			e.Holes = e.Holes.Without(record.Between(0, e.Floor))
			for s, part := range e.Stretches(record.Between(floors[i], e.Floor)) {
				deletes = append(deletes, storage.Delete{Log: s, To: part.Last})
			}
		}
	}
	return deletes, nil
}

// trimBySize chooses the delivered records that arrived first, until the rest fits.
// It notes in the commit what held it up.
func (h *History) trimBySize(c *protocol.Commit, excess int64) (err error) {
	h.trimmed = true
	// A slow member may hold retention up for what was in flight when it began to, but no more.
	patient := excess <= min(max(h.retain/2, minOvershoot), maxOvershoot)
	excess = min(excess+min(h.retain/32, maxSlack), maxTrim)
	undelivered := false
	for _, m := range append(slices.Clip(h.arrivals.marks), markOf(c.Branches)) {
		if excess, err = h.trimUpTo(m, c.Branches, excess, patient); err != nil {
			return err
		}
		needed := false
		for _, e := range c.Branches {
			due := min(m.in(&e.Branch), e.Delivered)
			needed, undelivered = needed || due > spare(&e), undelivered || min(m.in(&e.Branch), e.Head) > e.Delivered
			if due = min(due, spare(&e)); due > e.Obsolete && (excess > 0 || e.Floor > e.Obsolete) {
				c.Pinned = e.Position(due)
			}
		}
		if excess <= 0 || needed || c.Pinned.Seq != 0 && patient {
			excess = 0
			break
		}
		// What is not delivered yet keeps its mark, and so its turn.
		if len(h.arrivals.marks) > 0 && !undelivered {
			h.arrivals.marks, h.arrivals.unsaved = h.arrivals.marks[1:], true
		}
	}
	for i := range c.Branches {
		if e := &c.Branches[i]; excess > 0 {
			e.Floor = max(e.Floor, e.Obsolete) // only holes are left of that
		}
	}
	return nil
}

// spare returns up to where a branch is delivered, and no snapshot needs it.
func spare(e *protocol.Extent) uint64 {
	if e.Needed > 0 {
		return min(e.Delivered, e.Needed-1)
	}
	return e.Delivered
}

// front walks the records of one branch that may be trimmed, from the oldest.
type front struct {
	extent *protocol.Extent
	// span is what arrived between two marks, and last is where to stop in it.
	span  record.Range
	last  uint64
	ahead []sized
}

type sized struct {
	key  uint64
	size int64
}

// share is how far through its span the next record ends. A branch's records are
// taken to have arrived evenly.
func (f *front) share() float64 {
	return float64(f.ahead[0].key-f.span.First+1) / float64(f.span.Last-f.span.First+1)
}

// trimUpTo raises floors over what arrived before a mark, and returns the excess that is left.
func (h *History) trimUpTo(m mark, branches []protocol.Extent, excess int64, patient bool) (int64, error) {
	var fronts []*front
	for i := range branches {
		e := &branches[i]
		if span := record.Between(e.Floor, m.in(&e.Branch)); !span.Empty() && record.ValidName(e.Stream.Origin) {
			f := &front{extent: e, span: span, last: min(span.Last, spare(e))}
			if fronts = append(fronts, f); patient {
				f.last = min(f.last, e.Obsolete)
			}
		}
	}
	for excess > 0 {
		for _, f := range fronts {
			if err := h.fill(f); err != nil {
				return 0, err
			}
		}
		if fronts = slices.DeleteFunc(fronts, func(f *front) bool { return len(f.ahead) == 0 }); len(fronts) == 0 {
			break
		}
		f := slices.MinFunc(fronts, func(a, b *front) int { return cmp.Compare(a.share(), b.share()) })
		f.extent.Floor, excess, f.ahead = f.ahead[0].key, excess-f.ahead[0].size, f.ahead[1:]
	}
	return excess, nil
}

// fill reads the sizes of a few more records, if none is left.
func (h *History) fill(f *front) error {
	if len(f.ahead) > 0 {
		return nil
	}
	for s, part := range f.extent.Stretches(record.Between(f.extent.Floor, f.last)) {
		err := h.store.Scan(s, part.First, func(key uint64, value []byte) bool {
			if key <= part.Last {
				f.ahead = append(f.ahead, sized{key, int64(len(value))})
			}
			return key < part.Last && len(f.ahead) < lookAhead
		})
		if err != nil || len(f.ahead) > 0 {
			return err
		}
	}
	return nil
}
