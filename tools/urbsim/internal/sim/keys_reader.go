package sim

import (
	"fmt"
	"slices"

	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/dedupe"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// keyReader is a subscriber that reads through the real filter, and checks each keyed message.
type keyReader struct {
	k      *keyed
	id     int
	on     *member
	reader *cursor.Reader
	// filter is that of the present subscription, which ends with its member's start.
	filter          *dedupe.Filter
	boot            int
	waking, syncing bool

	// got has where it read each message, and next the number that it expects of each client.
	got  map[*keyedMessage]replica
	next map[int]int
	gaps []protocol.Hole
}

func (k *keyed) subscribe(m *member) *keyReader {
	r := &keyReader{k: k, id: len(k.readers), on: m, reader: &cursor.Reader{}, got: map[*keyedMessage]replica{}, next: map[int]int{}}
	k.readers = append(k.readers, r)
	return r
}

func (r *keyReader) resume(on *member) {
	r.k.logf("subscriber %d resumes on %s", r.id, on.name)
	r.on, r.filter = on, nil
	r.wake()
}

func (r *keyReader) wake() {
	if !r.waking {
		r.waking = true
		r.k.after(r.k.between(0, tick/8), func() {
			r.waking = false
			r.read(pick(r.k.rng, 2, 1<<30))
		})
	}
}

// connect begins a subscription from the text of the cursor, if the last has ended.
func (r *keyReader) connect() {
	if r.filter == nil || r.boot != r.on.boot {
		reader, err := cursor.Parse(string(r.reader.AppendText(nil)))
		must(err)
		r.reader, r.boot, r.syncing = reader, r.on.boot, false
		r.filter = dedupe.NewFilter(r.k.hostOf(r.on).index, reader, func(topic string) bool { return topic == keyedTopic })
	}
}

func (r *keyReader) read(burst int) {
	if r.on.node == nil {
		return
	}
	for r.connect(); burst > 0 && r.k.failure == nil; burst-- {
		step, err := r.filter.Next(r.on.view, r.on)
		switch {
		case err != nil:
			r.k.fail("subscriber %d: %v", r.id, err)
		case step == cursor.Gap:
			r.k.logf("subscriber %d gets a gap: %v", r.id, r.reader.Gap)
			r.gaps = append(r.gaps, r.reader.Gap)
		case step != cursor.Message:
			r.syncIfAsked()
			return
		case r.reader.Message.Topic == keyedTopic && !r.filter.IsRepeat():
			r.check(record.Position{Stream: r.reader.Record.Stream, Seq: r.reader.Message.Seq}, r.reader.Message.Payload)
		}
	}
	r.wake()
}

func (r *keyReader) syncIfAsked() {
	m, filter := r.on, r.filter
	if !filter.NeedsSync() || r.syncing {
		return
	}
	r.syncing = true
	r.k.result.Waits++
	var ask func()
	ask = func() {
		if m.synced != nil {
			m.later(tick/4, ask) // a round that began earlier will not do
			return
		}
		m.node.Sync()
		m.synced = func() {
			filter.Synced()
			r.wake()
		}
	}
	m.later(0, ask)
}

func (r *keyReader) check(at record.Position, payload []byte) {
	k := r.k
	c := k.clients[payload[0]]
	msg := c.sent[int(payload[1])|int(payload[2])<<8]
	k.logf("subscriber %d reads %v at %v", r.id, msg, at)
	i := slices.IndexFunc(msg.copies, func(c replica) bool { return c.at == at })
	if i < 0 {
		k.fail("validity: subscriber %d got %v as %v, which it never was", r.id, msg, at)
		return
	}
	if first, got := r.got[msg]; got && !r.excuse(r.isOutOfReach(first)) {
		k.fail("once: subscriber %d got %v as %v, and again as %v", r.id, msg, first.at, at)
	}
	for _, earlier := range c.sent[min(r.next[c.id], msg.number):msg.number] {
		if !r.hadGapFor(earlier) && !r.excuse(slices.ContainsFunc(earlier.copies, r.isOutOfReach)) {
			k.fail("order: subscriber %d got %v before %v", r.id, msg, earlier)
		}
	}
	r.got[msg], r.next[c.id] = msg.copies[i], max(r.next[c.id], msg.number+1)
}

// isOutOfReach reports whether the subscriber's member lacks a copy that a disk may have lost.
func (r *keyReader) isOutOfReach(c replica) bool {
	stored, err := r.on.history.Read(c.at.Stream, c.at.Seq)
	must(err)
	return r.k.losses > c.losses && (stored == nil || stored.First > c.at.Seq || !r.on.view.Shows(c.at))
}

func (r *keyReader) excuse(applies bool) bool {
	if applies {
		r.k.logf("that is excused: %v", HolderAway)
		r.k.result.Excused++
	}
	return applies
}

// hadGapFor reports whether a gap has named a copy of a message. Only a lost disk can cause one here.
func (r *keyReader) hadGapFor(msg *keyedMessage) bool {
	return r.excuse(r.k.lossy && slices.ContainsFunc(msg.copies, func(c replica) bool {
		return slices.ContainsFunc(r.gaps, func(g protocol.Hole) bool { return g.Stream == c.at.Stream && g.Has(c.at.Seq) })
	}))
}

// behind says whether the subscriber has more to read of what its member has delivered.
func (r *keyReader) behind() error {
	r.read(1 << 30)
	for _, b := range r.on.view.Branches {
		gone := !slices.Contains(r.k.live(), r.k.member(b.Stream.Origin))
		if b.Delivered > b.Lineage.Base && !r.reader.HasPassed(b.Position(b.Delivered)) && (!gone || !r.reader.IsUnsure(b.Stream)) {
			return fmt.Errorf("subscriber %d is behind in %v, where %s has delivered %d", r.id, b.Stream, r.on.name, b.Delivered)
		}
	}
	return nil
}
