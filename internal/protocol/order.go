package protocol

import (
	"slices"

	"github.com/urbcast/urbcast/internal/record"
)

// Order between streams comes from dependencies: a stream follows its origin's
// previous one, and a causal record follows all that its origin had delivered.
// True dependencies point into the past and are held by a quorum. A corrupted one
// is recognized by breaking either rule, and is then given up.

// waiver decides whether to give up a dependency of position seq in stream s.
type waiver func(s *stream, seq uint64, dep record.Position) bool

// awaited returns what must be delivered before r, the next record of s. With a
// nil record it looks only at the stream's predecessor.
func (n *Node) awaited(s *stream, r *record.Record, waive waiver) *record.Position {
	if prev := s.lineage.Prev(s.id); s.delivered == s.lineage.Base && !s.orphan && !n.met(prev) {
		if waive == nil || !waive(s, s.lineage.Base, prev) {
			return &prev
		}
		s.orphan = true
	}
	if r != nil {
		for i, dep := range r.After {
			if !n.met(dep) && (waive == nil || !waive(s, r.Last, dep)) {
				return &r.After[i]
			}
		}
	}
	return nil
}

func (n *Node) met(dep record.Position) bool {
	if s := n.stream(dep.Stream); s != nil {
		return s.delivered >= dep.Seq
	}
	o := n.origin(dep.Stream.Origin)
	return dep.Seq == 0 || o != nil && o.retired(dep.Stream.Epoch)
}

// A round is a time in which every linked peer has reported afresh: its GOSSIP
// echoes a beat that we sent after the round began.

func (n *Node) beginRound() {
	n.probe = n.beat
	for s := range n.streams {
		s.probed = s.head() + 1
	}
}

// endRound ends the round if it is complete. What had arrived when it began was
// broadcast before all these reports, so a true dependency of it shows in them.
func (n *Node) endRound() {
	for k := range n.peers {
		if p := &n.peers[k]; p.linked() && p.echo-n.probe > n.beat-n.probe {
			return
		}
	}
	quorum := n.countLinked() >= n.cfg.majority()
	phantom := func(s *stream, seq uint64, dep record.Position) bool {
		// The trusted rule may have no majority, but an origin holds its own past.
		k, ok := n.index(s.id.Origin)
		witnessed := quorum || n.cfg.TrustedQuorum && (s.id.Origin == n.cfg.Self || ok && n.peers[k].linked())
		if t := n.stream(dep.Stream); !witnessed || seq >= s.probed || t != nil && t.horizon() >= dep.Seq {
			return false
		}
		n.repaired(RulePhantomDependency)
		return true
	}
	for s := range n.streams {
		n.awaited(s, nil, phantom)
	}
	n.deliverAll(phantom)
	n.breakCycles(phantom)
	n.round++
	n.beginRound()
}

// breakCycles gives up a dependency of each set of streams that wait for one another.
func (n *Node) breakCycles(waive waiver) {
	for s := range n.streams {
		for n.waitsForItself(s, waive) {
			n.repaired(RuleDependencyCycle)
			if n.awaited(s, nil, waive) != nil {
				s.orphan = true
			} else {
				n.pass(s, s.after(s.delivered)[0])
			}
			n.deliverAll(waive)
		}
	}
}

func (n *Node) waitsForItself(s *stream, waive waiver) bool {
	var path []*stream
	for t := n.waitsFor(s, waive); t != nil && !slices.Contains(path, t); t = n.waitsFor(t, waive) {
		if t == s {
			return true
		}
		path = append(path, t)
	}
	return false
}

// waitsFor returns the stream that alone keeps s from delivering, if there is one.
func (n *Node) waitsFor(s *stream, waive waiver) *stream {
	var next *record.Record
	if rest := s.after(s.delivered); len(rest) > 0 && rest[0].Last <= n.stable(s) {
		next = rest[0]
	}
	if dep := n.awaited(s, next, waive); dep != nil {
		return n.stream(dep.Stream)
	}
	return nil
}
