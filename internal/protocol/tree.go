package protocol

import (
	"cmp"
	"slices"
	"sort"

	"github.com/urbcast/urbcast/internal/record"
)

// Each epoch names the position that it follows, so an origin's epochs form a
// tree. We keep it as few branches as we can: an epoch joins the branch that it
// continues, and is split off again if that turns out to have a tail which the
// origin forgot. Records are stored by epoch, so a split moves none. Members
// split wherever a peer has, and so come to have the same branches.

func byName(a, b *branch) int {
	return cmp.Or(cmp.Compare(a.origin(), b.origin()), cmp.Compare(a.Stream.Epoch, b.Stream.Epoch))
}

// of returns the branches of one origin.
func (n *Node) of(origin string) []*branch {
	from := n.firstOf(origin)
	to := from
	for to < len(n.branches) && n.branches[to].origin() == origin {
		to++
	}
	return n.branches[from:to]
}

func (n *Node) firstOf(origin string) int {
	return sort.Search(len(n.branches), func(i int) bool { return n.branches[i].origin() >= origin })
}

// find returns the branch that has an epoch, and the epoch's index in it.
func (n *Node) find(s record.Stream) (*branch, int) {
	for at := n.firstOf(s.Origin); at < len(n.branches) && n.branches[at].origin() == s.Origin; at++ {
		if i, ok := n.branches[at].Index(s); ok {
			return n.branches[at], i
		}
	}
	return nil, 0
}

// locate returns the branch that has a position.
func (n *Node) locate(p record.Position) *branch {
	if b, i := n.find(p.Stream); b != nil && p.Seq <= b.End(i) {
		return b
	}
	return nil
}

// learn files an epoch, and returns its branch. With first it must begin one. It
// returns nil if the epoch follows one that we do not know, or there is no room.
func (n *Node) learn(s record.Stream, l record.Lineage, first bool) *branch {
	if b, i := n.find(s); b != nil {
		// Only corruption makes members differ on a lineage. The lowest base wins.
		if i > 0 && (first || l.Base != b.At(i).Base || l.PrevEpoch != b.At(i-1).Number) {
			b, i = n.split(b, i), 0
		}
		if i == 0 {
			b.Lineage.Base = min(b.base(), l.Base)
			n.learnPosition(b.Prev())
		}
		return b
	}
	if !first && l.PrevSeq > 0 {
		parent := n.learnPosition(l.Prev(s))
		if parent == nil {
			return nil
		}
		if parent.Continues(s.Epoch, l) && parent.horizon() <= l.Base {
			parent.Later = append(parent.Later, record.Epoch{Number: s.Epoch, Base: l.Base})
			return parent
		}
	}
	if !n.hasRoomFor(s.Origin) {
		return nil
	}
	return n.insert(n.newBranch(record.Branch{Stream: s, Lineage: l}))
}

// learnPosition notes that a position of a known epoch exists, and returns its branch.
func (n *Node) learnPosition(p record.Position) *branch {
	b, i := n.find(p.Stream)
	if b != nil && i+1 < b.Len() && p.Seq > b.End(i) {
		n.split(b, i+1)
	}
	return b
}

func (n *Node) hasRoomFor(origin string) bool {
	if known := len(n.of(origin)); known > 0 {
		return origin == n.cfg.Self || known < record.MaxBranches && len(n.branches) < record.MaxAllBranches
	}
	// The last places are kept for members.
	return record.ValidName(origin) && (n.members().Has(origin) || n.countOrigins() < record.MaxOrigins-record.MaxMembers)
}

func (n *Node) countOrigins() (count int) {
	for i, b := range n.branches {
		if i == 0 || b.origin() != n.branches[i-1].origin() {
			count++
		}
	}
	return count
}

func (n *Node) insert(b *branch) *branch {
	i, _ := slices.BinarySearchFunc(n.branches, b, byName)
	n.branches = slices.Insert(n.branches, i, b)
	b.ackDue = ^uint64(0)
	n.output.Changed = true
	return b
}

// split makes the epochs of b from i on a branch of their own, and returns that.
func (n *Node) split(b *branch, i int) *branch {
	front, back := b.Cut(i)
	rest, cut := n.newBranch(back), back.Lineage.Base
	divide := func(here, there *uint64) { *here, *there = min(*here, cut), max(*here, cut) }
	divide(&b.floor, &rest.floor)
	divide(&b.delivered, &rest.delivered)
	divide(&b.held, &rest.held)
	for w := range b.targets {
		divide(&b.targets[w], &rest.targets[w])
	}
	b.holes, rest.holes = b.holes.Within(record.Between(0, cut)), b.holes.Within(record.Between(cut, record.MaxSeq))
	at := record.Search(b.buffer, cut+1)
	b.buffer, rest.buffer = slices.Clip(b.buffer[:at]), b.buffer[at:]
	b.Branch, b.chain, b.early, b.mending, b.digest = front, 0, nil, mending{}, Digest{}
	for k := range b.copies {
		c := &b.copies[k]
		if c.head > cut {
			rest.copies[k].report = c.report
		}
		*c = replica{report: c.upTo(cut)}
	}
	b.ackDue = ^uint64(0)
	n.repaired(RuleBranch)
	return n.insert(rest)
}

// upTo returns what a report says of the positions up to a limit.
func (r report) upTo(limit uint64) report {
	if r.head <= limit {
		r.arrived = min(r.arrived, limit)
		return r
	}
	return report{
		floor: min(r.floor, limit), delivered: min(r.delivered, limit), held: min(r.held, limit), head: limit, arrived: limit,
		gossiped: min(r.gossiped, limit), holes: r.holes.Within(record.Between(0, limit)), given: true,
	}
}

// prune forgets the epochs in which no one has anything. Of an origin with many
// branches it also forgets those that retention has emptied, the oldest first.
func (n *Node) prune() {
	var origin string
	var excess int
	var kept []*branch
	for _, b := range n.branches {
		if b.origin() != origin {
			origin, excess = b.origin(), len(n.of(b.origin()))-manyBranches
		}
		horizon := b.horizon()
		b.dropEpochsAfter(horizon)
		if horizon == b.base() || excess > 0 && b.isEmptyEverywhere() && b != n.latestOwn() {
			excess--
			continue
		}
		kept = append(kept, b)
	}
	n.branches = kept
}

func (b *branch) dropEpochsAfter(seq uint64) {
	if last := b.IndexAt(seq); last < len(b.Later) {
		b.Later = slices.Clip(b.Later[:last])
	}
}

func (b *branch) isEmptyEverywhere() bool {
	return b.floor == b.horizon() && !slices.ContainsFunc(b.copies, func(c replica) bool { return c.floor < c.head })
}
