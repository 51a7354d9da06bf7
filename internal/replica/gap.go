package replica

import (
	"cmp"
	"slices"

	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/record"
)

// meetGap reports whether the handler is to be given the gap that the reader has
// just passed. If not, the reader goes back to the cursor before it.
func (r *Replica) meetGap(before string) bool {
	hole, first := r.reader.Gap, r.gap == nil
	if first {
		r.gap = &gap{}
	}
	r.gap.at, r.gap.triedAt, r.reached = record.Position{Stream: hole.Stream, Seq: hole.First}, r.now, false
	if r.isHopeless() {
		r.gap.triedAt = 0
		r.stats.Gaps++
		r.cfg.Log.Warn("no member has these messages, or a state that includes them",
			"origin", hole.Stream.Origin, "epoch", hole.Stream.Epoch, "from", hole.First, "to", hole.Last)
		return true
	}
	if r.moveTo(before); first {
		r.reportToAll()
	}
	return false
}

// isHopeless reports whether waiting at the gap is in vain. That takes word from
// every member, as any may be the only one with the state.
func (r *Replica) isHopeless() bool {
	if r.refusal != nil || !r.view.Informed || len(r.peers) > 0 && r.gap.age < quiet {
		return false
	}
	passed, foremost := false, true
	for _, p := range r.peers {
		if !r.hears(p, quiet) {
			return false
		}
		if p.report.Absent {
			continue
		}
		at, _ := p.points()
		switch has := at.HasPassed(r.view, r.gap.at); {
		case p.report.Gap != nil:
			passed = passed || has
			foremost = foremost && cmp.Or(cmp.Compare(p.report.Calls, r.calls), cmp.Compare(r.cfg.Self, p.Name)) < 0
		case has || !p.report.Current || r.gap.age < patience:
			return false
		}
	}
	// If another has passed our gap and waits at its own, it gets past that first.
	// If it cannot, each has what the other lacks, and the one with most calls goes on.
	return !passed || foremost && r.gap.age >= patience && r.bestSource() == nil
}

// isSeeking reports whether the replica is looking for a peer's state.
func (r *Replica) isSeeking() bool { return r.transfer == nil && (r.gap != nil || r.upgrading) }

// seek begins a transfer if a peer has what this replica lacks.
func (r *Replica) seek() {
	if r.isPaused() && !r.upgrading || r.transfer != nil || r.gap == nil && r.missed == 0 {
		return
	}
	if p := r.bestSource(); p != nil && r.now >= p.shunnedUntil {
		r.begin(p, 0)
		return
	}
	// An upgrade waits for a peer that understood more, or that may yet say so.
	r.upgrading = r.upgrading && r.now < patience && slices.ContainsFunc(r.peers, func(p *peer) bool {
		return r.understoodMore(p) || p.report == nil && (p.Linked || r.now <= stale)
	})
}

func (r *Replica) understoodMore(p *peer) bool {
	return p.report.GetVersion() == r.cfg.Version && p.report.Missed < r.missed
}

// bestSource returns a peer whose state would do: by preference one that has
// not failed us, that has missed the fewest calls, and that is of our version.
func (r *Replica) bestSource() (best *peer) {
	rank := func(a, b *peer) int {
		return cmp.Or(cmp.Compare(max(a.shunnedUntil, r.now), max(b.shunnedUntil, r.now)), cmp.Compare(a.report.Missed, b.report.Missed))
	}
	for _, p := range r.peers {
		if p.report == nil || r.now-p.heardAt > stale || p.report.Absent || p.report.Unsound || r.gap == nil && !r.understoodMore(p) {
			continue
		}
		if at, _ := p.points(); r.wouldDo(at) && (best == nil || rank(p, best) < 0 || rank(p, best) == 0 && best.report.Version != r.cfg.Version) {
			best = p
		}
	}
	return best
}

// wouldDo reports whether a state at some cursor may replace ours: it has every
// call that we have handled, and gets us past the gap.
func (r *Replica) wouldDo(at *cursor.Point) bool {
	return at.Covers(r.view, cursor.PointOf(r.since)) && (r.gap == nil || at.HasPassed(r.view, r.gap.at))
}
