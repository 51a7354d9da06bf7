package protocol

import "github.com/urbcast/urbcast/internal/record"

// View is what subscribers may read. It is immutable.
type View struct {
	// Streams is ordered by origin, and each origin's from the oldest.
	Streams []StreamView
	// Round advances when every linked member has reported afresh.
	Round uint64
}

// StreamView is one stream of a View.
type StreamView struct {
	Counters
	Held uint64
	// Lost holds the delivered ranges that no reachable member has.
	Lost []record.Range
	// Open says that the origin broadcasts in this stream, and that End is
	// where it last said the stream ends.
	Open bool
	End  uint64
}

// View returns what subscribers may read now.
func (n *Node) View() *View {
	v := &View{Round: n.round, Streams: make([]StreamView, 0, len(n.origins))}
	own := n.ownStream()
	for s := range n.streams {
		sv := StreamView{Counters: n.countersOf(s), Held: s.held, Lost: s.lost, Open: s == own, End: s.head()}
		if k, live := n.liveOrigin(s); live {
			sv.Open, sv.End = true, max(sv.End, s.copies[k].head)
		}
		v.Streams = append(v.Streams, sv)
	}
	return v
}

// PeerStatus is what a node knows of another member.
type PeerStatus struct {
	Name                                     string
	Trusted, Heard, Linked, Pacing, Degraded bool
	// Lag counts the messages delivered here that it does not hold, by its last report.
	Lag uint64
	// Trusts lists whom it trusts, and Settings is what it runs with. Both are
	// empty while it is silent.
	Trusts   []string
	Settings Settings
}

// Peers describes the other members.
func (n *Node) Peers() []PeerStatus {
	all := make([]PeerStatus, len(n.peers))
	for k := range n.peers {
		p := &n.peers[k]
		st := PeerStatus{Name: n.others[k], Trusted: p.trusted, Heard: p.heard(), Linked: p.linked(), Pacing: p.trusted && p.linked()}
		for s := range n.streams {
			st.Lag = addCapped(st.Lag, s.delivered-min(s.delivered, max(s.heldBy(k), s.copies[k].lastHeld)))
			st.Pacing = st.Pacing && (s != n.ownStream() || n.pacing(k, s))
		}
		if p.heard() {
			st.Settings, st.Degraded = p.settings, p.degraded
			for i, name := range p.settings.Members {
				if p.trusts>>i&1 == 1 {
					st.Trusts = append(st.Trusts, name)
				}
			}
		}
		all[k] = st
	}
	return all
}

// Lag counts the messages that other members have delivered and this one does not hold.
func (n *Node) Lag() (lag uint64) {
	for s := range n.streams {
		far := s.held
		for k := range s.copies {
			far = max(far, s.copies[k].delivered)
		}
		lag = addCapped(lag, far-s.held)
	}
	return lag
}

// Last returns the position of this member's last broadcast.
func (n *Node) Last() record.Position {
	if s := n.newestOwn(); s != nil {
		return record.Position{Stream: s.id, Seq: s.head()}
	}
	return record.Position{}
}

func addCapped(a, b uint64) uint64 { return a + min(b, ^a) }
