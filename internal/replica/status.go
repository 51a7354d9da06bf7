package replica

import (
	"errors"
	"fmt"
	"strings"
)

// Stats is what a replica has done since it began, and how it stands.
type Stats struct {
	Calls, Missed, Bytes uint64
	// Digest is 0 while the service is busy.
	Digest uint64
	// Agree and Differ name the members whose state is known to be the same, and to be another.
	Agree, Differ []string

	Saves, Transfers, Repairs, Damaged, Refused, Gaps uint64
	SaveErr                                           error
}

// Stats describes the replica.
func (r *Replica) Stats() Stats {
	s := r.stats
	s.Calls, s.Missed, s.Bytes, s.SaveErr = r.calls, r.missed, r.size, r.disk.err
	if r.isComparable() {
		s.Digest = r.digest
	} else {
		s.Agree, s.Differ = nil, nil
	}
	return s
}

var (
	errReading   = errors.New("it is reading the history")
	errUpgrading = errors.New("it is looking for the calls that its earlier version did not understand")
	errUnsaved   = errors.New("it has yet to be saved")
	errSeeking   = errors.New("the history has a gap, and it waits for another member's state")
)

// Behind returns why the state is not ready, or nil if it is up to date and would survive a crash.
func (r *Replica) Behind() error {
	switch {
	case r.transfer != nil:
		return fmt.Errorf("it is being taken from %s", r.transfer.from)
	case r.upgrading:
		return errUpgrading
	case r.gap != nil && r.refusal != nil:
		return fmt.Errorf("%w, as its stored snapshot cannot be used: %w", errSeeking, r.refusal)
	case r.gap != nil:
		return r.awaited()
	case r.reload || !r.reached:
		return errReading
	case !r.isStored() && r.disk.err != nil:
		return r.disk.err
	case !r.isStored():
		return errUnsaved
	}
	return nil
}

func (r *Replica) awaited() error {
	var silent []string
	for _, p := range r.peers {
		if !r.hears(p, stale) {
			silent = append(silent, p.Name)
		}
	}
	if silent == nil {
		return errSeeking
	}
	return fmt.Errorf("%w, which %s may have: start that member, or remove it from the list", errSeeking, strings.Join(silent, " or "))
}

// IsReading reports whether the replica takes calls, and so would be helped by fewer of them.
func (r *Replica) IsReading() bool { return r.gap == nil && !r.isPaused() && r.disk.err == nil }
