package protocol

import (
	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
)

// Packet is a frame for one member. Packets share frames and their parts, which are read-only.
type Packet struct {
	To    string
	Frame *gen.Frame
}

// Read is a Want that the driver answers from the store, if it has the capacity.
type Read struct {
	To     string
	Want   *gen.Want
	Stream record.Stream
	// Range is the part of the Want that is delivered here.
	Range record.Range
	// Limit is the load at which the answer is full.
	Limit Load
}

// serve answers peer k's Want, from the buffer if it can.
func (n *Node) serve(k int, w *gen.Want) {
	s, want := n.stream(record.Stream{Origin: w.Origin, Epoch: w.Epoch}), record.RangeOf(w.Range)
	if s == nil {
		return
	}
	s.ackDue |= 1 << k
	if want.First == 0 || want.First > min(want.Last, s.held) {
		return
	}
	buffered := s.after(want.First - 1)
	if len(buffered) == 0 || buffered[0].First > want.First {
		if want.Last = min(want.Last, s.delivered); len(n.output.Reads) < maxPending {
			n.output.Reads = append(n.output.Reads, Read{n.others[k], w, s.id, want, n.cfg.answerLimit()})
		}
		return
	}
	m := &gen.MSG{Answer: &gen.Answer{Want: w}}
	var load Load
	for _, r := range buffered {
		if r.Last > s.held || r.First > want.Last || load.Reaches(n.cfg.answerLimit()) {
			break
		}
		m.Records = append(m.Records, r.Bytes)
		load.Add(r)
	}
	if p := &n.peers[k]; len(p.answers) < maxPending {
		p.answers = append(p.answers, m)
	}
}

// Packets returns all that is waiting to be sent. A driver that calls it less
// often sends fewer and fuller packets.
func (n *Node) Packets() []Packet {
	var packets []Packet
	var gossip *gen.GOSSIP
	pushes, own := n.takeFresh(), n.ownStream()
	acks := n.takeAcks()
	for k := range n.peers {
		p := &n.peers[k]
		var frames []*gen.Frame
		for _, m := range p.answers {
			frames = append(frames, &gen.Frame{Msg: m})
		}
		if own != nil && n.keepsUp(k, own) {
			frames = append(frames, pushes...)
		}
		// Our report comes last, so that it never announces records still to come.
		last := &gen.Frame{Ack: ackFor(k, acks, p.wants)}
		if i := len(frames) - 1; i >= 0 && isSmall(frames[i].Msg) {
			frames, last.Msg = frames[:i], frames[i].Msg
		}
		if p.gossipDue {
			if gossip == nil {
				gossip = n.gossip()
			}
			last.Gossip = addressed(gossip, p)
			n.addSync(k, last.Gossip)
		}
		if last.Msg != nil || last.Ack != nil || last.Gossip != nil {
			frames = append(frames, last)
		}
		for _, f := range frames {
			packets = append(packets, Packet{n.others[k], f})
		}
		p.answers, p.wants, p.gossipDue = nil, nil, false
	}
	return packets
}

// isSmall reports whether a MSG should share a frame with the report. A large one
// stays in a frame of its own, which is the same for every peer and encoded once.
func isSmall(m *gen.MSG) bool {
	size := 0
	for _, r := range m.Records {
		size += len(r)
	}
	return size < 32<<10
}

// keepsUp reports whether new records are of use to peer k: it is at most a
// window outside flow control.
func (n *Node) keepsUp(k int, s *stream) bool {
	return n.peers[k].heard() && s.copies[k].idle < patience && s.obsolete-min(s.obsolete, s.heldBy(k)) <= n.cfg.Window
}

// takeFresh packs our newly durable records into MSGs.
func (n *Node) takeFresh() (frames []*gen.Frame) {
	size := maxMSGSize
	for _, r := range n.fresh {
		if size >= maxMSGSize {
			frames, size = append(frames, &gen.Frame{Msg: &gen.MSG{}}), 0
		}
		m := frames[len(frames)-1].Msg
		m.Records = append(m.Records, r.Bytes)
		size += len(r.Bytes)
	}
	n.fresh = nil
	return frames
}

// dueReport is a report with a bit for each peer that is owed it.
type dueReport struct {
	to     uint64
	report *gen.Report
}

func (n *Node) takeAcks() (acks []dueReport) {
	for _, o := range n.origins {
		for _, s := range o.streams {
			if s.ackDue != 0 {
				acks = append(acks, dueReport{s.ackDue, n.report(o, s)})
				s.ackDue = 0
			}
		}
	}
	return acks
}

func ackFor(k int, acks []dueReport, wants []*gen.Want) *gen.MSGack {
	var reports []*gen.Report
	for _, a := range acks {
		if a.to>>k&1 == 1 {
			reports = append(reports, a.report)
		}
	}
	if len(reports) == 0 && len(wants) == 0 {
		return nil
	}
	return &gen.MSGack{Reports: reports, Wants: wants}
}

// acknowledge owes our report to those who wait for it. Where the origin and a
// receiver are a majority, the third member does not, and GOSSIP will tell it.
func (n *Node) acknowledge(s *stream) {
	if k, live := n.liveOrigin(s); live && !n.cfg.TrustedQuorum && n.cfg.majority() <= 2 {
		s.ackDue |= 1 << k
		return
	}
	for k := range n.peers {
		if n.peers[k].heard() {
			s.ackDue |= 1 << k
		}
	}
}

func (n *Node) report(o *origin, s *stream) *gen.Report {
	return &gen.Report{
		Origin: s.id.Origin, Epoch: s.id.Epoch, Lineage: s.lineage.Proto(), Anchor: o.anchor,
		Floor: s.floor, Obsolete: s.obsolete, Delivered: s.delivered, Held: s.held, Head: s.head(),
		Chain: s.chainAt(s.held), Forked: s.forked, Open: o.name == n.cfg.Self && s == n.ownStream(),
	}
}

// gossip returns the part of GOSSIP that is the same for every peer.
func (n *Node) gossip() *gen.GOSSIP {
	g := &gen.GOSSIP{Beat: n.beat, Settings: n.cfg.proto(), Degraded: n.degraded}
	for i, name := range n.cfg.Members {
		if k, ok := n.index(name); !ok || n.peers[k].trusted {
			g.Trusted |= 1 << i
		}
	}
	for _, o := range n.origins {
		for _, s := range o.streams {
			// A crash before a stream's first commit undoes it, so no one may know of it yet.
			if unborn := s == n.ownStream() && s.held == s.lineage.Base && s.head() > s.held; !unborn {
				g.Reports = append(g.Reports, n.report(o, s))
			}
		}
	}
	return g
}

func addressed(g *gen.GOSSIP, to *peer) *gen.GOSSIP {
	m := &gen.GOSSIP{Beat: g.Beat, Reports: g.Reports, Settings: g.Settings, Trusted: g.Trusted, Degraded: g.Degraded}
	if to.heard() {
		m.Echo = new(to.beat)
	}
	return m
}
