package protocol

import (
	"slices"

	"github.com/urbcast/urbcast/internal/record"
)

// Hole is a range of a stream that is delivered, and absent or damaged in the store.
type Hole struct {
	Stream record.Stream
	record.Range
}

// Missing tells the node of a hole, so that it fetches those records again. This
// is the paper's purge of stale records, for one record in place of the buffer.
func (n *Node) Missing(h Hole) {
	s := n.stream(h.Stream)
	if s == nil || len(s.holes) >= maxRanges {
		return
	}
	h.First, h.Last = max(h.First, s.floor+1), min(h.Last, s.delivered)
	for h.First <= h.Last {
		known, ok := s.knownHole(h.First)
		if !ok {
			s.holes = append(s.holes, h.Range)
			return
		}
		if known.Last >= h.Last {
			return
		}
		h.First = known.Last + 1
	}
}

// knownHole returns the hole around seq that is already being dealt with.
func (s *stream) knownHole(seq uint64) (record.Range, bool) {
	for _, r := range s.mended {
		if r.First <= seq && seq <= r.Last {
			return record.Range{First: r.First, Last: r.Last}, true
		}
	}
	if r, ok := record.Covering(s.holes, seq); ok {
		return r, true
	}
	return record.Covering(s.lost, seq)
}

// fillHole takes a record from peer k that belongs in a hole.
func (n *Node) fillHole(k int, s *stream, r *record.Record) {
	i := slices.IndexFunc(s.holes, func(h record.Range) bool { return r.First <= h.First && h.First <= r.Last })
	switch {
	case i < 0 || loadOf(s.mended).Reaches(n.cfg.windows(2)):
	case r.Last > s.holes[i].Last:
		// It is cut differently from our records, so it is of another version.
		s.copies[k].noteLack(s.holes[i])
	default:
		s.mended = append(s.mended, r)
		s.shrinkHole(i, r.Last)
		n.repaired(RuleRefetch)
	}
}

// shrinkHole removes the positions up to seq from hole i.
func (s *stream) shrinkHole(i int, seq uint64) {
	if seq >= s.holes[i].Last {
		s.holes = slices.Delete(s.holes, i, i+1)
	} else {
		s.holes[i].First = seq + 1
	}
	s.mend = request{}
}

func (s *stream) markLost(r record.Range) { s.lost = addRange(s.lost, r) }

// retryLost forgets what was given up, because a member has appeared that may have it.
func (n *Node) retryLost() {
	for s := range n.streams {
		s.lost = nil
	}
}
