package protocol

import (
	"slices"

	"github.com/urbcast/urbcast/internal/record"
)

// pacing reports whether peer k is in a stream's flow control: trusted, within
// the window, and making progress. It is derived, so a member that returns is
// counted again exactly when it has caught up.
func (n *Node) pacing(k int, s *stream) bool {
	p := &n.peers[k]
	return p.trusted && p.linked() && !p.degraded && s.copies[k].idle < patience && s.heldBy(k) >= s.obsolete
}

// heldByPacing returns the position up to which trusted ⊆ recBy.
func (n *Node) heldByPacing(s *stream) uint64 {
	least := s.held
	for k := range n.peers {
		if n.pacing(k, s) {
			least = min(least, s.heldBy(k))
		}
	}
	return least
}

// heldByMajority returns the position up to which a majority is in recBy.
func (n *Node) heldByMajority(s *stream) uint64 {
	held := make([]uint64, 0, record.MaxMembers+1)
	if len(n.others) < len(n.cfg.Members) {
		held = append(held, s.held)
	}
	for k := range s.copies {
		held = append(held, s.heldBy(k))
	}
	slices.Sort(held)
	return held[len(held)-n.cfg.majority()]
}

// stable returns up to where a stream may be delivered: we hold it, and either
// the quorum rule is met or a peer has found it met.
func (n *Node) stable(s *stream) uint64 {
	var quorum uint64
	if n.cfg.TrustedQuorum {
		quorum = n.heldByPacing(s)
	} else {
		quorum = n.heldByMajority(s)
	}
	for k := range s.copies {
		if n.cfg.TrustedQuorum || !n.peers[k].settings.TrustedQuorum {
			quorum = max(quorum, s.copies[k].delivered)
		}
	}
	return min(quorum, s.held)
}

// deliverAll delivers until no stream can go on.
func (n *Node) deliverAll() {
	for again := true; again; {
		again = false
		for s := range n.streams {
			again = n.deliver(s) || again
		}
	}
}

// deliver is the paper's delivery line. A record is delivered exactly when the
// one counter has passed it, so there is no flag that could disagree.
func (n *Node) deliver(s *stream) (progress bool) {
	if s.delivered >= s.held {
		return false
	}
	stable := n.stable(s)
	for _, r := range s.after(s.delivered) {
		if r.Last <= s.delivered || r.Last > stable || !n.mayPass(s, r) {
			break
		}
		n.pass(s, r)
		progress = true
	}
	return progress
}

func (n *Node) pass(s *stream, r *record.Record) {
	s.delivered = r.Last
	n.output.Delivered = append(n.output.Delivered, r)
	n.output.Changed = true
}

// markObsolete advances the paper's rxObsS and trims the buffer. The origin
// decides while it can, since its flow control is what bounds the rest.
func (n *Node) markObsolete(s *stream) {
	own := s == n.ownStream()
	if s.obsolete < s.delivered {
		var mark uint64
		if k, live := n.liveOrigin(s); live {
			mark = s.copies[k].obsolete
		} else if mark = n.heldByPacing(s); !own {
			for k := range s.copies {
				mark = max(mark, s.copies[k].obsolete)
			}
		}
		s.obsolete = max(s.obsolete, min(mark, s.delivered))
	}
	if own {
		s.release(s.obsolete)
	} else {
		s.release(s.delivered)
		n.takeEarly(s)
	}
}

// liveOrigin returns the peer that broadcasts in a stream, if it is linked.
func (n *Node) liveOrigin(s *stream) (int, bool) {
	k, ok := n.index(s.id.Origin)
	return k, ok && n.peers[k].linked() && s.copies[k].open
}
