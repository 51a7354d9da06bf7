package sim

import (
	"bytes"
	"encoding/binary"
	"maps"
	"math/bits"
	"slices"
	"time"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/internal/roster"
	"github.com/urbcast/urbcast/storage"
)

const topic = "t"

// message is what the judge knows of one broadcast. Its payload is its index.
type message struct {
	index  int
	origin *member
	at     record.Position
	// past is what its origin had delivered, if it asked for causal order.
	past map[record.Stream]uint64
	// life is how often its origin had lost stored data by then.
	life int

	// These have a bit for each member: whose disk has it intact, has ever had it,
	// has given it up to retention, and has lost it to a fault.
	holders, takers, trimmers, losers uint64
	// stranded has a bit for each member that started with it behind a damaged record.
	stranded uint64
	// damaged says that some copy of it was.
	damaged bool
	// storedAt is when a disk last took it.
	storedAt time.Duration
	// forgotten says that its origin lost it and went on, while no holder could be reached.
	forgotten bool

	delivered bool
	// acknowledgedAt is when its caller was told of success, or 0.
	acknowledgedAt time.Duration
	// deliverers has a bit for each member that has delivered it. The last did so
	// took after the broadcast.
	deliverers   uint64
	sentAt, took time.Duration
	// excused has a bit for each excuse that it has needed.
	excused uint8
}

// witness is what the judge knows of one member.
type witness struct {
	// past is what it has delivered, and life how often it has lost stored data.
	past map[record.Stream]uint64
	life int
	// disturbedAt is when a fault of its own, or of the whole network, last hindered
	// it, and cutAt when one of a link last kept it from each other member.
	startedAt, disturbedAt time.Duration
	cutAt                  map[int]time.Duration
	// wasReady and hasBroadcast are about its present start.
	wasReady, hasBroadcast bool
}

// sent is a record as its origin sealed it.
type sent struct {
	bytes    []byte
	messages []*message
}

// judge checks the promises of docs/guarantees.md. It knows the faults that were
// injected, what the disks hold and what callers and subscribers were told. It
// never reads the protocol's counters to excuse anything.
type judge struct {
	w        *world
	messages []*message
	members  []witness
	// records holds each broadcast under its last position.
	records map[record.Position]sent
	// from is the first message that is owed the promises: those before it were
	// exposed to corruption. While suspended, none is.
	from      int
	suspended bool
	// corrupted says that the history holds corrupted records.
	corrupted bool
	// named maps the identity of each delivered message to it.
	named map[record.Position]int
	// lists holds the member list of each version that a disk has had.
	lists map[uint64]roster.List
	// disksLost says that some member has lost its stored member list.
	disksLost bool

	events  int
	excused Excuses
}

func newJudge(w *world) judge {
	return judge{w: w, records: map[record.Position]sent{}, named: map[record.Position]int{}, lists: map[uint64]roster.List{}}
}

func (j *judge) suspend() { j.suspended = true }

func (j *judge) resume() {
	j.suspended, j.from, j.corrupted = false, len(j.messages), true
	clear(j.records)
	clear(j.named)
	for i := range j.members {
		j.members[i].past = nil
	}
	for _, s := range j.w.subscribers {
		s.forget()
		s.noteVanished()
	}
}

// owedMessages returns those that are owed the promises.
func (j *judge) owedMessages() []*message {
	if j.suspended {
		return nil
	}
	return j.messages[j.from:]
}

func (j *judge) nextPack(count int) *record.Pack {
	var pack record.Pack
	for i := range count {
		payload := binary.AppendUvarint(nil, uint64(len(j.messages)+i))
		pack.Add(topic, append(payload, make([]byte, max(j.w.plan.Padding-len(payload), 0))...))
	}
	return &pack
}

// owed returns a message if it is owed the promises.
func (j *judge) owed(m *record.Messages) *message {
	if index, _ := binary.Uvarint(m.Payload); m.Topic == topic && !j.suspended && int(index) >= j.from && int(index) < len(j.messages) {
		return j.messages[index]
	}
	return nil
}

func (j *judge) each(r *record.Record, visit func(*message)) {
	for walk := r.Messages(); walk.Next(); {
		if msg := j.owed(&walk); msg != nil {
			visit(msg)
		}
	}
}

// contents returns the owed messages of a disk's entry, if that is intact.
func (j *judge) contents(e storage.Put) []*message {
	if r := j.records[record.Position{Stream: e.Log, Seq: e.Key}]; !j.suspended && bytes.Equal(r.bytes, e.Value) {
		return r.messages
	}
	return nil
}

