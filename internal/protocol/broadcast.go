package protocol

import (
	"slices"
	"time"

	"github.com/urbcast/urbcast/internal/record"
)

// Obstacle is why a member cannot broadcast.
type Obstacle uint8

// The obstacles.
const (
	// NoObstacle: the member can broadcast. Its window may still be full.
	NoObstacle Obstacle = iota
	// Removed: it is not in the member list in force.
	Removed
	// Degraded: it cannot write to its store.
	Degraded
	// NoQuorum: it is not linked to a majority that can write.
	NoQuorum
	// Learning: it is finding out, or fetching, what it broadcast before.
	Learning
	// Branched: its log has too many branches that retention has not emptied.
	Branched
	// Astray: the list that it was given is more than one name from the cluster's.
	Astray
)

// Obstacle returns why the member cannot broadcast now.
func (n *Node) Obstacle() Obstacle {
	switch {
	case !n.isMember():
		return Removed
	case n.degraded:
		return Degraded
	case n.isAstray():
		return Astray
	case !n.cfg.TrustedQuorum && n.Writers() < n.members().Majority():
		return NoQuorum
	case n.openBranch() != nil:
		return NoObstacle
	case !n.informed() || !n.hasOwnLog():
		return Learning
	case len(n.of(n.cfg.Self)) >= tooManyBranches:
		return Branched
	}
	return NoObstacle
}

// Writers counts the members that are linked and can write, this one included.
func (n *Node) Writers() int {
	return n.countLinked(func(p *peer) bool { return !p.degraded && (n.cfg.TrustedQuorum || hasList(p)) })
}

// Used returns how much of the window our own messages take.
func (n *Node) Used() Load {
	if b := n.openBranch(); b != nil {
		return loadOf(b.buffer)
	}
	return Load{}
}

// Room returns what is left of the window. A slow member paces us only while
// retention waits for it.
func (n *Node) Room() Load {
	if n.pinned.Seq != 0 {
		return Load{}
	}
	used, all := n.Used(), n.cfg.window()
	return Load{all.Messages - min(used.Messages, all.Messages), all.Bytes - min(used.Bytes, all.Bytes), all.Records - min(used.Records, all.Records)}
}

// Broadcast is the paper's urbBroadcast, for a pack of at most MaxPack messages.
// It returns nil, and keeps nothing, if the pack must wait: for an obstacle, for
// room in the window, or for a branch to drain.
func (n *Node) Broadcast(pack *record.Pack, causal bool, now time.Time) *record.Record {
	if n.Obstacle() != NoObstacle {
		return nil
	}
	count, b := uint64(pack.Count()), n.latestOwn()
	if b != nil {
		if used := loadOf(b.buffer); used.Messages+count > n.cfg.Window || used.Reaches(n.cfg.window()) {
			return nil
		}
	}
	if b == nil || b != n.openBranch() || b.head() > n.cfg.SeqLimit-count {
		if b = n.openEpoch(b, count, now); b == nil {
			return nil
		}
	}
	last := b.Len() - 1
	r := record.New(record.Header{
		Stream: b.StreamAt(last), Lineage: b.LineageAt(last), First: b.head() + 1,
		PrevChain: b.chainAt(b.head()), Time: now.UnixMicro(), After: n.past(b, causal),
	}, pack)
	b.buffer = append(b.buffer, r)
	return r
}

// past lists what a record of our branch must follow: our other branches and, if
// it is causal, those of all origins. It names what we hold, which unlike what we
// have delivered is never forgotten in a crash. It is the whole past and not the
// change since the last record, which a reader may have skipped.
func (n *Node) past(own *branch, causal bool) (past []record.Position) {
	branches := n.branches
	if !causal {
		branches = n.of(n.cfg.Self)
	}
	for _, b := range branches {
		if b == own || b.held == b.base() {
			continue
		}
		end := b.Position(b.held)
		implies := func(o *branch) bool { return o.Prev() == end && (o == own || o.held > o.base()) }
		// Nothing follows an epoch that is open, whatever a corrupted lineage says.
		if b.isOpenElsewhere() || !slices.ContainsFunc(n.of(b.origin()), implies) {
			past = append(past, end)
		}
	}
	return past
}

// Fate is what has become of a broadcast.
type Fate uint8

// The fates.
const (
	// Waiting: it is on its way.
	Waiting Fate = iota
	// Delivered: this member has delivered it.
	Delivered
	// Unknown: a fault has left us unable to tell.
	Unknown
)

// Fate returns what has become of a record that Broadcast returned.
func (n *Node) Fate(r *record.Record) Fate {
	b := n.locate(record.Position{Stream: r.Stream, Seq: r.Last})
	switch {
	case b == nil || r.Stream.Epoch == n.spoilt || r.Last > b.head():
		return Unknown
	case r.Last <= b.delivered:
		return Delivered
	}
	return Waiting
}
