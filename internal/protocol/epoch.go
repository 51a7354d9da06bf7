package protocol

import (
	"time"

	"github.com/urbcast/urbcast/internal/record"
)

// After a start a member cannot tell a crash from a disk that was replaced by an
// old copy, or by none. So it goes on in its epoch only if no message of its own
// can be hidden from it. Otherwise it opens an epoch that it cannot have used.

// vouchedFor reports whether the members' reports show all that we have ever
// broadcast. Under the trusted rule they cannot: a message may have been
// delivered from our disk alone.
func (n *Node) vouchedFor() bool { return n.allLinked() && n.canBeVouchedFor() }

func (n *Node) canBeVouchedFor() bool { return !n.cfg.TrustedQuorum || len(n.others) == 0 }

// abandon gives up resuming our newest stream, for good. Otherwise a shorter
// member list would one day pass for the word of all. A stream with messages in
// flight is spared, since their fate would become unknown.
func (n *Node) abandon() {
	if s := n.newestOwn(); s != nil && !n.open && s.delivered >= s.head() {
		s.forked = true
	}
}

// resume reopens our newest stream once every member has said how much of it it
// has, and we have all of that.
func (n *Node) resume() {
	s := n.newestOwn()
	if n.open || s == nil || s.forked || !n.vouchedFor() || !n.drained() {
		return
	}
	n.origin(n.cfg.Self).setAnchor(s.id.Epoch)
	if s == n.newestOwn() {
		s.obsolete = s.delivered
		n.open = true
	}
}

// openFreshEpoch opens an epoch after all of ours that we know, and, by the
// clock, after any that we have forgotten.
func (n *Node) openFreshEpoch(now time.Time, count uint64) *stream {
	epoch, last := uint64(now.UnixMilli()), n.newestOwn()
	switch {
	case last == nil && n.vouchedFor():
		epoch = 0
	case last != nil && epoch-last.id.Epoch-1 >= EpochLead-1:
		// The clock is not ahead of that epoch, so chance must keep us apart.
		epoch = last.id.Epoch + 1 + n.beat%(1<<30)
	}
	return n.openEpoch(epoch, count, now)
}

// restartCounter is the paper's two-phase restart, for the one counter that has
// reached its limit. In phase A, while it returns nil, no message is added and
// those in flight become obsolete. In phase B the next epoch opens at 1: its
// first record names the end of the old one, and is delivered, like any other,
// when a quorum holds it.
func (n *Node) restartCounter(s *stream, count uint64, now time.Time) *stream {
	if s.obsolete < s.head() {
		return nil
	}
	n.repaired(RuleCounterLimit)
	return n.openEpoch(s.id.Epoch+1, count, now)
}

// openEpoch opens a stream after our last message. Sequence numbers carry on if
// count more of them fit.
func (n *Node) openEpoch(epoch, count uint64, now time.Time) *stream {
	o := n.origin(n.cfg.Self)
	if o == nil {
		o = n.addOrigin(n.cfg.Self, epoch)
	}
	l := record.Lineage{Tag: uint32(n.beat + uint64(now.UnixMicro()))}
	for _, s := range o.streams {
		if s.head() > s.lineage.Base {
			l.PrevEpoch, l.PrevSeq = s.id.Epoch, s.head()
		}
	}
	if l.PrevSeq <= n.cfg.SeqLimit-count {
		l.Base = l.PrevSeq
	}
	// Moving the anchor can bring a corrupted epoch round the circle, ahead of ours.
	for o.setAnchor(epoch); len(o.streams) > 0 && o.rank(n.newestOwn().id.Epoch) >= o.rank(epoch); o.setAnchor(epoch) {
		epoch = n.newestOwn().id.Epoch + 1
	}
	s := n.newStream(record.Stream{Origin: n.cfg.Self, Epoch: epoch}, l)
	o.streams = append(o.streams, s)
	n.retire(o)
	n.open = true
	return s
}

// guardOwnStream leaves the open stream if it is not the one we opened, if it has
// forked, or if a peer has more of it than we wrote. Messages added to such a
// stream could be taken for copies of others.
func (n *Node) guardOwnStream() {
	s := n.ownStream()
	if s == nil {
		n.open = false
		return
	}
	if s.forked || s.horizon() > s.head() || n.origin(n.cfg.Self).anchor != s.id.Epoch {
		s.forked = true
		n.closeOwnStream()
		n.repaired(RuleOwnStream)
	}
}

// closeOwnStream stops broadcasts until resume or openFreshEpoch allows them.
func (n *Node) closeOwnStream() { n.open = false }