func (j *judge) broadcast(m *member, r *record.Record, causal bool) {
	j.w.logf("%s broadcasts %v %d-%d, messages %d and on, after %v", m.name, r.Stream, r.First, r.Last, len(j.messages), r.After)
	by := &j.members[m.id]
	if !by.hasBroadcast {
		by.hasBroadcast = true
		j.noteForgotten(m)
	}
	var past map[record.Stream]uint64
	if causal {
		past = maps.Clone(by.past)
	}
	first := len(j.messages)
	for i := range r.Count() {
		j.messages = append(j.messages, &message{
			index: len(j.messages), origin: m, at: record.Position{Stream: r.Stream, Seq: r.First + i}, past: past, life: by.life, sentAt: j.w.now,
		})
	}
	end := record.Position{Stream: r.Stream, Seq: r.Last}
	if other := j.records[end].messages; len(other) > 0 && other[0].takers != 0 && !j.suspended {
		j.w.fail("validity: %v names messages %d and %d", end, other[len(other)-1].index, len(j.messages)-1)
	}
	j.records[end] = sent{r.Bytes, j.messages[first:len(j.messages):len(j.messages)]}
	if r.Last > j.w.plan.SeqLimit || r.Last < r.First {
		j.w.fail("bounds: %s used sequence number %d", m.name, r.Last)
	}
}

func (j *judge) stored(m *member, msg *message) {
	msg.holders, msg.takers, msg.storedAt = msg.holders|m.bit(), msg.takers|m.bit(), j.w.now
}

// deleted checks that only retention deletes.
func (j *judge) deleted(d *disk, msg *message) {
	switch {
	case d.pressed:
		msg.trimmers |= d.owner.bit()
		if at, ok := d.arrivals[msg]; ok && !d.isDue(at) {
			j.w.fail("retention: %s deleted message %d when only %d bytes had come with it or after", d.owner.name, msg.index, d.given-at)
		}
	case d.isBehindDamage(msg):
		msg.losers |= d.owner.bit()
	default:
		j.w.fail("retention: %s deleted message %d with %d of %d bytes in use", d.owner.name, msg.index, d.Size(), j.w.plan.Retain)
	}
}

// pressed notes that a full disk need not keep old records that it is given again.
func (j *judge) pressed(m *member, c *protocol.Commit) {
	for _, r := range c.Repairs {
		j.each(r, func(msg *message) { msg.trimmers |= m.bit() &^ msg.holders })
	}
}

// listed checks that the members store one succession of lists.
func (j *judge) listed(m *member, s roster.State) {
	before, known := j.lists[s.Version-1]
	switch other, taken := j.lists[s.Version]; {
	case j.disksLost:
	case taken && !other.Equal(s.Members):
		j.w.fail("one cluster: %s stores %v as list %d, and another member %v", m.name, s.Members, s.Version, other)
	case known && len(before.Difference(s.Members)) > 1:
		j.w.fail("one cluster: %s stores %v after %v", m.name, s.Members, before)
	case !taken:
		j.checkSpread(s.Members)
	}
	j.w.logf("%s stores the list %+v", m.name, s)
	j.lists[s.Version] = s.Members
}

// checkSpread checks that no minority of a new list has the only copies of an acknowledged message.
func (j *judge) checkSpread(list roster.List) {
	listed := j.w.bits(list)
	for _, msg := range j.owedMessages() {
		holders := bits.OnesCount64(msg.holders & listed)
		if msg.acknowledgedAt != 0 && msg.trimmers == 0 && !j.lostAHolder(msg) && holders <= len(list)-list.Majority() {
			j.w.fail("durability: %v is in force, and only %d of them hold message %d", list, holders, msg.index)
		}
	}
}

// delivered checks, at the moment of a delivery, that it is safe.
func (j *judge) delivered(m *member, r *record.Record) {
	j.w.logf("%s delivers %v %d-%d", m.name, r.Stream, r.First, r.Last)
	listed, by := j.w.bits(m.inForce()), &j.members[m.id]
	j.each(r, func(msg *message) {
		holders := bits.OnesCount64(msg.takers & listed)
		switch other, named := j.named[msg.at]; {
		case named && other != msg.index:
			j.w.fail("validity: %v names messages %d and %d", msg.at, other, msg.index)
		case msg.takers&m.bit() == 0:
			j.w.fail("durability: %s delivered message %d, which is not on its disk", m.name, msg.index)
		case !msg.delivered && !j.w.plan.Trusted && holders < m.inForce().Majority():
			j.w.fail("durability: %s delivered message %d, which %d of %v hold", m.name, msg.index, holders, m.inForce())
		}
		msg.delivered, j.named[msg.at] = true, msg.index
		msg.deliverers, msg.took = msg.deliverers|m.bit(), j.w.now-msg.sentAt
		if by.past == nil {
			by.past = map[record.Stream]uint64{}
		}
		by.past[r.Stream] = max(by.past[r.Stream], msg.at.Seq)
	})
}

