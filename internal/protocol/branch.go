package protocol

import (
	"github.com/urbcast/urbcast/internal/record"
)

// branch is this member's copy of a run of one origin's epochs. Its positions keep the order
//
//	base() ≤ floor ≤ delivered ≤ held ≤ head()
type branch struct {
	record.Branch

	floor     uint64 // retention has removed everything up to here
	delivered uint64 // the paper's next, less one
	held      uint64 // durable: we are in recBy up to here
	// holes is what the store lacks between floor and delivered.
	holes record.Ranges

	// buffer holds the records after delivered, with none missing.
	buffer []*record.Record
	// chain is the chain value at delivered, or 0 if it is not known.
	chain uint64
	// early holds records that came before their turn, in order.
	early []*record.Record

	// copies holds each peer's last report: the paper's recBy and txObsS.
	copies []replica
	// ackDue has a bit for each peer that is owed our report.
	ackDue uint64

	// source is the member that sends us the records after head; empty is the origin.
	source string
	// stalled counts the ticks in which a peer held more and nothing arrived,
	// and lagging those in which a peer had delivered more.
	stalled, lagging uint8

	mending mending
	// digest sums what the scrub read last.
	digest Digest
	// targets holds the position that each kind of wait is for.
	targets [numWaits]uint64
}

// replica is what we know of a peer's copy of a branch.
type replica struct {
	report
	progress
	// lastHeld outlives the report, to show the lag of a silent member. No rule reads it.
	lastHeld uint64
}

// report is what a linked peer has said of its copy. The zero value says nothing.
type report struct {
	floor, delivered, held, head uint64
	// arrived is head and the records that wait there for their dependencies.
	arrived uint64
	// gossiped is what held was in its last GOSSIP, which showed its other branches too.
	gossiped uint64
	holes    record.Ranges
	digest   Digest
	// given says that there is a report, open that the peer broadcasts in the
	// branch, and fromUs that we are its source.
	given, open, fromUs bool
}

// has returns the part of a set that the peer has on disk.
func (r *report) has(set record.Ranges) record.Ranges {
	if !r.hasAny(set) {
		return nil
	}
	return set.Within(record.Between(r.floor, r.held)).Without(r.holes...)
}

// hasAny reports whether there is such a part.
func (r *report) hasAny(set record.Ranges) bool {
	holes, span := r.holes, record.Between(r.floor, r.held)
	for _, part := range set {
		if part = part.Within(span); part.Empty() {
			continue
		}
		for len(holes) > 0 && holes[0].Last < part.Last {
			holes = holes[1:]
		}
		if len(holes) == 0 || holes[0].First > part.First {
			return true
		}
	}
	return false
}

// lacksUpTo returns the end of what the peer has passed and does not have, from
// the position after seq on. It returns seq if there is no such thing.
func (r *report) lacksUpTo(seq uint64) uint64 {
	seq = max(seq, r.floor)
	if hole, ok := r.holes.Covering(seq + 1); ok {
		return hole.Last
	}
	return seq
}

func (n *Node) newBranch(epochs record.Branch) *branch {
	base := epochs.Lineage.Base
	return &branch{Branch: epochs, copies: make([]replica, len(n.others)), floor: base, delivered: base, held: base}
}

func (b *branch) origin() string { return b.Stream.Origin }

// base returns the position before the first message.
func (b *branch) base() uint64 { return b.Lineage.Base }

// head returns the last position in the buffer: the paper's maxSeq, and in our
// own branch its seq.
func (b *branch) head() uint64 {
	if len(b.buffer) == 0 {
		return b.delivered
	}
	return max(b.delivered, b.buffer[len(b.buffer)-1].Last)
}

// arrived returns head and the early records that follow it with none missing.
func (b *branch) arrived() uint64 {
	last := b.head()
	for _, r := range b.early {
		if r.First-1 > last {
			break
		}
		last = max(last, r.Last)
	}
	return last
}

// horizon returns the last position that we or a linked member have.
func (b *branch) horizon() uint64 {
	far := b.head()
	for k := range b.copies {
		far = max(far, b.copies[k].head)
	}
	return far
}

// isOpenElsewhere reports whether a peer broadcasts in the branch.
func (b *branch) isOpenElsewhere() bool {
	for k := range b.copies {
		if b.copies[k].open {
			return true
		}
	}
	return false
}

// heldBy returns up to where peer k is in recBy.
func (b *branch) heldBy(k int) uint64 { return max(b.copies[k].held, b.base()) }

// fits reports whether a record has its place in the branch.
func (b *branch) fits(r *record.Record) bool {
	return r.Last > b.base() && b.Position(r.Last).Stream == r.Stream
}

// after returns the buffered records that end after seq.
func (b *branch) after(seq uint64) []*record.Record {
	return b.buffer[record.Search(b.buffer, min(seq, record.MaxSeq)+1):]
}

// chainAt returns the chain value at seq, or 0 if the buffer does not tell.
func (b *branch) chainAt(seq uint64) uint64 {
	if seq == b.delivered {
		return b.chain
	}
	if i := record.Search(b.buffer, seq); i < len(b.buffer) && b.buffer[i].Last == seq {
		return b.buffer[i].Chain()
	}
	return 0
}

// ageBranch runs a branch's timers for one tick.
func (n *Node) ageBranch(b *branch) {
	// A source whose GOSSIP is late is busy with a large frame.
	source, linked := n.sourceOf(b)
	busy := linked && n.beat-n.peers[source].echo > patience/2
	b.stalled = count(b.stalled, maxStall, b.horizon() > b.arrived() && len(b.early) == 0 && !busy)
	b.lagging = count(b.lagging, grace, n.deliveredByPeers(b) > b.head())
	for k := range b.copies {
		c := &b.copies[k]
		// On a slow link one MSG can take long, and the peer echoes nothing later meanwhile.
		if receiving := len(c.flights) > 0 && !n.hasEchoed(k, c.flights[0].beat, 1); !receiving {
			c.idle = count(c.idle, patience, b.heldBy(k) < b.held)
		}
		c.reading -= min(c.reading, 1)
	}
}

// count advances a timer up to its limit while a condition holds, and otherwise resets it.
func count(timer, limit uint8, holds bool) uint8 {
	if !holds {
		return 0
	}
	return min(timer, limit-1) + 1
}
