package protocol

import (
	"cmp"
	"slices"

	"github.com/urbcast/urbcast/internal/record"
)

// EpochLead is how far after an origin's anchor an epoch still counts as newer.
// In milliseconds it is over 500 years.
const EpochLead = 1 << 44

// origin holds the streams of one member, present or former.
type origin struct {
	name string
	// anchor turns the circle of epochs into a line, so that any values have an
	// order and there is always a newer one. It is the origin's own choice:
	// others copy it, and need not agree on anything.
	anchor uint64
	// adrift says that the anchor was lost with the counters, so any peer's will do.
	adrift  bool
	streams []*stream // oldest first
}

// rank orders epochs: the newer has the higher rank.
func (o *origin) rank(epoch uint64) uint64 { return epoch - o.anchor - EpochLead }

func (o *origin) byAge(a, b *stream) int { return cmp.Compare(o.rank(a.id.Epoch), o.rank(b.id.Epoch)) }

func (o *origin) sort() { slices.SortStableFunc(o.streams, o.byAge) }

func (o *origin) setAnchor(anchor uint64) {
	o.adrift = false
	if anchor != o.anchor {
		o.anchor = anchor
		o.sort()
	}
}

// retired reports whether an epoch is older than all of a full set.
func (o *origin) retired(epoch uint64) bool {
	return len(o.streams) >= record.MaxEpochs && o.rank(epoch) < o.rank(o.streams[0].id.Epoch)
}

// streams visits every stream, by origin and then from the oldest.
func (n *Node) streams(yield func(*stream) bool) {
	for _, o := range n.origins {
		for _, s := range o.streams {
			if !yield(s) {
				return
			}
		}
	}
}

func byName(o *origin, name string) int { return cmp.Compare(o.name, name) }

func (n *Node) origin(name string) *origin {
	if i, ok := slices.BinarySearchFunc(n.origins, name, byName); ok {
		return n.origins[i]
	}
	return nil
}

func (n *Node) addOrigin(name string, anchor uint64) *origin {
	o := &origin{name: name, anchor: anchor}
	i, _ := slices.BinarySearchFunc(n.origins, name, byName)
	n.origins = slices.Insert(n.origins, i, o)
	return o
}

func (n *Node) stream(id record.Stream) *stream {
	if o := n.origin(id.Origin); o != nil {
		for _, s := range slices.Backward(o.streams) {
			if s.id.Epoch == id.Epoch {
				return s
			}
		}
	}
	return nil
}

// adopt returns the stream, and starts a copy of it if it is new to us and the
// bounds leave room.
func (n *Node) adopt(id record.Stream, l record.Lineage, anchor uint64) *stream {
	if s := n.stream(id); s != nil {
		return s
	}
	o := n.origin(id.Origin)
	if o == nil {
		// The last places are kept for members.
		crowded := len(n.origins) >= record.MaxOrigins-record.MaxMembers && !n.cfg.isMember(id.Origin)
		if crowded || !record.ValidName(id.Origin) {
			return nil
		}
		o = n.addOrigin(id.Origin, anchor)
	}
	if o.retired(id.Epoch) {
		return nil
	}
	s := n.newStream(id, l)
	if id.Origin == n.cfg.Self {
		s.forked = true // we have forgotten it, and so what we wrote in it
		n.closeOwnStream()
	}
	o.streams = append(o.streams, s)
	o.sort()
	n.retire(o)
	return s
}

// retire drops an origin's oldest streams while it has too many.
func (n *Node) retire(o *origin) {
	if excess := len(o.streams) - record.MaxEpochs; excess > 0 {
		o.streams = slices.Delete(o.streams, 0, excess)
		n.repaired(RuleRetireEpoch)
		n.output.Changed = true
	}
}

// followAnchor takes the anchor in peer k's report. The origin's word is final.
// Without it, the highest wins, so that the others still come to agree.
func (n *Node) followAnchor(k int, name string, anchor uint64) {
	o := n.origin(name)
	if o != nil && o.adrift {
		o.setAnchor(anchor)
	}
	if o == nil || o.anchor == anchor || name == n.cfg.Self {
		return
	}
	if j, ok := n.index(name); n.others[k] == name || anchor > o.anchor && (!ok || !n.peers[j].heard()) {
		o.setAnchor(anchor)
	}
}
