package protocol

import (
	"slices"

	"github.com/urbcast/urbcast/internal/record"
)

// A member takes a record into its buffer only after all that the record depends
// on. So whoever offers a record can also supply its past, and order never hangs
// on a third member. If the offerer lacks that past, a fault has taken it or made
// it up, and it is not waited for.

// admitAll takes records from early until no branch can go on.
func (n *Node) admitAll() {
	for again := true; again; {
		again = false
		for _, b := range n.branches {
			again = n.skip(b) || again
			again = n.admit(b) || again
		}
	}
}

// admit is the second half of the paper's update(): it enters in the buffer the
// records whose turn has come.
func (n *Node) admit(b *branch) (progress bool) {
	if len(b.early) == 0 {
		return false
	}
	load, limit := loadOf(b.buffer), n.cfg.bufferLimit()
	for ; len(b.early) > 0; b.early[0], b.early = nil, b.early[1:] {
		r := b.early[0]
		if r.Last <= b.head() || !b.fits(r) || b == n.openBranch() {
			continue
		}
		if r.First-1 > b.head() || load.Reaches(limit) || !n.mayGoOn(b, r) {
			break
		}
		if b.origin() == n.cfg.Self {
			n.repaired(RuleOwnRefill)
		}
		b.buffer, progress = append(b.buffer, r), true
		load.Add(r)
	}
	return progress
}

// mayGoOn reports whether b may take r now or, with nil, skip ahead.
func (n *Node) mayGoOn(b *branch, r *record.Record) bool {
	switch on, verdict := n.awaited(b, r); {
	case verdict == phantom:
		n.repaired(RulePhantomDependency)
	case verdict == unmet && n.leadsBack(on, b):
		n.repaired(RuleDependencyCycle)
	case verdict == unmet:
		return false
	}
	return true
}

// need is the state of a record's dependencies.
type need uint8

const (
	met     need = iota
	phantom      // all are met, but for some that no one has
	unmet
)

// awaited checks what r depends on; with nil, only what the branch follows. For an
// unmet dependency that a linked member has, it also returns the branch.
func (n *Node) awaited(b *branch, r *record.Record) (on *branch, verdict need) {
	var deps []record.Position
	seq := b.head() + 1
	if r != nil {
		deps, seq = r.After, r.Last
	}
	if b.head() == b.base() && b.Lineage.PrevSeq > 0 {
		deps = append(slices.Clip(deps), b.Prev())
	}
	for _, dep := range deps {
		switch t := n.locate(dep); {
		case t != nil && t.head() >= dep.Seq:
		case t != nil && t.horizon() >= dep.Seq:
			return t, unmet
		case n.isShownWith(b, seq):
			verdict = phantom
		default:
			return nil, unmet
		}
	}
	return nil, verdict
}

// isShownWith reports whether one GOSSIP has shown a position together with all
// else that its sender holds, and we have heard what the others hold too.
func (n *Node) isShownWith(b *branch, seq uint64) bool {
	return slices.ContainsFunc(b.copies, func(c replica) bool { return c.gossiped >= seq }) && n.informed()
}

// leadsBack reports whether a branch waits, through any others, for b. True
// dependencies point into the past, so only corrupted ones do that.
func (n *Node) leadsBack(from, b *branch) bool {
	for steps := 0; from != nil && from != b && steps < len(n.branches); steps++ {
		var next *record.Record
		if len(from.early) > 0 && from.early[0].Range().Has(from.head()+1) {
			next = from.early[0]
		}
		from, _ = n.awaited(from, next)
	}
	return from == b
}
