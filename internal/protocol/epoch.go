package protocol

import (
	"math"
	"slices"
	"time"

	"github.com/urbcast/urbcast/internal/record"
)

// After a start a member cannot tell a crash from a disk that was replaced by an
// old copy, or by none. So it never adds to an epoch that it finds: its first
// broadcast opens a new one, at the end of all that it can learn of its log.

const (
	// A first epoch is one of firstEpochs numbers, and a later one of the
	// epochStep that follow the highest known. Both keep it below 2⁵³, which
	// JavaScript holds exactly, for some millions of starts.
	firstEpochs = 1 << 44
	epochStep   = 1 << 32
	// lastEpoch is the highest epoch that another can follow.
	lastEpoch = math.MaxUint64 - 2*epochStep
)

// openBranch returns the branch that we broadcast in, if an epoch is open.
func (n *Node) openBranch() *branch {
	if n.epoch == 0 {
		return nil
	}
	if b, i := n.find(record.Stream{Origin: n.cfg.Self, Epoch: n.epoch}); b != nil && i == b.Len()-1 {
		return b
	}
	return nil
}

// latestOwn returns the branch that we broadcast in, or would go on from.
func (n *Node) latestOwn() (latest *branch) {
	if b := n.openBranch(); b != nil {
		return b
	}
	var highest uint64
	for _, b := range n.of(n.cfg.Self) {
		if number := b.Position(b.head()).Stream.Epoch; b.head() > b.base() && number <= lastEpoch && number >= highest {
			latest, highest = b, number
		}
	}
	return latest
}

// hasOwnLog reports whether we have all that any linked member has of our own messages.
func (n *Node) hasOwnLog() bool {
	return !slices.ContainsFunc(n.of(n.cfg.Self), func(b *branch) bool { return b.head() < b.horizon() })
}

// openEpoch opens an epoch after the end of b, which may be nil, with room for
// count messages. It returns nil if b must drain first.
//
// At the limit of the sequence numbers this is the paper's two-phase restart, for
// one counter. In phase A no message is added until all are delivered. In phase B
// a branch opens at 1, which names the end of the old one.
func (n *Node) openEpoch(b *branch, count uint64, now time.Time) *branch {
	// The clock only adds to the chance, for a machine that is resumed twice from one snapshot.
	chance := record.Mix(record.Mix(n.beat, n.epoch^n.spoilt), uint64(now.UnixNano()))
	s := record.Stream{Origin: n.cfg.Self, Epoch: record.MinEpoch + chance%firstEpochs}
	l := record.Lineage{Tag: uint32(record.Mix(chance, 1))}
	if b != nil {
		s.Epoch = max(min(b.Last().Number, lastEpoch), record.MinEpoch) + 1 + chance%epochStep
		b.dropEpochsAfter(b.head())
		l.PrevEpoch, l.PrevSeq = b.Last().Number, b.head()
		fits := b.head() <= n.cfg.SeqLimit-count
		if fits {
			l.Base = b.head()
		}
		if fits && b.Len() < record.MaxEpochs {
			l.Tag = b.Lineage.Tag
		} else if b.delivered < b.head() {
			return nil
		} else {
			n.repaired(RuleCounterLimit)
		}
	}
	n.epoch = 0
	if known, _ := n.find(s); known != nil || n.Obstacle() != NoObstacle {
		return nil
	}
	n.epoch = s.Epoch
	return n.learn(s, l, false)
}

// guardOwnEpoch leaves the open epoch if a peer has more of it than we wrote.
// Messages added to it could be taken for copies of others.
func (n *Node) guardOwnEpoch() {
	if b := n.openBranch(); n.epoch != 0 && (b == nil || b.horizon() > b.head() || n.epoch == n.spoilt) {
		n.leaveEpoch()
	}
}

// leaveEpoch closes the open epoch, and makes the fate of what is in flight unknown.
func (n *Node) leaveEpoch() {
	n.epoch, n.spoilt = 0, n.epoch
	n.repaired(RuleOwnEpoch)
}
