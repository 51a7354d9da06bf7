package history

import (
	"slices"
	"time"

	"github.com/urbcast/urbcast/internal/protocol"
)

// A record outlives the age limit by at most that divided by marksPerAge, and a tick or two.
const marksPerAge = 32

// LimitAge has the history note, by a clock, when records arrive, and trim those
// that arrived more than maxAge ago, unless that is 0. Call it before Load.
func (h *History) LimitAge(maxAge time.Duration, clock func() time.Time) {
	h.maxAge, h.clock = maxAge, clock
}

func (h *History) now() int64 {
	if h.clock == nil {
		return 0
	}
	return h.clock().UnixMicro()
}

// isMarkDue reports whether the age limit needs a commit to add a mark, or to
// correct one that lies in the future because the clock has gone back.
func (h *History) isMarkDue() bool {
	marks := h.arrivals.marks
	switch {
	case h.maxAge == 0:
		return false
	case len(marks) == 0:
		return h.arrivals.unmarked > 0
	}
	since := h.now() - marks[len(marks)-1].time
	return since < 0 || h.arrivals.unmarked > 0 && since >= h.maxAge.Microseconds()/marksPerAge
}

// lastExpired returns the index of the last mark that is too old, or -1. All that
// came before it is too old as well, whatever the clock said then.
func (h *History) lastExpired() int {
	if h.maxAge > 0 {
		limit := h.now() - h.maxAge.Microseconds()
		for i, m := range slices.Backward(h.arrivals.marks) {
			if m.time <= limit {
				return i
			}
		}
	}
	return -1
}

// hasExpired reports whether any obsolete record is too old.
func (h *History) hasExpired(branches []protocol.Extent) bool {
	last := h.lastExpired()
	return last >= 0 && slices.ContainsFunc(branches, func(e protocol.Extent) bool {
		return min(h.arrivals.marks[last].in(&e.Branch), e.Obsolete) > e.Floor
	})
}

// trimByAge raises floors over what is too old. The mark that says so stays, so that
// the member does not take those records back from one that keeps them longer.
func (h *History) trimByAge(branches []protocol.Extent) (freed int64, err error) {
	a, last := &h.arrivals, h.lastExpired()
	if last < 0 {
		return 0, nil // the clock has just gone back
	}
	left, err := h.trimUpTo(a.marks[last], branches, maxTrim, true)
	if err == nil && left > 0 {
		for i := range branches {
			e := &branches[i]
			e.Floor = max(e.Floor, min(a.marks[last].in(&e.Branch), e.Obsolete)) // only holes are left of that
		}
		a.marks, a.unsaved = a.marks[last:], true
	}
	return maxTrim - left, err
}
