package sim

import (
	"slices"
	"time"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// Excuse is one of the exceptions that docs/guarantees.md states.
type Excuse uint8

// The excuses.
const (
	// HolderAway: one copy was lost or damaged while the other holders were away.
	HolderAway Excuse = iota
	// ForgottenCursor: a cursor names epochs that their origin lost, and no reachable member has.
	ForgottenCursor
	// DisksGone: every disk that held it was lost, or removed while it was away.
	DisksGone
	// TrustedPartition: under the trusted rule, Sync and readiness speak for one side.
	TrustedPartition
	// CorruptedReplay: a replay of corrupted records has broken a cycle.
	CorruptedReplay
	// NumExcuses is the number of excuses.
	NumExcuses
)

func (e Excuse) String() string {
	return [NumExcuses]string{
		"a lost copy while its other holders were away", "a cursor in epochs that their origin lost",
		"every disk that held it is gone", "the other side of a partition, under trusted", "a replay of corrupted records",
	}[e]
}

// Excuses counts the messages that each excuse was needed for.
type Excuses [NumExcuses]int

func (j *judge) excuse(msg *message, e Excuse) {
	if msg.excused>>e&1 == 0 {
		j.w.logf("message %d is excused: %v", msg.index, e)
		msg.excused |= 1 << e
		j.excused[e]++
	}
}

// noticeTime is how long members may take to find one another after a fault.
const noticeTime = 8 * tick

// noteDisturbances notes which members a fault keeps from another right now. It
// must be called before any fault ends.
func (j *judge) noteDisturbances() {
	w := j.w
	all := w.net.loss > 0 || w.net.maxDelay > tick/2 || w.commitTime > tick
	for _, m := range w.members {
		at := &j.members[m.id].disturbedAt
		if *at = max(*at, m.pausedUntil); all || m.node == nil || m.full || !m.list.Equal(w.list) || !m.inForce().Equal(w.list) {
			*at = max(*at, w.now)
		}
	}
	cut := func(l link) {
		for _, l := range []link{l, {l.to, l.from}} {
			if j.members[l.from].cutAt == nil {
				j.members[l.from].cutAt = map[int]time.Duration{}
			}
			j.members[l.from].cutAt[l.to] = max(w.now, w.net.busy[l], w.net.busy[link{l.to, l.from}])
		}
	}
	for _, links := range []map[link]bool{w.net.cut, w.net.suspected} {
		for l, broken := range links {
			if broken {
				cut(l)
			}
		}
	}
	for l := range w.net.rate {
		cut(l)
	}
}

// hasSteadyHolder reports whether, from some time before a moment until now, no
// fault has kept a member from one that has the message, and has delivered it. A
// member that is starting takes another's word that a third is away, so then the
// holder must have been in reach of all.
func (j *judge) hasSteadyHolder(msg *message, m *member, moment time.Duration, starting bool) bool {
	j.noteDisturbances()
	since := moment - noticeTime
	if by := &j.members[m.id]; by.disturbedAt > max(by.startedAt, since) || msg.storedAt > since {
		return false
	}
	return slices.ContainsFunc(j.w.members, func(h *member) bool {
		holder := &j.members[h.id]
		for other, at := range holder.cutAt {
			if at >= since && (starting || other == m.id) {
				return false
			}
		}
		return h != m && msg.holders&msg.deliverers&^msg.stranded&h.bit() != 0 && holder.disturbedAt < since && j.w.list.Has(h.name)
	})
}

// isBehindDamage reports whether a damaged record before it may have cut a message off on this disk.
func (d *disk) isBehindDamage(msg *message) bool { return msg.stranded&d.owner.bit() != 0 }

// lostAHolder reports whether a fault has taken a message from a disk that held it.
func (j *judge) lostAHolder(msg *message) bool { return msg.losers|msg.stranded != 0 }

// noteForgotten follows a member's first broadcast after a start.
func (j *judge) noteForgotten(m *member) {
	by := &j.members[m.id]
	for _, msg := range j.owedMessages() {
		lacks := (msg.holders|msg.trimmers&^msg.losers)&m.bit() == 0 || m.store.isBehindDamage(msg)
		if msg.origin == m && msg.life < by.life && lacks && !j.hasSteadyHolder(msg, m, by.startedAt, true) {
			msg.forgotten = true
		}
	}
}

// isDependedOnByCorruption reports whether a corrupted record or branch, on some disk
// or already read, names as its past a position that a message has taken since.
func (j *judge) isDependedOnByCorruption(read []record.Position) bool {
	names := func(dep record.Position) bool {
		return slices.ContainsFunc(j.owedMessages(), func(msg *message) bool {
			return msg.at.Stream == dep.Stream && msg.at.Seq <= dep.Seq
		})
	}
	for _, m := range j.w.live() {
		for _, e := range m.store.entries() {
			if r, err := record.Parse(e.Value); err == nil && j.contents(e) == nil && slices.ContainsFunc(r.After, names) {
				return true
			}
		}
		if slices.ContainsFunc(storedCounters(m), func(c protocol.Counters) bool {
			return names(c.Prev()) && !slices.ContainsFunc(j.owedMessages(), func(msg *message) bool { return msg.at.Stream == c.Stream })
		}) {
			return true
		}
	}
	return slices.ContainsFunc(read, names)
}

// isLost reports whether a message has died with its disks. Under the majority
// rule that takes the removal of a member that is away, besides a lost disk.
func (j *judge) isLost(msg *message) bool {
	w := j.w
	for _, m := range w.live() {
		if (msg.holders|msg.trimmers&^msg.losers)&m.bit() != 0 && !m.store.isBehindDamage(msg) {
			return false
		}
	}
	if !w.plan.Trusted && (!w.plan.Changes || !j.lostAHolder(msg)) {
		return false
	}
	j.excuse(msg, DisksGone)
	return true
}