// completed checks what a caller is told.
func (j *judge) completed(m *member, r *record.Record, fate protocol.Fate) {
	j.each(r, func(msg *message) {
		switch {
		case fate == protocol.Unknown:
			j.w.fail("progress: %s lost track of message %d", m.name, msg.index)
		case !msg.delivered:
			j.w.fail("durability: %s acknowledged message %d, which no one has delivered", m.name, msg.index)
		}
		msg.acknowledgedAt = j.w.now
	})
}

// ready checks a member that says that it is up to date, the first time after its start.
func (j *judge) ready(m *member) {
	if by := &j.members[m.id]; !by.wasReady {
		by.wasReady = true
		j.demandShown("honest health", m, by.startedAt)
	}
}

// demandShown checks that a member shows all that was acknowledged anywhere before a moment.
func (j *judge) demandShown(promise string, m *member, before time.Duration) {
	for _, msg := range j.owedMessages() {
		if msg.acknowledgedAt == 0 || msg.acknowledgedAt >= before || m.view.Shows(msg.at) {
			continue
		}
		reachable := j.hasSteadyHolder(msg, m, before, j.members[m.id].startedAt > before-noticeTime)
		switch {
		case !reachable && j.w.plan.Trusted:
			j.excuse(msg, TrustedPartition)
		case !reachable && j.lostAHolder(msg):
			j.excuse(msg, HolderAway)
		default:
			j.w.fail("%s: %s lacks message %d, which was acknowledged before", promise, m.name, msg.index)
		}
	}
}

// checkBounds checks a member's window and buffers.
func (j *judge) checkBounds(m *member) {
	if j.suspended {
		return
	}
	if used := m.node.Used(); used.Messages > j.w.plan.Window {
		j.w.fail("bounds: %s has %d messages in a window of %d", m.name, used.Messages, j.w.plan.Window)
	}
}

// checkStore checks that a store at rest keeps no records beyond the limit.
func (j *judge) checkStore(m *member) {
	if size := m.store.Size(); size > j.w.plan.Retain && len(m.store.entries()) > 0 {
		j.w.fail("bounds: the store of %s has %d bytes, and may retain %d", m.name, size, j.w.plan.Retain)
	}
}

// checkUniformity demands of every subscriber each message that anyone delivered.
func (j *judge) checkUniformity() {
	for _, msg := range j.owedMessages() {
		for _, s := range j.w.subscribers {
			if msg.delivered && !s.got[msg.index] && !s.skipped[msg.index] && !j.isLost(msg) && !s.awaitsOrigin(msg) {
				j.w.fail("uniformity: subscriber %d on %s never got message %d, %v", s.id, s.on.name, msg.index, msg.at)
			}
		}
	}
}

// starts notes that a member has only its disk to go by.
func (j *judge) starts(m *member) {
	j.noteDisturbances()
	by := &j.members[m.id]
	by.startedAt, by.wasReady, by.hasBroadcast = j.w.now, false, false
	// It may have delivered a damaged record from memory, and no longer know.
	origins := m.store.stillDamaged()
	maps.DeleteFunc(by.past, func(s record.Stream, _ uint64) bool { return slices.Contains(origins, s.Origin) })
	if slices.Contains(origins, m.name) {
		by.life++
	}
	for _, msg := range j.owedMessages() {
		behind := func(at record.Position) bool {
			return at.Stream.Origin == msg.origin.name && (at.Stream.Epoch < msg.at.Stream.Epoch || at.Seq < msg.at.Seq)
		}
		if msg.holders&m.bit() != 0 && slices.ContainsFunc(m.store.damaged, behind) {
			msg.stranded |= m.bit()
		}
	}
	if alone := (roster.List{m.name}); m.list.Equal(alone) && m.inForce().Equal(alone) {
		// A cluster of one starts with all that it wrote delivered.
		for _, msg := range j.messages {
			msg.delivered = msg.delivered || msg.origin == m && msg.holders&m.bit() != 0
		}
	}
}

// replaced notes that a member has another disk.
func (j *judge) replaced(m *member) {
	by := &j.members[m.id]
	by.life, by.past, j.disksLost = by.life+1, nil, true
	var kept []*message
	for _, e := range m.store.entries() {
		kept = append(kept, j.contents(e)...)
	}
	for _, msg := range j.messages {
		if slices.Contains(kept, msg) {
			j.stored(m, msg)
		} else if (msg.holders|msg.trimmers)&m.bit() != 0 {
			msg.holders, msg.losers = msg.holders&^m.bit(), msg.losers|m.bit()
		}
	}
}

// damaged notes that an entry of a member's disk is about to be damaged.
func (j *judge) damaged(m *member, e storage.Put) {
	for _, msg := range j.contents(e) {
		msg.holders, msg.losers, msg.damaged = msg.holders&^m.bit(), msg.losers|m.bit(), true
	}
	m.store.damaged = append(m.store.damaged, record.Position{Stream: e.Log, Seq: e.Key})
}
