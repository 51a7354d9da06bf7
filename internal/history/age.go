package history

import (
	"slices"
	"time"

	"github.com/urbcast/urbcast/internal/protocol"
)

// A record outlives the age limit by at most that divided by marksPerAge, and a tick or two.
const marksPerAge = 32

// maxClockStep is the longest step of a clock that is not taken for a jump.
const maxClockStep = time.Minute

// LimitAge has the history note, by a clock, when records arrive, and trim those
// that arrived more than maxAge ago, unless that is 0. Call it before Load.
func (h *History) LimitAge(maxAge time.Duration, clock func() time.Time) {
	h.maxAge, h.clock = maxAge, clock
}

// now returns the time by which marks age. It never goes back, and a jump of the
// clock ages nothing, except at a start: that cannot be told from time spent stopped.
func (h *History) now() int64 {
	if h.clock == nil {
		return 0
	}
	wall := h.clock().UnixMicro()
	switch step := wall - h.wall; {
	case h.wall == 0 || h.maxAge == 0:
		h.time = max(h.time, wall)
	case step > 0 && step <= maxClockStep.Microseconds():
		h.time += step
	}
	if h.wall = wall; wall > h.time {
		for i := range h.arrivals.marks {
			h.arrivals.marks[i].time += wall - h.time
			h.arrivals.unsaved = true
		}
		h.time = wall
	}
	return h.time
}

// isMarkDue reports whether the age limit needs a commit to add a mark.
func (h *History) isMarkDue() bool {
	if h.maxAge == 0 {
		return false
	}
	now, marks := h.now(), h.arrivals.marks
	return h.arrivals.unmarked > 0 && (len(marks) == 0 || now-marks[len(marks)-1].time >= h.maxAge.Microseconds()/marksPerAge)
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
