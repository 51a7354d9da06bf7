package protocol

import (
	"slices"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
)

// Reading is what the driver knows of one member.
type Reading struct {
	Name string
	// Trusted is the failure detector Θ.
	Trusted bool
	// Receiving says that a large frame of it is coming in, so that it is not silent.
	Receiving bool
}

// peer is what we believe of another member, apart from its branches.
type peer struct {
	trusted bool // Θ
	// silence counts the ticks since anything came from it, up to patience.
	silence uint8

	// From its last GOSSIP. The paper's HB is echo: the last of our heartbeats
	// that it has heard, and so a time by which it had all that we sent before.
	beat, echo        uint64
	round, roundEcho  uint64
	hearsUs           bool
	degraded, filling bool
	trusts, absent    uint64
	settings          Settings
	// version is that of its member list.
	version uint64
	// astray says that its list is far from its operator's.
	astray bool
	// puzzling says that it has reported an epoch that we cannot place.
	puzzling bool

	// acknowledged is the bytes that it has acknowledged in about the last second.
	acknowledged uint64
	// queried lists the epochs that we have asked it about in this tick.
	queried []record.Stream

	// What waits for Packets.
	gossipDue bool
	frames    []*gen.Frame
	reports   []*gen.Report
	wants     []*gen.Want
}

func (p *peer) heard() bool { return p.silence < patience }

// linked reports whether the peer and this member hear each other.
func (p *peer) linked() bool { return p.heard() && p.hearsUs }

// hasEchoed reports whether peer k has answered a heartbeat that we sent some
// ticks after an earlier one. Only differences count, so a beat that corruption
// has put in the future seems old, where the paper's prevHB would block for ever.
func (n *Node) hasEchoed(k int, beat, ticks uint64) bool {
	return n.beat-beat >= n.beat-n.peers[k].echo+ticks
}

// index returns the position of another member in peers.
func (n *Node) index(name string) (int, bool) { return slices.BinarySearch(n.others, name) }

// hear notes a packet from a member, and returns its index.
func (n *Node) hear(from string) (int, bool) {
	k, ok := n.index(from)
	if ok {
		p := &n.peers[k]
		p.gossipDue = p.gossipDue || !p.heard()
		p.silence = 0
	}
	return k, ok
}

// Link tells the node that a connection came up or broke, which spares it a
// timeout. A driver need not call it.
func (n *Node) Link(name string, up bool) {
	k, ok := n.index(name)
	switch {
	case ok && up:
		n.peers[k].gossipDue = true
	case ok:
		n.peers[k].silence = patience
		n.forget(k)
	}
}

// readDetector replaces Θ, so that a corrupted reading lasts one tick.
func (n *Node) readDetector(readings []Reading) {
	for k := range n.peers {
		n.peers[k].trusted = false
	}
	for _, r := range readings {
		if k, ok := n.index(r.Name); ok {
			if n.peers[k].trusted = r.Trusted; r.Receiving && n.peers[k].heard() {
				n.peers[k].silence = 0
			}
		}
	}
}

// agePeers drops what we believe of a silent member: nothing else would ever
// correct a corrupted belief about one that has crashed.
func (n *Node) agePeers() {
	for k := range n.peers {
		p := &n.peers[k]
		if p.silence = count(p.silence, patience, true); !p.trusted && p.silence >= patience/2 {
			p.silence = patience
		}
		if !p.linked() || n.beat-p.echo > maxEchoAge {
			n.forget(k)
		}
		p.acknowledged = min(p.acknowledged-p.acknowledged/4, n.flightLimit())
		p.queried = nil
	}
}

// forget unlinks peer k.
func (n *Node) forget(k int) {
	p := &n.peers[k]
	n.output.Changed = n.output.Changed || p.hearsUs
	p.hearsUs, p.acknowledged, p.frames = false, 0, nil
	for _, b := range n.branches {
		b.copies[k] = replica{lastHeld: b.copies[k].lastHeld}
	}
}

func (n *Node) gossipToAll() {
	for k := range n.peers {
		n.peers[k].gossipDue = true
	}
}

func (n *Node) isMember() bool { return len(n.others) < len(n.members()) }

// countLinked returns how many members are linked and satisfy ok. This one counts if it is a member.
func (n *Node) countLinked(ok func(p *peer) bool) int {
	total := len(n.members()) - len(n.others)
	for k := range n.peers {
		if p := &n.peers[k]; p.linked() && ok(p) {
			total++
		}
	}
	return total
}

func anyPeer(*peer) bool { return true }

// counts reports whether a peer may be part of a majority of our list. One with a
// later list may not, as the next change will not wait for what it takes now; nor
// one without a list or astray, which may have forgotten a later one.
func (n *Node) counts(p *peer) bool { return hasList(p) && p.version <= n.election.Version }

// hasQuorum lets a peer with a later list pass, since we are about to take that.
func (n *Node) hasQuorum() bool {
	return n.cfg.TrustedQuorum || !n.election.astray && n.countLinked(hasList) >= n.members().Majority()
}

func hasList(p *peer) bool { return p.version > 0 && !p.astray || p.settings.TrustedQuorum }

// understands reports whether we can make sense of all that a peer says.
func (n *Node) understands(p *peer) bool {
	return !p.puzzling && (n.cfg.TrustedQuorum || p.version <= n.election.Version)
}

// informed reports whether the reports show all that we can expect to learn: a
// quorum is linked, and each other member has had its grace, from us or from all of those.
func (n *Node) informed() bool {
	if !n.hasQuorum() || !n.election.isSettled(n.cfg.TrustedQuorum) {
		return false
	}
	var unlinked, absent uint64 = 0, ^uint64(0)
	witnesses := 0
	for k := range n.peers {
		switch p := &n.peers[k]; {
		case !p.linked():
			unlinked |= n.memberBit(k)
		case !n.understands(p):
			return false
		default:
			absent &= p.absent
			witnesses++
		}
	}
	return unlinked == 0 || n.quorumAge >= grace || witnesses > 0 && unlinked&^absent == 0
}

// memberBit returns peer k's bit in a set of the members.
func (n *Node) memberBit(k int) uint64 {
	if n.isMember() && n.others[k] > n.cfg.Self {
		k++
	}
	return 1 << k
}
