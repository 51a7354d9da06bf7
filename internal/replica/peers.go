package replica

import (
	"slices"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/cursor"
)

// peer is what is known of another member's replica.
type peer struct {
	Member
	// report came at the tick heardAt. cursor and since are parsed from it on demand.
	report        *gen.ReplicaReport
	heardAt       int
	cursor, since *cursor.Point
	// shunnedUntil is when it may be asked again, after a transfer from it has failed.
	shunnedUntil int
	offer        *offer
}

func (r *Replica) setMembers(others []Member) {
	peers := make([]*peer, len(others))
	for i, m := range others {
		if peers[i] = r.peer(m.Name); peers[i] == nil {
			peers[i] = &peer{}
		}
		peers[i].Member = m
	}
	r.peers = peers
}

func (r *Replica) peer(name string) *peer {
	if i := slices.IndexFunc(r.peers, func(p *peer) bool { return p.Name == name }); i >= 0 {
		return r.peers[i]
	}
	return nil
}

func (p *peer) hear(report *gen.ReplicaReport, now int) {
	p.report, p.heardAt, p.cursor, p.since = report, now, nil, nil
}

func (p *peer) points() (at, since *cursor.Point) {
	if p.cursor == nil {
		p.cursor, p.since = cursor.PointOf(p.report.Cursor), cursor.PointOf(p.report.Since)
	}
	return p.cursor, p.since
}

// hears reports whether a peer's report is of an age at most.
func (r *Replica) hears(p *peer, age int) bool {
	return p.Linked && p.report != nil && r.now-p.heardAt <= age
}

func (r *Replica) report(ask bool) *gen.ReplicaReport {
	report := &gen.ReplicaReport{
		Version: r.cfg.Version, Cursor: r.cursor(), Since: r.since, Calls: r.calls, Missed: r.missed, Ask: ask,
		Current: r.view.Current && r.Shows(r.view), Unsound: r.reload || r.refusal != nil || r.transfer != nil,
	}
	if r.isComparable() {
		report.Digest = r.digest
	}
	// One that has a snapshot which it cannot read, or is taking one, may yet get past.
	if g := r.gap; g != nil && r.view.Informed && !report.Unsound {
		report.Gap = &gen.Position{Origin: g.at.Stream.Origin, Epoch: g.at.Stream.Epoch, Seq: g.at.Seq}
	}
	return report
}

func (r *Replica) reportToAll() {
	report := r.report(r.isSeeking())
	for _, p := range r.peers {
		r.send(p.Name, &gen.Replica{Report: report})
	}
}
