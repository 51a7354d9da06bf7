package protocol

import (
	"slices"

	"github.com/urbcast/urbcast/internal/record"
)

// removeStale is the first part of the paper's loop: it makes the local state
// consistent. No rule in it acts unless there has been a transient fault.
func (n *Node) removeStale() {
	n.fixBranchTable()
	for _, b := range n.branches {
		reordered := n.orderCounters(b)
		purged := n.purgeRecords(b)
		if (purged || reordered) && b == n.openBranch() {
			n.leaveEpoch() // we no longer know what we wrote
		}
		n.clipTables(b)
	}
	n.boundTimers()
}

// fixBranchTable sorts the branches, and drops the epochs that are out of order or
// listed twice. The peers' reports bring back what is true of them.
func (n *Node) fixBranchTable() {
	sound := slices.IsSortedFunc(n.branches, byName)
	slices.SortStableFunc(n.branches, byName)
	all := n.branches
	n.branches = nil
	for _, b := range all {
		b.Lineage.Base, b.Lineage.PrevSeq = min(b.base(), record.MaxSeq), min(b.Lineage.PrevSeq, record.MaxSeq)
		keep := b.Ordered()
		if len(n.of(b.origin())) > 0 {
			for i := range keep {
				if other, _ := n.find(b.StreamAt(i)); other != nil {
					keep = i
					break
				}
			}
		}
		if keep == 0 || !record.ValidName(b.origin()) {
			sound = false
			continue
		}
		if keep < b.Len() {
			b.Later, sound = slices.Clip(b.Later[:keep-1]), false
		}
		n.branches = append(n.branches, b)
	}
	if !sound {
		n.repaired(RuleStreamTable)
	}
}

// purgeRecords drops each record that is stale, as the paper's msg = ⊥ is: it
// fails its checksum, is in the wrong branch, or leaves a position uncovered.
// Those behind it go too, and are sent again.
func (n *Node) purgeRecords(b *branch) (purged bool) {
	// A damaged record blocks those behind it, so it suffices to verify the front.
	verified := 0
	stale := func(r *record.Record) bool {
		front := verified < maxVerified
		verified += len(r.Bytes)
		return !b.fits(r) || front && !r.Intact()
	}
	before := b.delivered
	for i, r := range b.buffer {
		if stale(r) || r.First-1 > before || r.Last <= before {
			b.buffer, b.held, purged = b.buffer[:i:i], min(b.held, before), true
			break
		}
		before = r.Last
	}
	m := &b.mending
	size := len(m.fetched)
	m.fetched = slices.DeleteFunc(m.fetched, func(r *record.Record) bool { return stale(r) || r.Last > b.delivered })
	if purged || len(m.fetched) != size {
		n.repaired(RuleStaleRecord)
	}
	// An early record that no member claims would later pass for a new one.
	early, horizon := b.early, b.horizon()
	b.early = nil
	for _, r := range early {
		if r.Last <= horizon && !stale(r) {
			b.early = record.Insert(b.early, r)
		}
	}
	return purged
}

// orderCounters restores the order of a branch's positions. It raises delivered
// and never lowers it, so that nothing is delivered twice.
func (n *Node) orderCounters(b *branch) bool {
	before := [...]uint64{b.floor, b.delivered, b.held}
	b.delivered = min(max(b.delivered, b.base()), record.MaxSeq)
	b.held = min(max(b.held, b.delivered), b.head())
	if i := record.Search(b.buffer, b.held); b.held > b.delivered && i < len(b.buffer) && b.buffer[i].Last != b.held {
		b.held = b.delivered // it is no record's end
	}
	b.floor = min(max(b.floor, b.base()), b.delivered)
	changed := before != [...]uint64{b.floor, b.delivered, b.held}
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
func (n *Node) clipTables(b *branch) {
	if len(b.holes) > 0 {
		if holes := record.RangesOf(b.holes.Proto()).Within(record.Between(b.floor, b.delivered)); !slices.Equal(holes, b.holes) {
			b.holes = holes
			n.repaired(RuleStrayRange)
		}
	}
	for k := range b.copies {
		c := &b.copies[k]
		if orderPositions(&c.arrived, &c.head, &c.held, &c.delivered, &c.floor) {
			n.repaired(RuleBadReport)
		}
		if c.sent > max(b.held, c.arrived) || slices.ContainsFunc(c.flights, func(f flight) bool { return f.last > b.held }) {
			c.sent, c.flights = 0, nil
		}
	}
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
	bound(&n.quorumAge, grace)
	bound((*uint8)(&n.sync.phase), uint8(reaching))
	if n.sync.phase == asking && n.sync.id == 0 {
		n.Sync()
	}
	for _, b := range n.branches {
		for k := range b.copies {
			bound(&b.copies[k].reading, readTimeout)
		}
	}
}
