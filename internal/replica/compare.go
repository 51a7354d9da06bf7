package replica

import (
	"cmp"
	"errors"
	"slices"

	"github.com/urbcast/urbcast/internal/cursor"
)

var errCorrupted = errors.New("the state has changed without a call")

// examine captures the state and notes its digest. A state that has changed
// without a call is neither saved nor given away: the replica goes back to its
// stored snapshot, and reads the history again.
func (r *Replica) examine(chunkSize int) (*image, error) {
	m, err := r.capture(chunkSize)
	if r.hashedAt = r.now; err != nil {
		return nil, err
	}
	if r.digest != 0 && r.digest != m.head.Digest && !r.unstable {
		if again, err := r.capture(0); err == nil && again.head.Digest == m.head.Digest {
			r.reload = true
			r.stats.Repairs++
			r.cfg.Log.Warn("the state has changed without a call, and is loaded again")
			return nil, errCorrupted
		}
		r.unstable = true
		r.cfg.Log.Error("the handler writes other bytes each time, so its state cannot be compared")
	}
	r.digest, r.size = m.head.Digest, m.head.Size
	return m, nil
}

func (r *Replica) isComparable() bool {
	return r.digest != 0 && r.isQuiet() && !r.unstable && !r.isPaused() && r.gap == nil && r.refusal == nil
}

// ballot is one replica's digest.
type ballot struct {
	name   string
	digest uint64
}

// poll returns the digests of the replicas that should have our state, ours
// first. Those are of our version and have handled the same calls: each has
// passed the other's last one. whole says that no other replica exists.
func (r *Replica) poll() (ballots []ballot, whole bool) {
	if !r.isComparable() {
		return nil, false
	}
	ballots, whole = []ballot{{r.cfg.Self, r.digest}}, true
	ours, ourSince := cursor.PointOf(r.cursor()), cursor.PointOf(r.since)
	for _, p := range r.peers {
		heard := r.hears(p, stale)
		if heard && p.report.Digest != 0 && p.report.Version == r.cfg.Version && p.report.Missed == r.missed {
			if at, since := p.points(); at.Covers(r.view, ourSince) && ours.Covers(r.view, since) {
				ballots = append(ballots, ballot{p.Name, p.report.Digest})
				continue
			}
		}
		whole = whole && heard && p.report.Absent
	}
	return ballots, whole
}

func votes(ballots []ballot, digest uint64) (count int) {
	for _, b := range ballots {
		if b.digest == digest {
			count++
		}
	}
	return count
}

// compare takes the state of the majority or, with none, the commonest, and of those the first by name.
func (r *Replica) compare() {
	pause := quiet + int(r.size/hashedPerTick)
	if r.digest == 0 {
		pause /= quiet
	}
	if r.isQuiet() && !r.isPaused() && !r.unstable && r.now-r.hashedAt >= pause {
		_, _ = r.examine(0) // a save reports the same failure
	}
	ballots, whole := r.poll()
	r.stats.Agree, r.stats.Differ = nil, nil
	for _, b := range ballots[min(len(ballots), 1):] {
		if b.digest == r.digest {
			r.stats.Agree = append(r.stats.Agree, b.name)
		} else {
			r.stats.Differ = append(r.stats.Differ, b.name)
		}
	}
	if r.stats.Differ == nil || !r.view.Current {
		r.differsAt = 0
		return
	}
	r.differsAt = cmp.Or(r.differsAt, r.now)
	winner := slices.MinFunc(ballots, func(a, b ballot) int {
		return cmp.Or(cmp.Compare(votes(ballots, b.digest), votes(ballots, a.digest)), cmp.Compare(a.name, b.name))
	})
	// The pause outlasts the reports that were sent before another replica's repair.
	wait := 2 * quiet
	if votes(ballots, winner.digest) > (len(r.peers)+1)/2 {
		wait = 0
	} else if !whole {
		wait = undecided
	}
	if winner.digest == r.digest || r.now-r.differsAt < wait {
		return
	}
	for _, b := range ballots {
		if p := r.peer(b.name); b.digest == winner.digest && r.now >= p.shunnedUntil {
			r.begin(p, b.digest)
			return
		}
	}
}
