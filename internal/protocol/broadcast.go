package protocol

import (
	"time"

	"github.com/urbcast/urbcast/internal/record"
)

// Obstacle is why a member cannot broadcast.
type Obstacle uint8

// The obstacles, from the most to the least lasting.
const (
	// NoObstacle: the member is ready. Its window may still be full.
	NoObstacle Obstacle = iota
	// Removed: it is not in its own member list.
	Removed
	// Degraded: it cannot write to its store.
	Degraded
	// NoQuorum: it is not linked to a majority that can write.
	NoQuorum
	// Learning: it is finding out, or fetching, what it broadcast before.
	Learning
)

// Obstacle returns why the member cannot broadcast now.
func (n *Node) Obstacle() Obstacle {
	switch {
	case len(n.others) == len(n.cfg.Members):
		return Removed
	case n.degraded:
		return Degraded
	case !n.cfg.TrustedQuorum && n.Writers() < n.cfg.majority():
		return NoQuorum
	case n.ownStream() == nil && (n.uptime < grace || !n.drained()):
		return Learning
	}
	return NoObstacle
}

// Writers counts the members that are linked and can write, this one included.
func (n *Node) Writers() int {
	return n.count(func(_ int, p *peer) bool { return p.linked() && !p.degraded })
}

// newestOwn returns the last stream that this member is known to have opened.
func (n *Node) newestOwn() *stream {
	if o := n.origin(n.cfg.Self); o != nil && len(o.streams) > 0 {
		return o.streams[len(o.streams)-1]
	}
	return nil
}

// ownStream returns the stream that we broadcast in, if one is open.
func (n *Node) ownStream() *stream {
	if !n.open {
		return nil
	}
	return n.newestOwn()
}

// drained reports whether we have delivered all that anyone has of our own messages.
func (n *Node) drained() bool {
	if o := n.origin(n.cfg.Self); o != nil {
		for _, s := range o.streams {
			if s.delivered < s.horizon() {
				return false
			}
		}
	}
	return true
}

// Used returns how much of the window our own messages take.
func (n *Node) Used() Load {
	if s := n.ownStream(); s != nil {
		return loadOf(s.buffer)
	}
	return Load{}
}

// Room returns what is left of the window.
func (n *Node) Room() Load {
	used, all := n.Used(), n.cfg.windows(1)
	return Load{all.Messages - min(used.Messages, all.Messages), all.Bytes - min(used.Bytes, all.Bytes), all.Records - min(used.Records, all.Records)}
}

// Broadcast is the paper's urbBroadcast, for a pack of at most MaxPack messages.
// It returns nil, and keeps nothing, if the pack must wait: for an obstacle, for
// room in the window, or for an epoch to drain.
func (n *Node) Broadcast(pack *record.Pack, causal bool, now time.Time) *record.Record {
	count, used := uint64(pack.Count()), n.Used()
	if n.Obstacle() != NoObstacle || used.Messages+count > n.cfg.Window || used.Reaches(n.cfg.windows(1)) {
		return nil
	}
	s := n.ownStream()
	if s == nil {
		s = n.openFreshEpoch(now, count)
	}
	if s.head() > n.cfg.SeqLimit-count {
		if s = n.restartCounter(s, count, now); s == nil {
			return nil
		}
	}
	h := record.Header{Stream: s.id, Lineage: s.lineage, First: s.head() + 1, PrevChain: s.chainAt(s.head()), Time: now.UnixMicro()}
	if causal {
		h.After = n.causalPast()
	}
	r := record.New(h, pack)
	s.buffer = append(s.buffer, r)
	return r
}

// causalPast lists all that we have delivered of other origins. It is the whole
// past and not the change since the last record, which a reader may have skipped.
func (n *Node) causalPast() (past []record.Position) {
	for s := range n.streams {
		// The stored counter lags, and what it misses takes time to be delivered again.
		seq := max(s.delivered, min(s.recalled, s.held))
		if s.id.Origin != n.cfg.Self && seq > s.lineage.Base {
			if last := len(past) - 1; last >= 0 && past[last] == s.lineage.Prev(s.id) {
				past = past[:last] // this stream follows it anyway
			}
			past = append(past, record.Position{Stream: s.id, Seq: seq})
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
	s := n.stream(r.Stream)
	switch {
	case s == nil || s.forked || r.Last > s.head():
		return Unknown
	case r.Last <= s.delivered:
		return Delivered
	}
	return Waiting
}
