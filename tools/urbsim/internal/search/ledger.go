package search

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// ledger is what callers and subscribers have been told, and whether a disk
// has been lost. A message's payload is its index.
type ledger struct {
	sent         []record.Position
	acknowledged set
	// readers has a cursor for each set of messages that any subscriber can have read by now.
	readers []place
	// ended is where the subscribers of the last meeting stopped.
	ended []*subscriber
	// lists has the member list of each version that was stored.
	lists    [16]set
	lostDisk bool
	broken   error
}

// place is a cursor with the messages that it has read, and those that a gap has named.
type place struct {
	read, skipped set
	cursor        string
}

// Format prints what tells places apart.
func (p place) Format(f fmt.State, _ rune) { _, _ = f.Write([]byte{byte(p.read), byte(p.skipped)}) }

func byMessages(a, b place) int {
	return cmp.Or(cmp.Compare(a.read, b.read), cmp.Compare(a.skipped, b.skipped))
}

type subscriber struct {
	place
	on     int
	reader *cursor.Reader
}

func (l *ledger) fail(err error) { l.broken = cmp.Or(l.broken, err) }

func (l *ledger) nextPack() *record.Pack {
	var pack record.Pack
	pack.Add("t", []byte{byte(len(l.sent))})
	return &pack
}

func indexOf(r *record.Record) int {
	m := r.Messages()
	m.Next()
	return int(m.Payload[0])
}

func (l *ledger) broadcast(r *record.Record) {
	l.sent = append(l.sent, record.Position{Stream: r.Stream, Seq: r.Last})
}

func (l *ledger) acknowledge(r *record.Record) {
	l.acknowledged |= only(indexOf(r))
	l.checkIdentity(indexOf(r))
}

// shown returns the messages that a caller or a subscriber has seen.
func (l *ledger) shown() set {
	all := l.acknowledged
	for _, p := range l.readers {
		all |= p.read
	}
	return all
}

func (l *ledger) checkIdentity(index int) {
	for other := range l.shown().each() {
		if other != index && l.sent[other] == l.sent[index] {
			l.fail(fmt.Errorf("identity: %v names messages %d and %d", l.sent[index], other, index))
		}
	}
}

func (l *ledger) listed(version uint64, list set) {
	if other := l.lists[version]; other != 0 && other != list && !l.lostDisk {
		l.fail(fmt.Errorf("one successor: list %d is both %v and %v", version, other, list))
	}
	l.lists[version] = list
}

// heldBy returns the messages on a member's disk.
func (l *ledger) heldBy(m *member) (held set) {
	for _, at := range l.sent {
		if r := must(m.Read(at.Stream, at.Seq)); r != nil {
			held |= only(indexOf(r))
		}
	}
	return held
}

// resumeAll resumes every cursor on every member of a group.
func (c *cluster) resumeAll(group set) (all []*subscriber) {
	for i := range group.each() {
		for _, p := range c.readers {
			s := &subscriber{p, i, &cursor.Reader{}}
			if p.cursor != "" {
				s.reader = must(cursor.Parse(p.cursor))
			}
			all = append(all, s)
		}
	}
	return all
}

func (c *cluster) readOn(all []*subscriber) {
	var views [len(names)]*protocol.View
	for _, s := range all {
		if views[s.on] == nil {
			views[s.on] = c.members[s.on].node.View()
		}
		for c.broken == nil && c.readOne(s, views[s.on]) {
			if at, known := slices.BinarySearchFunc(c.readers, s.place, byMessages); !known {
				s.cursor = string(s.reader.AppendText(nil))
				c.readers = slices.Insert(c.readers, at, s.place)
			}
		}
	}
}

func (c *cluster) readOne(s *subscriber, v *protocol.View) bool {
	switch must(s.reader.Next(v, c.members[s.on])) {
	case cursor.Message:
		index := indexOf(s.reader.Record)
		if c.checkIdentity(index); (s.read | s.skipped).has(index) {
			c.fail(fmt.Errorf("integrity: a subscriber on %v gets message %d again", only(s.on), index))
		}
		for other := range s.read.each() {
			if other > index && c.sent[other].Stream.Origin == c.sent[index].Stream.Origin && c.acknowledged.has(index) && !c.lostDisk {
				c.fail(fmt.Errorf("order: a subscriber on %v gets message %d after %d", only(s.on), index, other))
			}
		}
		s.read |= only(index)
	case cursor.Gap:
		gap := s.reader.Gap
		// Nothing is trimmed here, so the one cause is a cursor from a part of the log that this member cannot see.
		if !c.lostDisk || s.read&^c.heldBy(c.members[s.on]) == 0 {
			c.fail(fmt.Errorf("true gaps: a subscriber on %v that has read %04b gets the gap %v", only(s.on), s.read, gap))
		}
		for index, at := range c.sent {
			if at.Stream == gap.Stream && gap.Has(at.Seq) {
				s.skipped |= only(index)
			}
		}
	default:
		return false
	}
	return true
}

// checkHealed lets all members meet and one broadcast, and demands that every
// cursor then leads, on every member, to all that anyone has been shown.
func (c *cluster) checkHealed() error {
	if c.broken != nil {
		return c.broken
	}
	c = c.fork(c.all())
	c.meet(meeting{group: c.all()})
	var list set
	for _, l := range c.lists {
		list = cmp.Or(l, list)
	}
	trusted := c.members[0].cfg.TrustedQuorum
	if trusted {
		list = c.given(0)
	}
	if list == 0 {
		return cmp.Or(c.broken, errors.New("progress: no member list is in force"))
	}
	for i := range list.each() {
		// A member that was given a list far from the one in force waits for its operator.
		if (c.given(i) ^ list).size() > 1 {
			c.restart(i, list)
		}
	}
	origin, before := list&-list, c.acknowledged
	if c.meet(meeting{group: c.all(), origins: origin}); c.acknowledged == before {
		c.fail(fmt.Errorf("progress: with all members back, %v cannot broadcast", origin))
	}
	owed := c.shown()
	// A message may have been only on the lost disk and a removed member or, under trusted, on one of them.
	if removed := list != c.all(); c.lostDisk && removed || trusted && (c.lostDisk || removed) {
		var held set
		for i := range list.each() {
			held |= c.heldBy(c.members[i])
		}
		owed &= held
	}
	for _, s := range c.ended {
		for index := range (owed &^ s.read &^ s.skipped).each() {
			if list.has(s.on) {
				c.fail(fmt.Errorf("loss: with all members back, a subscriber on %v that has read %04b never gets message %d", only(s.on), s.read, index))
			}
		}
	}
	return c.broken
}
