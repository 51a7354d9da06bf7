package protocol

import (
	"cmp"
	"slices"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
)

// OnMSG takes records from a member. It keeps their bytes.
func (n *Node) OnMSG(from string, m *gen.MSG) {
	k, ok := n.hear(from)
	if !ok || n.estranged(k) {
		return
	}
	if m.Answer != nil {
		n.noteLacks(k, m.Answer)
	}
	for _, sealed := range m.Records {
		r, err := record.Parse(sealed)
		if err != nil {
			n.repaired(RuleStaleRecord)
			continue
		}
		s := n.adopt(r.Stream, r.Lineage, r.Stream.Epoch)
		switch {
		case s == nil:
		case m.Answer.GetWant().GetRepair():
			n.fillHole(k, s, r)
		default:
			n.update(k, s, r)
		}
	}
}

// update is the paper's update(): it enters a record from peer k in the buffer.
func (n *Node) update(k int, s *stream, r *record.Record) {
	switch {
	case r.Last <= s.head():
		s.ackDue |= 1 << k
	case s == n.ownStream():
		s.forked = true
	case r.First-1 > s.head() || n.bufferFull(s):
		n.keepEarly(s, r)
	default:
		n.extend(s, r)
		n.takeEarly(s)
	}
}

// bufferFull allows two windows, because we may learn later than the origin that
// a record is delivered.
func (n *Node) bufferFull(s *stream) bool { return loadOf(s.buffer).Reaches(n.cfg.windows(2)) }

// extend appends the record that follows head. One that does not fit the chain
// is taken too, since refusing it could block the stream for good; our reports
// then say that the stream has forked, and its origin leaves it.
func (n *Node) extend(s *stream, r *record.Record) {
	chain := s.chainAt(s.head())
	if r.First-1 != s.head() || r.Lineage != s.lineage || chain != 0 && r.PrevChain != 0 && chain != r.PrevChain {
		s.forked = true
		n.repaired(RuleBrokenChain)
	}
	if s.id.Origin == n.cfg.Self {
		s.forked = true // the disk that we lost may hold more, and come back
		n.repaired(RuleOwnRefill)
	}
	s.buffer = append(s.buffer, r)
	s.behind = 0
}

// keepEarly keeps the latest window of the records that came out of turn, so
// that a member that catches up meets the live stream.
func (n *Node) keepEarly(s *stream, r *record.Record) {
	i, found := slices.BinarySearchFunc(s.early, r, func(a, b *record.Record) int { return cmp.Compare(a.First, b.First) })
	if found {
		return
	}
	s.early = slices.Insert(s.early, i, r)
	for len(s.early) > 1 && loadOf(s.early[1:]).Reaches(n.cfg.windows(1)) {
		s.early = slices.Delete(s.early, 0, 1)
	}
}

func (n *Node) takeEarly(s *stream) {
	for len(s.early) > 0 && s.early[0].First-1 <= s.head() && !n.bufferFull(s) {
		// No report has shown these to the origin, so only the chain vouches for them.
		if r := s.early[0]; r.First-1 == s.head() && r.PrevChain == s.chainAt(s.head()) && r.Stream == s.id && s != n.ownStream() {
			n.extend(s, r)
		}
		s.early = slices.Delete(s.early, 0, 1)
	}
}

// OnMSGack takes a member's acknowledgments and Wants.
func (n *Node) OnMSGack(from string, m *gen.MSGack) {
	k, ok := n.hear(from)
	if !ok || n.estranged(k) {
		return
	}
	for _, r := range m.Reports {
		// An overtaken acknowledgment is old news. Only GOSSIP lowers a report.
		s := n.stream(record.Stream{Origin: r.Origin, Epoch: r.Epoch})
		if s == nil || r.Head >= s.copies[k].head && r.Held >= s.copies[k].held {
			n.takeReport(k, r)
		}
	}
	for _, w := range m.Wants {
		n.serve(k, w)
	}
}

// OnGOSSIP takes a member's periodic report, which replaces all that we believed
// of it, also where it is lower: that is how a wiped member gets refilled.
func (n *Node) OnGOSSIP(from string, m *gen.GOSSIP) {
	k, ok := n.hear(from)
	if !ok {
		return
	}
	p := &n.peers[k]
	wasLinked := p.linked()
	// A heartbeat that jumps is a new start, whose sender waits to hear from us.
	restarted := m.Beat-p.beat+maxEchoAge > 2*maxEchoAge
	p.beat, p.echo, p.degraded, p.trusts = m.Beat, m.GetEcho(), m.Degraded, m.Trusted
	p.settings = settingsOf(m.Settings)
	if n.estranged(k) {
		n.forget(k)
		return
	}
	p.hearsUs = m.Echo != nil && n.beat-p.echo <= maxEchoAge
	p.gossipDue = p.gossipDue || restarted
	if o := n.origin(from); o != nil && restarted {
		// It is about to trust our report, which says nothing of these.
		for _, s := range o.streams {
			s.early = nil
		}
	}
	if restarted || p.hearsUs && !wasLinked {
		// It may have lost its disk, or missed much.
		n.agreed, n.settled = false, false
	}
	if p.hearsUs && !wasLinked {
		p.gossipDue = true
		n.calm = 0
		n.retryLost()
	}

	n.noteInventory(k, m)
	var reported []*stream
	for _, r := range m.Reports {
		reported = append(reported, n.takeReport(k, r))
	}
	next := 0 // reports come in the order of our own streams, unless the anchors differ
	for s := range n.streams {
		if next < len(reported) && reported[next] == s {
			next++
		} else if s.copies[k].head > 0 && !slices.Contains(reported, s) {
			s.copies[k] = replica{}
		}
	}
}

// takeReport notes what peer k has of a stream, and returns the stream.
func (n *Node) takeReport(k int, r *gen.Report) *stream {
	n.followAnchor(k, r.Origin, r.Anchor)
	lineage := record.LineageOf(r.Lineage)
	s := n.adopt(record.Stream{Origin: r.Origin, Epoch: r.Epoch}, lineage, r.Anchor)
	if s == nil {
		return nil
	}
	c := &s.copies[k]
	if r.Held > c.held {
		c.idle = 0
	}
	c.floor, c.obsolete, c.delivered, c.held, c.head, c.open = r.Floor, r.Obsolete, r.Delivered, r.Held, r.Head, r.Open
	c.lastHeld = r.Held
	if orderPositions(&c.head, &c.held, &c.delivered, &c.obsolete, &c.floor) {
		n.repaired(RuleBadReport)
	}
	s.forked = s.forked || r.Forked
	if s.id.Origin == n.cfg.Self {
		// The acknowledgment must be for our records, not for others under their names.
		chain := s.chainAt(c.held)
		s.forked = s.forked || lineage != s.lineage || chain != 0 && r.Chain != 0 && chain != r.Chain
	}
	// All take the highest tag, so that a cursor means the same on every member.
	s.lineage.Tag = max(s.lineage.Tag, lineage.Tag)
	return s
}
