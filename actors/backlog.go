package actors

import (
	"github.com/urbcast/urbcast/actors/internal/peer"
	"github.com/urbcast/urbcast/internal/record"
)

// backlog recognizes what FromNow leaves out on a member that was not up to date
// at Subscribe: the older messages that reach the member only afterwards.
//
// A message is left out only if it came before the member was up to date, so no
// clock can cost a later one. The origins' clocks only let earlier ones through.
type backlog struct {
	feed     *peer.Feed
	upToDate *peer.Milestone
	// began is the time of Subscribe, as a record gives it.
	began int64
	// passed holds the origins of which a message has been let through. All their later ones follow.
	passed map[string]bool

	last     *record.Record
	holdLast bool
}

func (b *backlog) holds(r *record.Record) bool {
	if r != b.last {
		b.last = r
		b.holdLast = r.Time < b.began && !b.feed.BroadcastHere(r) && b.reaches(r.Stream, r.Last)
		b.passed[r.Stream.Origin] = !b.holdLast
	}
	return b.holdLast
}

// reaches reports whether a position may be part of the backlog.
func (b *backlog) reaches(s record.Stream, seq uint64) bool {
	if b.passed[s.Origin] {
		return false
	}
	view := b.upToDate.View()
	if view == nil {
		return true
	}
	return view.Shows(record.Position{Stream: s, Seq: seq})
}
