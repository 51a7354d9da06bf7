package protocol

import "github.com/urbcast/urbcast/internal/record"

// View is what subscribers may read. It is immutable.
type View struct {
	// Branches is ordered by origin, and then by first epoch.
	Branches []BranchView
	// Beat is the member's heartbeat.
	Beat uint64
	// Informed says that the view has every epoch that a reachable member has.
	// CutOff says that the member has waited for a quorum in vain.
	Informed, CutOff bool
	// Whole says that every member is linked.
	Whole bool
	// Current says that the member is up to date.
	Current bool
}

// BranchView is one branch of a View.
type BranchView struct {
	Counters
	// Horizon is the last position that any linked member has, and Held this one.
	Held, Horizon uint64
	// Gone holds the delivered ranges that neither this nor a linked member has.
	Gone record.Ranges
	// Linked says that the origin is linked, or is this member. Its last report
	// then came after it had heard the heartbeat Echo, and Open says that it
	// broadcasts in this branch.
	Linked, Open bool
	Echo         uint64
}

// Shows reports whether a position is delivered in the view.
func (v *View) Shows(at record.Position) bool {
	for i := range v.Branches {
		if epoch, ok := v.Branches[i].Index(at.Stream); ok {
			return at.Seq <= min(v.Branches[i].Delivered, v.Branches[i].End(epoch))
		}
	}
	return false
}

// View returns what subscribers may read now.
func (n *Node) View() *View {
	v := &View{
		Branches: make([]BranchView, len(n.branches)), Beat: n.beat,
		Informed: n.informed(), CutOff: !n.hasQuorum() && n.uptime >= grace, Current: n.Behind() == nil,
		Whole: n.countLinked(anyPeer) == len(n.members()),
	}
	for i, b := range n.branches {
		bv := &v.Branches[i]
		*bv = BranchView{Counters: b.counters(), Held: b.held, Horizon: b.horizon()}
		if trimmed := record.Between(b.base(), b.floor); v.Informed {
			bv.Gone = b.gone(b.holes.With(trimmed))
		} else if v.CutOff {
			bv.Gone = b.gone(record.Ranges{}.With(trimmed))
		}
		if k, ok := n.index(b.origin()); ok {
			bv.Linked, bv.Open, bv.Echo = n.peers[k].linked(), b.copies[k].open, n.peers[k].echo
		} else if b.origin() == n.cfg.Self {
			bv.Linked, bv.Open, bv.Echo = true, b == n.openBranch(), n.beat
		}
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
		for _, b := range n.branches {
			st.Lag = addCapped(st.Lag, b.delivered-min(b.delivered, max(b.heldBy(k), b.copies[k].lastHeld)))
			st.Pacing = st.Pacing && (b != n.openBranch() || n.pacing(k, b))
		}
		if p.heard() {
			st.Settings, st.Degraded = p.settings, p.degraded
			if wish := n.election.voices[k].Wish; wish != nil {
				st.Settings.Members = wish
			}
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
	for _, b := range n.branches {
		lag = addCapped(lag, max(n.deliveredByPeers(b), b.held)-b.held)
		for _, r := range b.holes.Without(b.gone(b.holes)...) {
			lag = addCapped(lag, r.Last-r.First+1)
		}
	}
	return lag
}

// Last returns the position of this member's last broadcast.
func (n *Node) Last() record.Position {
	if b := n.latestOwn(); b != nil {
		return b.Position(b.head())
	}
	return record.Position{}
}

func addCapped(a, b uint64) uint64 { return a + min(b, ^a) }
