package protocol

import (
	"slices"

	"github.com/urbcast/urbcast/internal/record"
)

// Order between streams comes from dependencies: a stream follows its origin's
// previous one, and a causal record follows all that its origin had delivered.
// True dependencies point into the past and are held by a quorum. A corrupted one
// is recognized by breaking either rule, and is then given up.

// awaited returns what must be delivered before r, the next record of s; with a
// nil record it looks only at the stream's predecessor. If nothing must, waived
// says whether that is because a dependency is given up.
func (n *Node) awaited(s *stream, r *record.Record) (dep record.Position, waits, waived bool) {
	if dep = s.lineage.Prev(s.id); s.delivered == s.lineage.Base && !s.orphan && !n.met(dep) {
		if waived = n.phantom(s, s.lineage.Base, dep); !waived {
			return dep, true, false
		}
	}
	if r != nil {
		for _, dep := range r.After {
			if !n.met(dep) {
				if waived = n.phantom(s, r.Last, dep); !waived {
					return dep, true, false
				}
			}
		}
	}
	return dep, false, waived
}

// mayPass reports whether s may go on to r, or with nil skip ahead, which the caller then does.
func (n *Node) mayPass(s *stream, r *record.Record) bool {
	_, waits, waived := n.awaited(s, r)
	if waived {
		n.repaired(RulePhantomDependency)
	}
	return !waits
}

func (n *Node) met(dep record.Position) bool {
	if s := n.stream(dep.Stream); s != nil {
		return s.delivered >= dep.Seq
	}
	o := n.origin(dep.Stream.Origin)
	return dep.Seq == 0 || o != nil && o.retired(dep.Stream.Epoch)
}

// phantom reports whether no one has what position seq of s depends on.
func (n *Node) phantom(s *stream, seq uint64, dep record.Position) bool {
	t := n.stream(dep.Stream)
	return seq < s.vetted && (t == nil || dep.Seq > max(t.reach, t.horizon()))
}

// A round is a time in which every linked peer has reported afresh: its GOSSIP
// echoes a beat that we sent after the round began.

func (n *Node) beginRound() {
	n.probe = n.beat
	for s := range n.streams {
		s.probed = s.horizon() + 1
		for k := range s.copies {
			s.copies[k].passed = s.copies[k].delivered
		}
	}
}

// endRound ends the round if it is complete. What anyone had when it began was
// broadcast before all these reports, so its true dependencies show in them.
func (n *Node) endRound() {
	for k := range n.peers {
		if p := &n.peers[k]; p.linked() && p.echo-n.probe > n.beat-n.probe {
			return
		}
	}
	quorum := n.countLinked() >= n.cfg.majority()
	for s := range n.streams {
		s.vetted, s.reach = 0, s.horizon()
		if quorum {
			s.vetted = s.probed
		} else if n.cfg.TrustedQuorum {
			s.vetted = n.witnessed(s)
		}
	}
	if !quorum && n.cfg.TrustedQuorum {
		for s := range n.streams {
			n.vetAwaited(s)
		}
	}
	n.round++
	n.beginRound()
}

// witnessed returns the position before which a linked member had sent or
// delivered s when the round began. The trusted rule may have no majority to ask,
// but such a member either has what those records depend on, or has gone on without.
func (n *Node) witnessed(s *stream) (end uint64) {
	if k, ok := n.index(s.id.Origin); s.id.Origin == n.cfg.Self || ok && n.peers[k].linked() {
		return s.probed
	}
	for k := range s.copies {
		if passed := min(s.copies[k].passed, s.copies[k].delivered); passed > s.lineage.Base && n.peers[k].linked() {
			end = max(end, min(passed+1, s.probed))
		}
	}
	return end
}

// vetAwaited vets what a vetted record waits for. Its witness had delivered that
// too, though it may since have lost its disk and no longer say so.
func (n *Node) vetAwaited(s *stream) {
	for {
		next := n.due(s)
		if s.delivered >= s.vetted || next != nil && next.Last >= s.vetted {
			return
		}
		dep, waits, _ := n.awaited(s, next)
		if s = n.stream(dep.Stream); !waits || s == nil {
			return
		}
		if r := n.due(s); r != nil {
			dep.Seq = max(dep.Seq, r.Last)
		}
		end := min(min(dep.Seq, record.MaxSeq)+1, s.probed)
		if end <= s.vetted {
			return
		}
		s.vetted = end
	}
}

// breakCycles gives up a dependency of each set of streams that wait for one another.
func (n *Node) breakCycles() {
	n.deliverAll()
	for s := range n.streams {
		for n.waitsForItself(s) {
			n.repaired(RuleDependencyCycle)
			if _, waits, _ := n.awaited(s, nil); waits {
				s.orphan = true
			} else {
				n.pass(s, s.after(s.delivered)[0])
			}
			n.deliverAll()
		}
	}
}

func (n *Node) waitsForItself(s *stream) bool {
	var path []*stream
	for t := n.waitsFor(s); t != nil && !slices.Contains(path, t); t = n.waitsFor(t) {
		if t == s {
			return true
		}
		path = append(path, t)
	}
	return false
}

// waitsFor returns the stream that alone keeps s from delivering, if there is one.
func (n *Node) waitsFor(s *stream) *stream {
	if dep, waits, _ := n.awaited(s, n.due(s)); waits {
		return n.stream(dep.Stream)
	}
	return nil
}

// due returns the next record of s, if a quorum holds it.
func (n *Node) due(s *stream) *record.Record {
	if rest := s.after(s.delivered); len(rest) > 0 && rest[0].Last <= n.stable(s) {
		return rest[0]
	}
	return nil
}
