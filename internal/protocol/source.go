package protocol

import "github.com/urbcast/urbcast/internal/record"

// A member takes each branch from one source, which its reports name. That is the
// origin unless the origin is away or has lost it. So a payload is copied n − 1
// times, and first sending, retransmission, relay and catch-up are one mechanism.

// sourceOf returns the peer that is a branch's source, if it is linked.
func (n *Node) sourceOf(b *branch) (int, bool) {
	name := b.source
	if name == "" {
		name = b.origin()
	}
	k, ok := n.index(name)
	return k, ok && n.peers[k].linked()
}

// chooseSource keeps a source while it has more to give, and otherwise takes the
// origin or a member that has more.
func (n *Node) chooseSource(b *branch) {
	head := b.head()
	if b.source == "" && b.horizon() <= head {
		return
	}
	offers := func(k int) bool { return b.copies[k].held > head }
	current, linked := n.sourceOf(b)
	stalled := b.stalled >= maxStall
	if linked && offers(current) && !stalled {
		return
	}
	origin, known := n.index(b.origin())
	present := known && n.peers[origin].linked()
	if known && !present && n.peers[origin].heard() && n.uptime < grace {
		return // it is about to be linked, and to send
	}
	choice := -1
	if present && !stalled && (offers(origin) || b.copies[origin].open) {
		choice = origin
	} else {
		// Members begin at different peers, so that they spread out.
		start, _ := n.index(n.cfg.Self)
		if linked {
			start = current + 1
		}
		for i := range n.peers {
			if k := (start + i) % len(n.peers); offers(k) && (choice < 0 || b.copies[k].lacksUpTo(head) < b.copies[choice].lacksUpTo(head)) {
				choice = k
			}
		}
	}
	source := b.source
	switch {
	case choice >= 0 && n.others[choice] != b.origin():
		source = n.others[choice]
	case choice >= 0 || present || !linked:
		source = ""
	}
	if source != b.source || stalled {
		b.source, b.stalled = source, 0
		if linked {
			b.ackDue |= 1 << current
		}
		if k, ok := n.sourceOf(b); ok {
			b.ackDue |= 1 << k
		}
	}
}

// skip passes over what the source has delivered and does not have. That leaves a
// hole, which is filled if another member has it, and is otherwise a gap.
func (n *Node) skip(b *branch) bool {
	if b.horizon() <= b.head() || b == n.openBranch() {
		return false
	}
	to := n.refillsInBackground(b)
	if k, ok := n.sourceOf(b); ok && b.held == b.head() {
		to = max(to, min(b.copies[k].lacksUpTo(b.head()), n.deliveredByPeers(b)))
	}
	if to <= b.head() || !n.mayGoOn(b, nil) {
		return false
	}
	b.holes = b.holes.With(record.Between(b.held, to)).Bounded()
	n.jump(b, to)
	n.repaired(RuleSkip)
	return true
}

// refillsInBackground returns how much of our own log we need not wait for before
// we broadcast again, once it has proved long: what a peer has delivered.
func (n *Node) refillsInBackground(b *branch) uint64 {
	if b.origin() != n.cfg.Self || b.lagging < grace {
		return 0
	}
	return n.deliveredByPeers(b)
}

// jump moves a branch on to a position that a peer has delivered.
func (n *Node) jump(b *branch, to uint64) {
	for _, r := range b.buffer {
		if r.Last <= b.held {
			n.output.Delivered = append(n.output.Delivered, r)
		}
	}
	b.delivered, b.held, b.buffer, b.chain = to, to, nil, 0
	n.acknowledge(b)
	n.output.Changed = true
}
