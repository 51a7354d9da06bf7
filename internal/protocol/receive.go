package protocol

import (
	"slices"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
)

// OnMSG takes records from a member. It keeps their bytes.
func (n *Node) OnMSG(from string, m *gen.MSG) {
	k, ok := n.hear(from)
	if !ok {
		return
	}
	records := make([]*record.Record, 0, len(m.Records))
	for _, sealed := range m.Records {
		if r, err := record.Parse(sealed); err == nil {
			records = append(records, r)
		} else {
			n.repaired(RuleStaleRecord)
		}
	}
	if m.Answer != nil {
		n.fill(k, m.Answer.Want, records)
		return
	}
	var last *branch
	var load Load
	for _, r := range records {
		b := n.place(k, r)
		if b == nil {
			continue
		}
		if b != last {
			last, load = b, loadOf(b.early)
		}
		if r.Last <= b.head() {
			b.ackDue |= 1 << k
		} else if !load.Reaches(n.cfg.bufferLimit()) || len(b.early) == 0 || r.Last < b.early[0].Last {
			b.update(r)
			load.Add(r)
		}
	}
}

// place returns the branch of a record from peer k, if we can tell.
func (n *Node) place(k int, r *record.Record) *branch {
	at := record.Position{Stream: r.Stream, Seq: r.Last}
	b := n.learnPosition(at)
	if b == nil {
		b = n.learn(r.Stream, r.Lineage, false)
	}
	if b == nil || !b.fits(r) {
		n.askForEpochs(k, r.Stream)
		return nil
	}
	return b
}

// update is the first half of the paper's update(): it files a new record.
func (b *branch) update(r *record.Record) {
	b.stalled = 0
	b.early = record.Insert(b.early, r)
}

// askForEpochs asks peer k, once in a tick, for the epochs of the branch that has s.
func (n *Node) askForEpochs(k int, s record.Stream) {
	if p := &n.peers[k]; len(p.queried) < maxPending && !slices.Contains(p.queried, s) {
		p.queried = append(p.queried, s)
		n.want(k, s, nil)
	}
}

// OnMSGack takes a member's acknowledgments and Wants.
func (n *Node) OnMSGack(from string, m *gen.MSGack) {
	k, ok := n.hear(from)
	if !ok || !n.peers[k].linked() {
		return
	}
	n.peers[k].version = max(n.peers[k].version, m.Version)
	for _, r := range m.Reports {
		n.takeReport(k, r, false)
	}
	for _, w := range m.Wants {
		n.serve(k, w)
	}
}

// OnGOSSIP takes a member's periodic report, which replaces all that we believed
// of it, also where it is lower: that is how a wiped member gets refilled.
func (n *Node) OnGOSSIP(from string, m *gen.GOSSIP) {
	settings := settingsOf(m.Settings)
	voice := n.takeVoice(from, settings, m)
	k, ok := n.hear(from)
	if !ok {
		return
	}
	p := &n.peers[k]
	// A heartbeat that jumps is a new start, whose sender waits to hear from us.
	if restarted := m.Beat-p.beat+maxEchoAge > 2*maxEchoAge; restarted {
		n.forget(k)
		p.gossipDue = true
		for _, b := range n.of(from) {
			b.early = nil // it is about to trust our report, which says nothing of these
		}
	}
	p.gossipDue = p.gossipDue || m.Round != 0 && m.Round != p.round
	p.beat, p.echo, p.round, p.roundEcho = m.Beat, m.GetEcho(), m.Round, m.RoundEcho
	p.degraded, p.filling, p.trusts, p.absent = m.Degraded, m.Filling, m.Trusted, 0
	p.settings, p.version, p.astray, p.puzzling = settings, voice.Version, m.Wish != nil && voice.IsAstray(), false
	if m.Roster != nil && voice.Version == 0 {
		p.astray = n.election.Version > 0 && !voice.Takes(n.election.State)
	}
	if settings.Members.Equal(n.members()) {
		p.absent = m.Absent
	}
	if m.Echo == nil || n.beat-p.echo > maxEchoAge {
		n.forget(k)
		return
	}
	if !p.hearsUs {
		// It may have lost its disk, or missed much.
		p.hearsUs, p.gossipDue, n.settling = true, true, asking
		n.output.Changed = true
	}
	for _, b := range n.branches {
		b.copies[k].report = report{}
	}
	for _, r := range m.Reports {
		n.takeReport(k, r, true)
	}
	for _, b := range n.branches {
		n.retransmit(k, b)
		if !b.copies[k].given && b.horizon() > b.base() {
			b.copies[k].lastHeld = 0
		}
	}
}
