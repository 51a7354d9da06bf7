package protocol

import (
	"slices"

	"github.com/urbcast/urbcast/internal/record"
)

// The scrub reads the store a little at a time. What it finds there corrects the
// counters, and its digests let members find records on which they differ.

// Digest sums the stored records that end in a range. A Sum of 0 says nothing.
type Digest struct {
	record.Range
	Sum uint64
}

// Survey is what one step of the scrub is to look at.
type Survey struct {
	Branches []Surveyed
	// Informed says that what lies beyond each Horizon, or in no branch, may be deleted.
	Informed bool
	// Peer is the member whose digests are to be checked.
	Peer string
}

// Surveyed is one branch of a Survey.
type Surveyed struct {
	Extent
	// Horizon is the last position that any linked member has, and Shared the
	// one after which the digest begins: each member's floor by turns,
	// as a peer can check only what is above its own.
	Horizon, Shared uint64
	Theirs          Digest
}

// Findings is what one step of the scrub has seen in the store.
type Findings struct {
	// Counters is what the store holds; nil also if that is damaged.
	Counters []Counters
	Branches []Finding
	// Strays counts the deletions of records that belong to no branch.
	Strays int
	// Doubtful says that records lie beyond what we hold, and it is too soon to delete them.
	Doubtful bool
	// Spacious says that retention leaves room for much more history.
	Spacious bool
	// Peer is that of the Survey.
	Peer string
}

// Finding is what the scrub has seen of one branch.
type Finding struct {
	Branch record.Branch
	// Keys spans the positions under which the store has records.
	Keys record.Range
	// Read is the range that was verified, and Holes what it lacked.
	Read   record.Range
	Holes  record.Ranges
	Digest Digest
	// Differs is the range of the peer's digest, if our records do not match it.
	Differs record.Ranges
}

// ScrubDue reports whether the scrub should go on at the next tick, and not wait
// for its turn: one fault seldom comes alone.
func (n *Node) ScrubDue() bool { return n.scrubDue }

// Survey returns the next step of the scrub.
func (n *Node) Survey() Survey {
	s, chance := Survey{Informed: n.informed()}, record.Mix(n.beat, 0)>>8
	// Comparing can wait until the counters are right, but not for ever: a difference may be why they are not.
	calm := n.currency.filled && (!n.scrubDue || chance>>40&3 == 0)
	n.scrubDue = false
	differs := func(b *branch, k int) bool {
		d := b.copies[k].digest
		return d.Sum != 0 && d != b.digest && d.First > b.floor && d.Last <= b.delivered
	}
	checked := -1
	for i := 0; calm && i < len(n.peers) && checked < 0; i++ {
		k := int((chance>>1 + uint64(i)) % uint64(len(n.peers)))
		if slices.ContainsFunc(n.branches, func(b *branch) bool { return differs(b, k) }) {
			checked, s.Peer = k, n.others[k]
		}
	}
	for _, b := range n.branches {
		e := Surveyed{Extent: n.extent(b), Horizon: b.horizon(), Shared: b.floor}
		if k := chance >> 20 % uint64(len(n.peers)+1); k > 0 {
			e.Shared = max(b.floor, b.copies[k-1].floor)
		}
		if checked >= 0 && differs(b, checked) {
			e.Theirs = b.copies[checked].digest
		}
		s.Branches = append(s.Branches, e)
	}
	return s
}

// Scrubbed takes the findings of a scrub that ran while no commit did.
func (n *Node) Scrubbed(f Findings) {
	if !slices.EqualFunc(f.Counters, n.stored, Counters.Equal) {
		n.stored, n.saveDue = f.Counters, true
		n.repaired(RuleStoredCounters)
	}
	n.repairs[RuleStrayRecords] += uint64(f.Strays)
	n.scrubDue = n.scrubDue || f.Doubtful
	for _, found := range f.Branches {
		b, _ := n.find(found.Branch.Stream)
		if b == nil || !b.Equal(&found.Branch) {
			continue
		}
		n.believeStore(b, found.Keys)
		if f.Spacious {
			n.takeBack(b)
		}
		holes := b.holes
		if len(holes) < record.MaxRanges/2 {
			holes = holes.Without(found.Read) // in a full table they would only be joined again
		}
		for _, hole := range found.Holes.Within(record.Between(b.floor, b.delivered)) {
			holes = holes.With(hole)
		}
		n.setHoles(b, holes)
		b.digest = found.Digest
		if k, ok := n.index(f.Peer); ok && len(found.Differs) > 0 {
			// The store keeps the better of two versions. The peer checks our digest in turn.
			n.askForEpochs(k, b.Stream)
			n.want(k, b.Stream, found.Differs)
			if len(b.holes)+len(b.copies[k].holes) == 0 {
				n.repairs[RuleDivergence]++ // with no haste, so that the peer has time to see ours
			}
		}
	}
}

// believeStore widens a branch to the records that the store has, so that a wrong
// counter costs neither history nor the time to fetch it again.
func (n *Node) believeStore(b *branch, keys record.Range) {
	if keys.Empty() {
		return
	}
	if keys.First <= b.floor && b.floor > b.base() {
		b.floor = b.At(b.IndexAt(keys.First)).Base
		n.repaired(RuleStoredRecords)
	}
	if to := min(keys.Last, n.deliveredByPeers(b)); to > b.arrived() && b != n.openBranch() {
		n.jump(b, to)
		n.repaired(RuleStoredRecords)
	}
}

// takeBack lowers the floor toward that of the peers, which leaves a hole to
// fill. Each step doubles what we retain, so the last overshoots by little.
func (n *Node) takeBack(b *branch) {
	if b.floor == b.base() || b.canFill() {
		return
	}
	trimmed := record.Ranges{record.Between(b.base(), b.floor)}
	offered := trimmed.Without(b.gone(trimmed)...)
	if len(offered) == 0 {
		return
	}
	top, old := offered[len(offered)-1].Last, b.floor
	b.floor = max(top-min(top, max(b.delivered-b.floor, n.cfg.Window)), offered[0].First-1)
	n.noteHole(b, record.Between(b.floor, old))
	n.repaired(RuleTakeBack)
}
