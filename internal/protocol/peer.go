package protocol

import (
	"slices"

	"github.com/urbcast/urbcast/gen"
)

// Reading is the failure detectors' output for one member.
type Reading struct {
	Name      string
	Trusted   bool
	Heartbeat uint64
}

// peer is what we believe of another member, apart from its streams.
type peer struct {
	trusted bool   // Θ
	probes  uint64 // the detector's part of HB

	// silence counts the ticks since anything came from it, up to patience.
	silence uint8

	// From its last GOSSIP:
	beat     uint64
	echo     uint64
	hearsUs  bool
	degraded bool
	trusts   uint64
	settings Settings

	gossipDue bool
	answers   []*gen.MSG
	wants     []*gen.Want
}

// hb is the paper's HB[k]. Only its changes matter, so it may wrap.
func (p *peer) hb() uint64 { return p.probes + p.beat }

func (p *peer) heard() bool { return p.silence < patience }

// linked reports whether the peer and this member hear each other.
func (p *peer) linked() bool { return p.heard() && p.hearsUs }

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

// readDetectors replaces Θ and HB, so that a corrupted reading lasts one tick.
func (n *Node) readDetectors(readings []Reading) {
	for k := range n.peers {
		n.peers[k].trusted = false
	}
	for _, r := range readings {
		if k, ok := n.index(r.Name); ok {
			n.peers[k].trusted, n.peers[k].probes = r.Trusted, r.Heartbeat
		}
	}
}

// agePeers drops what we believe of a silent member: nothing else would ever
// correct a corrupted belief about one that has crashed.
func (n *Node) agePeers() {
	for k := range n.peers {
		p := &n.peers[k]
		if p.silence = min(p.silence+1, patience); !p.heard() {
			n.forget(k)
		}
	}
}

func (n *Node) forget(k int) {
	n.peers[k].hearsUs = false
	for s := range n.streams {
		s.copies[k] = replica{lastHeld: s.copies[k].lastHeld}
	}
}

// count returns how many members satisfy ok. This one counts if it is a member.
func (n *Node) count(ok func(k int, p *peer) bool) int {
	total := len(n.cfg.Members) - len(n.others)
	for k := range n.peers {
		if ok(k, &n.peers[k]) {
			total++
		}
	}
	return total
}

func (n *Node) countLinked() int { return n.count(func(_ int, p *peer) bool { return p.linked() }) }

func (n *Node) allLinked() bool { return n.countLinked() == len(n.cfg.Members) }

// informed reports whether we have heard from every member that we can expect
// to: all of them, or a quorum after the others have had their grace.
func (n *Node) informed() bool {
	linked := n.countLinked()
	return linked == len(n.cfg.Members) || n.calm >= grace && (n.cfg.TrustedQuorum || linked >= n.cfg.majority())
}
