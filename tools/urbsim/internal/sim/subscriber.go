package sim

import (
	"fmt"
	"slices"

	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// subscriber reads through the real cursor code, moves between members by the
// text of its cursor, and checks every event.
type subscriber struct {
	w      *world
	id     int
	on     *member
	reader *cursor.Reader
	waking bool
	// replaying says that it began after corruption, and so reads the corrupted records again.
	replaying bool
	// invented is what the corrupted records that it has read depend on.
	invented []record.Position
	// visited holds the epochs that it has been in, and vanished the origins of those that
	// corruption has since taken from their origin, while a member that might have them is gone.
	visited  map[record.Stream]bool
	vanished []string

	// got holds the messages that it has read, and skipped those that a gap has named.
	got, skipped map[int]bool
	gaps         []protocol.Hole
	// at is where it is in each epoch, and last its latest message of each origin.
	at   map[record.Stream]uint64
	last map[*member]*message
	// closed is up to where each epoch lies in the past of a message that it has read.
	closed map[record.Stream]uint64
}

func (w *world) subscribe(m *member) *subscriber {
	s := &subscriber{w: w, id: len(w.subscribers), on: m, reader: &cursor.Reader{}, replaying: w.judge.corrupted, visited: map[record.Stream]bool{}}
	s.forget()
	w.subscribers = append(w.subscribers, s)
	return s
}

// replay adds a subscriber that starts from the beginning now.
func (w *world) replay(m *member) { w.subscribe(m).wake() }

func (s *subscriber) forget() {
	s.got, s.skipped, s.gaps, s.last = map[int]bool{}, map[int]bool{}, nil, map[*member]*message{}
	s.at, s.closed = map[record.Stream]uint64{}, map[record.Stream]uint64{}
}

func (s *subscriber) visit(stream record.Stream) {
	if s.w.plan.Corrupt && !s.w.judge.corrupted {
		s.visited[stream] = true
	}
}

// noteVanished follows a recovery.
func (s *subscriber) noteVanished() {
	for stream := range s.visited {
		if m := s.w.member(stream.Origin); m != nil && len(s.w.live()) < len(s.w.list) && !m.store.hasEpoch(stream) {
			s.vanished = append(s.vanished, m.name)
		}
	}
}

// resume goes on from the cursor, on the same member or another.
func (s *subscriber) resume(on *member) {
	reader, err := cursor.Parse(string(s.reader.AppendText(nil)))
	if err != nil {
		s.w.fail("subscriber %d cannot resume from its cursor: %v", s.id, err)
		return
	}
	s.w.logf("subscriber %d resumes on %s", s.id, on.name)
	s.on, s.reader = on, reader
	s.wake()
}

// wake has the subscriber read soon. It reads in bursts, and so stops inside records.
func (s *subscriber) wake() {
	if !s.waking {
		s.waking = true
		s.w.after(s.w.between(0, min(s.w.commitTime/2, tick/2)), func() {
			s.waking = false
			s.read(pick(s.w.rng, 2, 1<<30))
		})
	}
}

func (s *subscriber) read(burst int) {
	for ; burst > 0 && s.on.node != nil && s.w.failure == nil; burst-- {
		step, err := s.reader.Next(s.on.view, s.on)
		switch {
		case err != nil:
			s.w.fail("subscriber %d: %v", s.id, err)
		case step == cursor.Message:
			s.visit(s.reader.Record.Stream)
			s.message(s.reader.Record.Stream, &s.reader.Message)
		case step == cursor.Gap:
			s.visit(s.reader.Gap.Stream)
			s.gap(s.reader.Gap)
		default:
			return
		}
		s.w.judge.events++
	}
	if s.on.node != nil {
		s.wake()
	}
}

func (s *subscriber) message(stream record.Stream, m *record.Messages) {
	j, at := &s.w.judge, record.Position{Stream: stream, Seq: m.Seq}
	msg := j.owed(m)
	if s.w.trace != nil {
		s.w.logf("subscriber %d reads %v", s.id, at)
	}
	if msg == nil {
		if other, named := j.named[at]; !j.suspended && (named || !j.corrupted) {
			s.w.fail("validity: subscriber %d got %q as %v, in place of message %d", s.id, m.Payload, at, other)
		}
		if s.replaying {
			s.invented = append(s.invented, s.reader.Record.After...)
		}
		return
	}
	later := s.last[msg.origin]
	position, started := s.at[stream]
	switch {
	case msg.at != at || !msg.delivered:
		s.w.fail("validity: subscriber %d got message %d as %v; it is %v, delivered: %v", s.id, msg.index, at, msg.at, msg.delivered)
	case s.got[msg.index] || s.skipped[msg.index]:
		s.w.fail("integrity: subscriber %d got message %d twice, or after a gap that named it", s.id, msg.index)
	case started && m.Seq != position+1:
		s.w.fail("order: subscriber %d went from %d to %d in %v", s.id, position, m.Seq, stream)
	case later != nil && later.index > msg.index && !s.mayBeLate(msg, msg.forgotten && later.life > msg.life):
		s.w.fail("order: subscriber %d got message %d of %s after %d", s.id, msg.index, msg.origin.name, later.index)
	case m.Seq <= s.closed[stream] && !s.mayBeLate(msg, false):
		s.w.fail("causal order: subscriber %d got message %d, %v, after one that depends on it", s.id, msg.index, at)
	}
	if s.got[msg.index], s.at[stream] = true, m.Seq; later == nil || later.index < msg.index {
		s.last[msg.origin] = msg
	}
	for dep, seq := range msg.past {
		s.closed[dep] = max(s.closed[dep], seq)
	}
}

// mayBeLate reports whether a message may come after one that should follow it.
func (s *subscriber) mayBeLate(msg *message, forgotten bool) bool {
	j := &s.w.judge
	switch {
	case forgotten || msg.damaged || msg.stranded != 0:
		j.excuse(msg, HolderAway)
	case s.replaying && j.isDependedOnByCorruption(s.invented):
		j.excuse(msg, CorruptedReplay)
	default:
		return false
	}
	return true
}

func (s *subscriber) gap(gap protocol.Hole) {
	j := &s.w.judge
	s.w.logf("subscriber %d gets a gap: %v", s.id, gap)
	if j.suspended {
		return
	}
	position, started := s.at[gap.Stream]
	if gap.Empty() || started && gap.First != position+1 && !s.isInForgottenEpoch(gap.Stream.Origin) {
		s.w.fail("order: subscriber %d got the gap %v at %d", s.id, gap, position)
	}
	if s.gaps = append(s.gaps, gap); started {
		s.at[gap.Stream] = max(position, gap.Last)
	}
	for _, msg := range j.owedMessages() {
		if msg.at.Stream == gap.Stream && gap.Has(msg.at.Seq) {
			s.skip(msg)
		}
	}
}

// skip checks that a gap may name a message.
func (s *subscriber) skip(msg *message) {
	j := &s.w.judge
	var wrong string
	switch {
	case s.got[msg.index]:
		wrong = "it has read"
	case msg.holders&s.on.bit() != 0:
		wrong = "its own member has"
	case j.hasSteadyHolder(msg, s.on, s.w.now, j.members[s.on.id].startedAt > s.w.now-noticeTime):
		wrong = "a linked member has"
	case msg.trimmers != 0:
	case j.lostAHolder(msg):
		j.excuse(msg, HolderAway)
	default:
		wrong = "no disk has trimmed or lost"
	}
	if wrong != "" && s.isInForgottenEpoch(msg.origin.name) {
		j.excuse(msg, ForgottenCursor)
	} else if wrong != "" {
		s.w.fail("true gaps: subscriber %d on %s got a gap for message %d, %v, which %s", s.id, s.on.name, msg.index, msg.at, wrong)
	}
	s.skipped[msg.index] = true
}

// isInForgottenEpoch reports whether the subscriber has passed a message that its origin has lost and its member lacks.
func (s *subscriber) isInForgottenEpoch(origin string) bool {
	m := s.w.member(origin)
	return slices.Contains(s.vanished, origin) || m != nil && slices.ContainsFunc(s.w.judge.owedMessages(), func(msg *message) bool {
		lost := msg.forgotten || msg.losers&^msg.holders&^msg.trimmers&m.bit() != 0 || m.store.isBehindDamage(msg)
		// Of a message that it had trimmed, a lost disk takes the epoch.
		lost = lost || msg.origin == m && msg.losers&m.bit() != 0 && !m.store.hasEpoch(msg.at.Stream)
		has := (msg.holders|msg.trimmers)&^msg.stranded&s.on.bit() != 0
		return msg.origin == m && lost && (s.got[msg.index] || s.skipped[msg.index]) && !has
	})
}

// awaitsOrigin reports whether only a message's origin, which is gone, could tell the
// subscriber that its cursor is in lost epochs and not on another side of a partition.
func (s *subscriber) awaitsOrigin(msg *message) bool {
	if !s.w.plan.Trusted || slices.Contains(s.w.live(), msg.origin) || !s.isInForgottenEpoch(msg.origin.name) {
		return false
	}
	if !s.reader.IsUnsure(msg.at.Stream) || s.reader.HasPassed(msg.at) {
		return false // it is not waiting, and would never get the message
	}
	s.w.judge.excuse(msg, ForgottenCursor)
	return true
}

// behind says whether the subscriber has more to read of what its member has delivered.
func (s *subscriber) behind() error {
	s.read(1 << 30)
	for _, b := range s.on.view.Branches {
		if b.Delivered > b.Lineage.Base && !s.reader.HasPassed(b.Position(b.Delivered)) && !s.mayStopShort(&b) {
			return fmt.Errorf("subscriber %d is behind in %v, where %s has delivered %d", s.id, b.Stream, s.on.name, b.Delivered)
		}
		if b.Open && b.Delivered < record.MaxSeq && s.reader.HasPassed(b.Position(b.Delivered+1)) {
			return fmt.Errorf("subscriber %d is ahead in %v, where %s has delivered %d", s.id, b.Stream, s.on.name, b.Delivered)
		}
	}
	return nil
}

// mayStopShort reports whether a branch's origin is gone, so that a cursor from
// epochs that no one knows is never settled. The check of uniformity still demands each message.
func (s *subscriber) mayStopShort(b *protocol.BranchView) bool {
	return !slices.Contains(s.w.live(), s.w.member(b.Stream.Origin)) && s.reader.IsUnsure(b.Stream)
}
