package protocol

import (
	"cmp"
	"slices"

	"github.com/urbcast/urbcast/internal/record"
)

// removeStale is the first part of the paper's loop: it makes the local state
// consistent. No rule in it acts unless there has been a transient fault.
func (n *Node) removeStale() {
	n.fixStreamTable()
	for s := range n.streams {
		purged := n.purgeRecords(s)
		reordered := n.orderCounters(s)
		if (purged || reordered) && s.id.Origin == n.cfg.Self {
			s.forked = true // we no longer know what we wrote
		}
		n.clipTables(s)
	}
	n.boundTimers()
}

// fixStreamTable sorts the origins and their streams, and drops those that are
// misfiled, listed twice or too many.
func (n *Node) fixStreamTable() {
	size := n.tableSize()
	order := func(a, b *origin) int { return cmp.Compare(a.name, b.name) }
	sorted := slices.IsSortedFunc(n.origins, order)
	slices.SortStableFunc(n.origins, order)
	n.origins = slices.CompactFunc(n.origins, func(a, b *origin) bool { return a.name == b.name })
	excess := len(n.origins) - record.MaxOrigins
	n.origins = slices.DeleteFunc(n.origins, func(o *origin) bool {
		o.streams = slices.DeleteFunc(o.streams, func(s *stream) bool { return s.id.Origin != o.name })
		if !slices.IsSortedFunc(o.streams, o.byAge) {
			sorted = false
			o.sort()
		}
		o.streams = slices.CompactFunc(o.streams, func(a, b *stream) bool { return a.id == b.id })
		n.retire(o)
		if excess > 0 && !n.cfg.isMember(o.name) {
			excess--
			return true
		}
		return len(o.streams) == 0 || !record.ValidName(o.name)
	})
	if !sorted || n.tableSize() != size {
		n.closeOwnStream()
		n.repaired(RuleStreamTable)
	}
}

func (n *Node) tableSize() int {
	size := len(n.origins)
	for _, o := range n.origins {
		size += len(o.streams)
	}
	return size
}

// purgeRecords drops each record that is stale, as the paper's msg = ⊥ is: it
// fails its checksum, is in the wrong stream, or leaves a position uncovered.
// Those behind it wait in early until it has been fetched again.
func (n *Node) purgeRecords(s *stream) (purged bool) {
	// A damaged record blocks those behind it, so it suffices to verify the front.
	verified := 0
	stale := func(r *record.Record) bool {
		front := verified < maxVerified
		verified += len(r.Bytes)
		return r.Stream != s.id || front && !r.Intact()
	}
	for i, r := range s.buffer {
		before := s.delivered
		if i > 0 {
			before = s.buffer[i-1].Last
		}
		if stale(r) || r.First-1 > before || i > 0 && r.Last <= before {
			for _, later := range s.buffer[i+1:] {
				n.keepEarly(s, later)
			}
			s.buffer, purged = s.buffer[:i:i], true
			break
		}
	}
	size, horizon := len(s.early)+len(s.mended), s.horizon()
	s.mended = slices.DeleteFunc(s.mended, func(r *record.Record) bool { return stale(r) || r.Last > s.delivered })
	s.early = slices.DeleteFunc(s.early, stale)
	if purged || len(s.early)+len(s.mended) != size {
		n.repaired(RuleStaleRecord)
	}
	// An early record that no member claims would later pass for a new one.
	s.early = slices.DeleteFunc(s.early, func(r *record.Record) bool { return r.Last > horizon })
	slices.SortStableFunc(s.early, func(a, b *record.Record) int { return cmp.Compare(a.First, b.First) })
	return purged
}

// orderCounters restores the order of a stream's positions. It raises delivered
// and never lowers it, so that nothing is delivered twice.
func (n *Node) orderCounters(s *stream) bool {
	before := [...]uint64{s.lineage.Base, s.lineage.PrevSeq, s.floor, s.obsolete, s.delivered, s.held}
	s.lineage.Base, s.lineage.PrevSeq = min(s.lineage.Base, record.MaxSeq), min(s.lineage.PrevSeq, record.MaxSeq)
	s.delivered = min(max(s.delivered, s.lineage.Base), record.MaxSeq)
	s.held = min(max(s.held, s.delivered), s.head())
	s.floor = min(max(s.floor, s.lineage.Base), s.delivered)
	s.obsolete = min(max(s.obsolete, s.floor), s.delivered)
	changed := before != [...]uint64{s.lineage.Base, s.lineage.PrevSeq, s.floor, s.obsolete, s.delivered, s.held}
	if changed {
		n.repaired(RuleCounterOrder)
	}
	return changed
}

// orderPositions lowers positions until none exceeds the one before it, and
// reports whether any did.
func orderPositions(descending ...*uint64) (changed bool) {
	limit := uint64(record.MaxSeq)
	for _, p := range descending {
		if *p > limit {
			*p, changed = limit, true
		}
		limit = *p
	}
	return changed
}

// clipTables cuts off whatever names a position still to come, where it would
// later hide a new message.
func (n *Node) clipTables(s *stream) {
	holes, lost := clipRanges(s.holes, s.floor, s.delivered), clipRanges(s.lost, s.floor, s.delivered)
	if !slices.Equal(holes, s.holes) || !slices.Equal(lost, s.lost) {
		n.repaired(RuleStrayRange)
	}
	s.holes, s.lost = holes, lost
	for k := range s.copies {
		c := &s.copies[k]
		if orderPositions(&c.head, &c.held, &c.delivered, &c.obsolete, &c.floor) {
			n.repaired(RuleBadReport)
		}
		c.lacks = clipRanges(c.lacks, 0, c.held)
	}
	horizon := s.horizon()
	s.probed, s.vetted = min(s.probed, horizon+1), min(s.vetted, horizon+1)
	s.settleAt, s.recalled = min(s.settleAt, horizon), min(s.recalled, s.held)
}

// clipRanges returns the parts of the ranges that lie after floor and up to last.
func clipRanges(ranges []record.Range, floor, last uint64) (clipped []record.Range) {
	for _, r := range ranges {
		r.First, r.Last = max(r.First, floor+1), min(r.Last, last)
		if r.First <= r.Last && len(clipped) < maxRanges {
			clipped = append(clipped, r)
		}
	}
	return clipped
}

// boundTimers brings each timer back into its range, so that none runs long or wraps.
func (n *Node) boundTimers() {
	bound := func(timer *uint8, limit uint8) {
		if *timer > limit {
			*timer = limit
			n.repaired(RuleTimer)
		}
	}
	bound(&n.uptime, grace)
	bound(&n.calm, grace)
	for k := range n.peers {
		bound(&n.peers[k].silence, patience)
	}
	for s := range n.streams {
		bound(&s.behind, relayAfter)
		bound(&s.next.wait, retryAfter)
		bound(&s.mend.wait, retryAfter)
		for k := range s.copies {
			bound(&s.copies[k].idle, patience)
			bound(&s.copies[k].lacksFor, patience)
		}
	}
	if n.beat-n.probe > 2*maxEchoAge {
		n.beginRound()
		n.repaired(RuleTimer)
	}
}
