package protocol

import (
	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
)

// shownHead is the head that peers are told. A crash undoes what we have not
// committed of our own records, so no one may know of those, or of their epoch.
func (n *Node) shownHead(b *branch) uint64 {
	if b == n.openBranch() {
		return b.held
	}
	return b.head()
}

// isShown reports whether we have anything of a branch, or want it.
func (n *Node) isShown(b *branch) bool { return n.shownHead(b) > b.base() || b.horizon() > b.head() }

// isOpen reports whether we broadcast in a branch, in an epoch that peers may know.
func (n *Node) isOpen(b *branch) bool { return b == n.openBranch() && b.held > b.Last().Base }

// report describes our copy of a branch. It names the epoch at the head, which
// implies the others; with whole it lists them too.
func (n *Node) report(b *branch, whole bool) *gen.Report {
	head := n.shownHead(b)
	r := &gen.Report{
		Origin: b.origin(), Epoch: b.Stream.Epoch, Lineage: b.Lineage.Proto(),
		Floor: b.floor, Delivered: b.delivered, Held: b.held, Head: head, Waiting: b.arrived() - b.head(),
		Chain: b.chainAt(b.held), Holes: b.holes.Proto(), Open: n.isOpen(b), Source: b.source,
	}
	if last := b.IndexAt(head); last > 0 {
		r.LastEpoch, r.LastBase, r.LastPrev = b.At(last).Number, b.At(last).Base, b.At(last).Number-b.At(last-1).Number
		if whole {
			r.Later = (&record.Branch{Stream: b.Stream, Lineage: b.Lineage, Later: b.Later[:last]}).LaterProto()
		}
	}
	return r
}

// takeReport notes what peer k has of a branch.
func (n *Node) takeReport(k int, pb *gen.Report, gossip bool) {
	r := report{
		floor: pb.Floor, delivered: pb.Delivered, held: pb.Held, head: pb.Head, given: true, open: pb.Open,
		fromUs: pb.Source == n.cfg.Self || pb.Source == "" && pb.Origin == n.cfg.Self,
		digest: Digest{record.Range{First: pb.Digest.GetFirst(), Last: pb.Digest.GetLast()}, pb.Digest.GetSum()},
	}
	if orderPositions(&r.head, &r.held, &r.delivered, &r.floor) {
		n.repaired(RuleBadReport)
	}
	r.arrived = r.head + min(pb.Waiting, record.MaxSeq-r.head)
	r.holes = record.RangesOf(pb.Holes).Within(record.Between(r.floor, r.delivered))
	first, last := n.placeReport(k, pb, r)
	if last == nil {
		return
	}
	if n.peers[k].degraded {
		r.head = r.held // the rest may never be written
	}
	if last == n.openBranch() && r.held > max(last.Last().Base, last.delivered) {
		// The acknowledgment must be for our records, not for others under their names.
		if chain := last.chainAt(r.held); chain != 0 && pb.Chain != 0 && chain != pb.Chain {
			n.leaveEpoch()
		}
	}
	// The peer may not know yet of a split in what it takes for one branch.
	for b := last; ; b = n.locate(b.Prev()) {
		n.noteReport(k, b, r, gossip)
		if b == first {
			return
		}
		r = r.upTo(b.Lineage.PrevSeq)
	}
}

// placeReport learns the epochs that a report names. It returns our branches that
// have its first epoch and its head, or nil.
func (n *Node) placeReport(k int, pb *gen.Report, r report) (first, last *branch) {
	theirs := record.BranchOf(record.Stream{Origin: pb.Origin, Epoch: pb.Epoch}, pb.Lineage, pb.Later)
	if known, _ := n.find(theirs.Stream); known == nil {
		if r.head <= theirs.Lineage.Base || r.floor == r.head && len(n.of(pb.Origin)) >= manyBranches {
			return nil, nil
		}
	}
	if first = n.learn(theirs.Stream, theirs.Lineage, true); first == nil {
		return nil, nil
	}
	// Only corruption makes members differ on a tag. The highest wins.
	first.Lineage.Tag = max(first.Lineage.Tag, theirs.Lineage.Tag)
	theirs.Lineage.Tag = first.Lineage.Tag
	for i := 1; i < theirs.Len(); i++ {
		n.learn(theirs.StreamAt(i), theirs.LineageAt(i), false)
	}
	tip := theirs.Stream
	if pb.LastEpoch != 0 {
		tip.Epoch = pb.LastEpoch
		base := min(pb.LastBase, record.MaxSeq)
		l := record.Lineage{Base: base, PrevEpoch: tip.Epoch - pb.LastPrev, PrevSeq: base, Tag: first.Lineage.Tag}
		if n.learn(tip, l, false) == nil {
			n.peers[k].puzzling = n.hasRoomFor(tip.Origin)
			n.askForEpochs(k, tip)
			return nil, nil
		}
	}
	if last = n.learnPosition(record.Position{Stream: tip, Seq: r.head}); last == nil || n.descends(last, first) {
		return first, last
	}
	// We disagree on what lies between, so the last epoch goes its own way. The
	// peer's list shows where we part, which spares a round trip for each epoch.
	n.peers[k].puzzling = n.hasRoomFor(tip.Origin)
	n.askForEpochs(k, theirs.Stream)
	if i, _ := last.Index(tip); i > 0 {
		last = n.split(last, i)
	}
	return last, last
}

// descends reports whether b is another branch or carries its sequence numbers on.
func (n *Node) descends(b, from *branch) bool {
	for b != from {
		parent := n.locate(b.Prev())
		if parent == nil || b.Lineage.PrevSeq != b.base() || parent.base() >= b.base() {
			return false
		}
		b = parent
	}
	return true
}

func (n *Node) noteReport(k int, b *branch, r report, gossip bool) {
	c := &b.copies[k]
	if c.given && (r.head < c.head || r.held < c.held) {
		return // an overtaken acknowledgment is old news
	}
	if gossip {
		r.gossiped = r.held
	} else {
		r.gossiped, r.digest = c.gossiped, c.digest
	}
	if r.held > c.lastHeld {
		c.idle = 0
	}
	if len(r.holes) > 0 || len(b.holes) > 0 {
		n.output.Changed = true // what is gone may have changed
	}
	c.report, c.lastHeld = r, r.held
	n.acknowledged(k, c)
}
