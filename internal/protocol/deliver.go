package protocol

import (
	"slices"

	"github.com/urbcast/urbcast/internal/record"
)

// pacing reports whether peer k is in a branch's flow control: trusted, within
// retention, and making progress.
func (n *Node) pacing(k int, b *branch) bool {
	p := &n.peers[k]
	return p.trusted && p.linked() && !p.degraded && b.copies[k].idle < patience && b.heldBy(k) >= b.floor
}

// obsolete is the paper's minTxObsS: up to where retention may trim. Every member
// keeps what one in flow control lacks, as any origin's broadcasts push it out of every store.
func (n *Node) obsolete(b *branch) uint64 {
	least := b.delivered
	for k := range n.peers {
		if n.pacing(k, b) {
			least = min(least, b.heldBy(k))
		}
	}
	return least
}

// heldByTrusted returns the position up to which trusted ⊆ recBy. A member that
// returns is counted from when it has caught up.
func (n *Node) heldByTrusted(b *branch) uint64 {
	least := b.held
	for k := range b.copies {
		c := &b.copies[k]
		if c.inStep = n.pacing(k, b) && (c.inStep || b.heldBy(k) >= b.delivered); c.inStep {
			least = min(least, b.heldBy(k))
		}
	}
	return least
}

// heldByMajority returns the position up to which a majority is in recBy.
func (n *Node) heldByMajority(b *branch) uint64 {
	held := make([]uint64, 0, record.MaxMembers+1)
	if n.isMember() {
		held = append(held, b.held)
	}
	for k := range b.copies {
		if n.counts(&n.peers[k]) {
			held = append(held, b.heldBy(k))
		}
	}
	slices.Sort(held)
	if i := len(held) - n.members().Majority(); i >= 0 && n.election.Version > 0 && !n.election.astray {
		return held[i]
	}
	return 0
}

// stable returns up to where a branch may be delivered: we hold it, and either
// the quorum rule is met or a peer has found it met.
func (n *Node) stable(b *branch) uint64 {
	if b.delivered >= b.held {
		return b.delivered
	}
	var quorum uint64
	if n.cfg.TrustedQuorum {
		quorum = n.heldByTrusted(b)
	} else {
		quorum = n.heldByMajority(b)
	}
	return max(min(max(quorum, n.deliveredByPeers(b)), b.held), b.delivered)
}

// deliveredByPeers returns the most that a peer with our quorum rule, or a stricter one, has delivered.
func (n *Node) deliveredByPeers(b *branch) (most uint64) {
	for k := range b.copies {
		if n.cfg.TrustedQuorum || !n.peers[k].settings.TrustedQuorum {
			most = max(most, b.copies[k].delivered)
		}
	}
	return most
}

// deliver is the paper's delivery line. A record is delivered exactly when the
// one counter has passed it, so there is no flag that could disagree.
func (n *Node) deliver(b *branch) {
	for stable := n.stable(b); len(b.buffer) > 0; b.buffer[0], b.buffer = nil, b.buffer[1:] {
		r := b.buffer[0]
		if r.Last <= b.delivered {
			continue
		}
		if r.Last > stable || slices.ContainsFunc(r.After, n.isUnstable) || b.delivered == b.base() && n.isUnstable(b.Prev()) {
			return
		}
		b.delivered, b.chain = r.Last, r.Chain()
		n.output.Delivered = append(n.output.Delivered, r)
		n.output.Changed = true
	}
}

// isUnstable reports whether we hold a position and cannot deliver it yet. Whoever
// holds a record holds its past, so a record waits only for the news of that.
func (n *Node) isUnstable(p record.Position) bool {
	b := n.locate(p)
	return b != nil && p.Seq > b.delivered && p.Seq <= b.held && p.Seq > n.stable(b)
}
