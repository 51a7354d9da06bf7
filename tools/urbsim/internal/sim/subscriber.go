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
	// unordered says that it reads corrupted records again, whose cycles may be
	// broken at a true dependency.
	unordered bool

	got  map[int]bool
	gaps []protocol.Hole
	// at is where it is in each stream, and last its latest message of each origin.
	at   map[record.Stream]uint64
	last map[*member]int
	// closed is up to where each stream lies in the past of a message that it has read.
	closed map[record.Stream]uint64
}

func (w *world) subscribe(m *member) *subscriber {
	s := &subscriber{w: w, id: len(w.subscribers), on: m, reader: &cursor.Reader{}, unordered: w.judge.corrupted}
	s.forget()
	w.subscribers = append(w.subscribers, s)
	return s
}

// replay adds a subscriber that starts from the beginning now.
func (w *world) replay(m *member) {
	w.subscribe(m).wake()
}

func (s *subscriber) forget() {
	s.got, s.gaps, s.last = map[int]bool{}, nil, map[*member]int{}
	s.at, s.closed = map[record.Stream]uint64{}, map[record.Stream]uint64{}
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
		s.w.after(s.w.between(0, s.w.commitTime/2), func() {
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
			s.message(s.reader.Record.Stream, &s.reader.Message)
		case step == cursor.Gap:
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
	index, owed := j.owed(m)
	if s.w.trace != nil {
		s.w.logf("subscriber %d reads %v", s.id, at)
	}
	if !owed {
		if other, named := j.named[at]; !j.suspended && (named || !j.corrupted) {
			s.w.fail("validity: subscriber %d got %q as %v, in place of message %d", s.id, m.Payload, at, other)
		}
		return
	}
	msg := j.messages[index]
	before, heard := s.last[msg.origin]
	position, started := s.at[stream]
	switch {
	case msg.at != at || !msg.delivered:
		s.w.fail("validity: subscriber %d got message %d as %v; it is %v, delivered: %v", s.id, index, at, msg.at, msg.delivered)
	case s.got[index]:
		s.w.fail("integrity: subscriber %d got message %d twice", s.id, index)
	case started && m.Seq != position+1:
		s.w.fail("order: subscriber %d went from %d to %d in %v", s.id, position, m.Seq, stream)
	case heard && before > index && !s.lateByRight(msg, j.messages[before]):
		s.w.fail("order: subscriber %d got message %d of %s after %d", s.id, index, msg.origin.name, before)
	case m.Seq <= s.closed[stream] && !s.lateByRight(msg, nil) && !s.unordered:
		s.w.fail("causal order: subscriber %d got message %d, %v, after one that depends on it", s.id, index, at)
	}
	s.got[index], s.at[stream], s.last[msg.origin] = true, m.Seq, max(before, index)
	for dep, seq := range msg.past {
		s.closed[dep] = max(s.closed[dep], seq)
	}
}

// lateByRight reports whether a message may come out of order, as
// docs/guarantees.md allows: its origin lost it before it broadcast the later
// one; or, for a dependency, no majority could be found to have it.
func (s *subscriber) lateByRight(msg, later *message) bool {
	if s.w.judge.retired(msg.at.Stream) {
		return true // it was announced in a gap, and a member that lags still has it
	}
	if later != nil && later.life > msg.life {
		return true
	}
	if later == nil && s.w.judge.lives[msg.origin] > msg.life {
		return true
	}
	return s.w.judge.givenUp(msg) || later == nil && s.w.judge.corrupted && s.w.judge.acted(protocol.RuleDependencyCycle)
}

// givenUp reports whether a member may rightly have delivered without waiting for a message.
func (j *judge) givenUp(msg *message) bool {
	return (len(j.lives) > 0 || j.w.plan.Trusted) && j.acted(protocol.RulePhantomDependency) && j.waived[msg.origin.name]
}

// acted reports whether a rule has acted since the promises began.
func (j *judge) acted(rule protocol.Rule) bool { return j.w.repairsNow()[rule] > j.repairs[rule] }

func (w *world) repairsNow() protocol.Repairs {
	for _, m := range w.members {
		if m.node != nil {
			m.countRepairs()
		}
	}
	return w.repairs
}

func (s *subscriber) gap(gap protocol.Hole) {
	s.w.logf("subscriber %d gets a gap: %v", s.id, gap)
	if s.w.judge.suspended {
		return
	}
	if position, started := s.at[gap.Stream]; gap.First > gap.Last || started && gap.First != position+1 {
		s.w.fail("order: subscriber %d got the gap %v at %d", s.id, gap, position)
	}
	if r, _ := s.on.Read(gap.Stream, gap.First); r != nil && r.First <= gap.Last && !s.w.judge.retired(gap.Stream) {
		s.w.judge.each(r, func(index int, _ *message) {
			s.w.fail("uniformity: subscriber %d got a gap for message %d, which %s has", s.id, index, s.on.name)
		})
	}
	s.gaps = append(s.gaps, gap)
	if _, started := s.at[gap.Stream]; started {
		s.at[gap.Stream] = gap.Last
	}
}

// demand checks that the subscriber has had a message, or a gap with a cause.
func (s *subscriber) demand(index int, msg *message) {
	j := &s.w.judge
	if s.got[index] {
		return
	}
	retired := j.retired(msg.at.Stream)
	announced := slices.ContainsFunc(s.gaps, func(gap protocol.Hole) bool {
		// The gap for a retired epoch stands for those before it too.
		return gap.Stream == msg.at.Stream && gap.Has(msg.at.Seq) || retired && gap.Stream.Origin == msg.at.Stream.Origin
	})
	switch {
	case !announced:
		s.w.fail("uniformity: subscriber %d on %s never got message %d, %v", s.id, s.on.name, index, msg.at)
	case !retired && !msg.damaged && !j.givenUp(msg) && j.trimmed[msg.at.Stream] < msg.at.Seq:
		s.w.fail("uniformity: subscriber %d got a gap for message %d, %v, which no member has trimmed", s.id, index, msg.at)
	}
}

// behind says whether the subscriber has more to read of what its member has delivered.
func (s *subscriber) behind() error {
	view := s.on.node.View()
	s.read(1 << 30)
	for _, sv := range view.Streams {
		if at := s.reader.Position(sv.Stream); at < sv.Delivered && sv.Delivered > sv.Lineage.Base || at > sv.Delivered && s.w.isOpen(sv.Stream) {
			return fmt.Errorf("subscriber %d is at %d in %v, where %s has delivered %d", s.id, at, sv.Stream, s.on.name, sv.Delivered)
		}
	}
	return nil
}
