package protocol

import (
	"slices"

	"github.com/urbcast/urbcast/gen"
)

// Packet is a frame for one member. Packets share frames and their parts, which are read-only.
type Packet struct {
	To    string
	Frame *gen.Frame
}

// Packets returns all that is waiting to be sent. A driver that calls it less
// often sends fewer and fuller packets.
func (n *Node) Packets() []Packet {
	var packets []Packet
	var gossip *gen.GOSSIP
	acks := n.takeAcks()
	for k := range n.peers {
		p := &n.peers[k]
		frames := joinSmall(p.frames)
		// Our report comes last, so that it never announces records still to come.
		var last gen.Frame
		if p.linked() {
			last.Ack = n.ackFor(k, acks)
		}
		if i := len(frames) - 1; i >= 0 && sizeOf(frames[i].Msg) < smallMSG {
			frames, last.Msg = frames[:i], frames[i].Msg
		}
		if p.gossipDue {
			if gossip == nil {
				gossip = n.gossip()
			}
			last.Gossip = n.addressed(gossip, p)
		}
		for _, f := range frames {
			packets = append(packets, Packet{n.others[k], f})
		}
		if last.Msg != nil || last.Ack != nil || last.Gossip != nil {
			packets = append(packets, Packet{n.others[k], &gen.Frame{Msg: last.Msg, Ack: last.Ack, Gossip: last.Gossip}})
		}
		p.frames, p.reports, p.wants, p.gossipDue = nil, nil, nil, false
	}
	for _, name := range n.strangers() {
		packets = append(packets, Packet{name, &gen.Frame{Gossip: n.addressed(n.gossip(), &peer{silence: patience})}})
	}
	return packets
}

// A MSG below smallMSG shares a frame with its neighbours. A larger one stays in a
// frame of its own, which is the same for every peer and encoded once.
const smallMSG = 32 << 10

func sizeOf(m *gen.MSG) (size int) {
	for _, r := range m.GetRecords() {
		size += len(r)
	}
	return size
}

func joinSmall(frames []*gen.Frame) []*gen.Frame {
	if len(frames) < 2 {
		return frames
	}
	var joined []*gen.Frame
	var open *gen.MSG
	var total int
	for _, f := range frames {
		switch size := sizeOf(f.Msg); {
		case size >= smallMSG || f.Msg.GetAnswer() != nil:
			joined, open = append(joined, f), nil
		case open == nil || total >= maxMSGSize:
			open, total = &gen.MSG{Records: slices.Clone(f.Msg.GetRecords())}, size
			joined = append(joined, &gen.Frame{Msg: open})
		default:
			open.Records, total = append(open.Records, f.Msg.GetRecords()...), total+size
		}
	}
	return joined
}

// dueReport is a report with a bit for each peer that is owed it.
type dueReport struct {
	to     uint64
	report *gen.Report
}

func (n *Node) takeAcks() (acks []dueReport) {
	for _, b := range n.branches {
		if b.ackDue != 0 && n.isShown(b) {
			acks = append(acks, dueReport{b.ackDue, n.report(b, false)})
			b.ackDue = 0
		}
	}
	return acks
}

func (n *Node) ackFor(k int, acks []dueReport) *gen.MSGack {
	p := &n.peers[k]
	reports := p.reports
	for _, a := range acks {
		if a.to>>k&1 == 1 {
			reports = append(reports, a.report)
		}
	}
	if len(reports) == 0 && len(p.wants) == 0 {
		return nil
	}
	return &gen.MSGack{Reports: reports, Wants: p.wants, Version: n.election.Version}
}

// acknowledge owes our report to those who wait for it. Only the source does if it
// has delivered those records, or if it is the origin and the two of us are a
// majority. GOSSIP tells the others, unless we lag: their retention may then wait for us.
func (n *Node) acknowledge(b *branch) {
	if k, ok := n.sourceOf(b); ok && b.lagging < grace && (b.held <= b.copies[k].delivered || b.copies[k].open && !n.cfg.TrustedQuorum && n.members().Majority() <= 2) {
		b.ackDue |= 1 << k
	} else {
		b.ackDue = ^uint64(0)
	}
}

// gossip returns the part of GOSSIP that is the same for every peer.
func (n *Node) gossip() *gen.GOSSIP {
	g := &gen.GOSSIP{Beat: n.beat, Degraded: n.degraded, Filling: n.isFilling()}
	g.Settings = &gen.Settings{Members: n.members(), TrustedQuorum: n.cfg.TrustedQuorum, Window: n.cfg.Window, WindowBytes: n.cfg.WindowBytes}
	n.giveVoice(g)
	if n.sync.phase == asking {
		g.Round = n.sync.id
	}
	g.Trusted = 1<<len(n.members()) - 1
	for k := range n.peers {
		p := &n.peers[k]
		if !p.trusted {
			g.Trusted &^= n.memberBit(k)
		}
		if !p.heard() && n.uptime >= grace {
			g.Absent |= n.memberBit(k)
		}
	}
	for _, b := range n.branches {
		if n.isShown(b) {
			r := n.report(b, false)
			if d := b.digest; d.Sum != 0 {
				r.Digest = &gen.Digest{First: d.First, Last: d.Last, Sum: d.Sum}
			}
			g.Reports = append(g.Reports, r)
		}
	}
	return g
}

func (n *Node) addressed(g *gen.GOSSIP, to *peer) *gen.GOSSIP {
	m := &gen.GOSSIP{
		Beat: g.Beat, Reports: g.Reports, Settings: g.Settings, Trusted: g.Trusted, Degraded: g.Degraded, Absent: g.Absent,
		Roster: g.Roster, Wish: g.Wish, Round: g.Round, RoundEcho: to.round, Filling: g.Filling,
	}
	if to.heard() {
		m.Echo = new(to.beat)
	}
	if g.Roster != nil && (!to.linked() || to.version != g.Roster.Version || g.Wish != nil || g.Roster.Vote != nil) {
		m.Roster = &gen.Roster{Version: g.Roster.Version, Vote: g.Roster.Vote, Addresses: n.election.Addresses}
	}
	return m
}
