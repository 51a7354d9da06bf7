package sim

import (
	"encoding/binary"
	"maps"
	"math/bits"
	"slices"
	"time"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

const topic = "t"

// message is what the judge knows of one broadcast. Its payload is its index.
type message struct {
	origin *member
	at     record.Position
	// past is what its origin had delivered, if it asked for causal order.
	past map[record.Stream]uint64
	// life is how often its origin had lost stored data by then.
	life int
	// holders has a bit for each member that has ever committed it.
	holders   uint64
	delivered bool
	// damaged says that some member's copy was damaged.
	damaged bool
	// deliverers has a bit for each member that has delivered it. The last did so
	// took after the broadcast.
	deliverers   uint64
	sentAt, took time.Duration
}

// judge checks the promises. It learns what happened from the simulated callers
// and disks, not from the protocol's own bookkeeping.
type judge struct {
	w        *world
	messages []*message
	// from is the first message that is owed the promises: those before it were
	// exposed to corruption. While suspended, none is.
	from      int
	suspended bool
	// named maps the identity of each delivered message to it.
	named map[record.Position]int
	// past is what each member has delivered, and lives how often it has lost data.
	past  map[*member]map[record.Stream]uint64
	lives map[*member]int
	// unreadable lists the streams that were damaged on each member since its start.
	unreadable map[*member][]record.Stream
	// waived holds the origins of the dependencies that a member has delivered without.
	waived map[string]bool
	// trimmed is the highest floor of each stream on any member.
	trimmed map[record.Stream]uint64
	events  int
	// corrupted says that the history holds corrupted records, and repairs what
	// recovery from them took.
	corrupted bool
	repairs   protocol.Repairs
}

func newJudge(w *world) judge {
	return judge{
		w: w, named: map[record.Position]int{}, past: map[*member]map[record.Stream]uint64{},
		lives: map[*member]int{}, waived: map[string]bool{}, trimmed: map[record.Stream]uint64{},
		unreadable: map[*member][]record.Stream{},
	}
}

func (j *judge) suspend() { j.suspended = true }

func (j *judge) resume() {
	j.suspended, j.from = false, len(j.messages)
	j.corrupted, j.repairs = true, j.w.repairsNow()
	clear(j.named)
	clear(j.past)
	clear(j.waived)
	clear(j.trimmed)
	for _, s := range j.w.subscribers {
		s.forget()
	}
}

func (j *judge) nextPack(count int) *record.Pack {
	var pack record.Pack
	for i := range count {
		payload := binary.AppendUvarint(nil, uint64(len(j.messages)+i))
		pack.Add(topic, append(payload, make([]byte, max(j.w.plan.Padding-len(payload), 0))...))
	}
	return &pack
}

// owed returns the index of a message if it is owed the promises.
func (j *judge) owed(m *record.Messages) (int, bool) {
	index, _ := binary.Uvarint(m.Payload)
	return int(index), m.Topic == topic && !j.suspended && int(index) >= j.from && int(index) < len(j.messages)
}

func (j *judge) each(r *record.Record, visit func(index int, msg *message)) {
	for walk := r.Messages(); walk.Next(); {
		if index, ok := j.owed(&walk); ok {
			visit(index, j.messages[index])
		}
	}
}

func (j *judge) broadcast(m *member, r *record.Record, causal bool) {
	j.w.logf("%s broadcasts %v %d-%d, messages %d and on, after %v", m.name, r.Stream, r.First, r.Last, len(j.messages), r.After)
	var past map[record.Stream]uint64
	if causal {
		past = maps.Clone(j.past[m])
	}
	for i := range r.Count() {
		j.messages = append(j.messages, &message{
			origin: m, at: record.Position{Stream: r.Stream, Seq: r.First + i}, past: past, life: j.lives[m], sentAt: j.w.now,
		})
	}
	if r.Last > j.w.plan.SeqLimit || r.Last < r.First {
		j.w.fail("bounds: %s used sequence number %d", m.name, r.Last)
	}
}

func (j *judge) committed(m *member, c *protocol.Commit) {
	for _, r := range slices.Concat(c.Appends, c.Repairs) {
		j.each(r, func(_ int, msg *message) { msg.holders |= 1 << m.id })
	}
	for _, e := range c.Streams {
		j.trimmed[e.Stream] = max(j.trimmed[e.Stream], e.Floor)
		if !j.suspended && e.Floor > e.Obsolete {
			j.w.fail("bounds: %s trimmed %v up to %d, and it is obsolete up to %d", m.name, e.Stream, e.Floor, e.Obsolete)
		}
	}
}

// forgets notes that a member has lost stored data.
func (j *judge) forgets(m *member) {
	j.lives[m]++
	delete(j.past, m)
}

func (j *judge) damaged(m *member, s record.Stream, last uint64) {
	for _, msg := range j.messages {
		// A record holds at most 8 messages.
		msg.damaged = msg.damaged || msg.at.Stream == s && last-msg.at.Seq < 8
	}
	j.unreadable[m] = append(j.unreadable[m], s)
}

// restarts notes that a member now has only its store to go by. It may have
// delivered a damaged record from memory, and no longer know.
func (j *judge) restarts(m *member) {
	for _, s := range j.unreadable[m] {
		delete(j.past[m], s)
		if s.Origin == m.name {
			j.lives[m]++
		}
	}
	delete(j.unreadable, m)
}

// delivered checks, at the moment of a delivery, that it is safe.
func (j *judge) delivered(m *member, r *record.Record) {
	j.w.logf("%s delivers %v %d-%d", m.name, r.Stream, r.First, r.Last)
	for _, dep := range append(r.After[:len(r.After):len(r.After)], r.Lineage.Prev(r.Stream)) {
		if dep.Seq > 0 && !m.delivered(dep) {
			j.waived[dep.Stream.Origin] = true
		}
	}
	j.each(r, func(index int, msg *message) {
		holders := 0
		for _, name := range m.list {
			holders += bits.OnesCount64(msg.holders & (1 << j.w.member(name).id))
		}
		switch other, named := j.named[msg.at]; {
		case named && other != index:
			j.w.fail("validity: %v names messages %d and %d", msg.at, other, index)
		case msg.holders>>m.id&1 == 0:
			j.w.fail("durability: %s delivered message %d, which is not on its disk", m.name, index)
		case !msg.delivered && !j.w.plan.Trusted && holders <= len(m.list)/2:
			j.w.fail("durability: %s delivered message %d, which %d of %d members hold", m.name, index, holders, len(m.list))
		}
		msg.delivered, j.named[msg.at] = true, index
		msg.deliverers, msg.took = msg.deliverers|1<<m.id, j.w.now-msg.sentAt
		if j.past[m] == nil {
			j.past[m] = map[record.Stream]uint64{}
		}
		j.past[m][r.Stream] = max(j.past[m][r.Stream], msg.at.Seq)
	})
}

// deliveredAlone notes that a cluster of one starts with all that it wrote delivered.
func (j *judge) deliveredAlone(m *member) {
	for _, msg := range j.messages {
		msg.delivered = msg.delivered || msg.origin == m && msg.holders>>m.id&1 == 1
	}
}

// completed checks what a caller is told.
func (j *judge) completed(m *member, r *record.Record, fate protocol.Fate) {
	j.each(r, func(index int, msg *message) {
		switch {
		case fate == protocol.Delivered && !msg.delivered:
			j.w.fail("durability: %s acknowledged message %d, which no one has delivered", m.name, index)
		case fate == protocol.Unknown && !j.corrupted:
			// A member that replays corrupted history reports a broken chain, and
			// the origin then rightly doubts what it has in flight.
			j.w.fail("progress: %s lost track of message %d", m.name, index)
		}
	})
}

// checkBounds checks a member's window and buffers.
func (j *judge) checkBounds(m *member) {
	if j.suspended {
		return
	}
	plan := j.w.plan
	if used := m.node.Used(); used.Messages > plan.Window {
		j.w.fail("bounds: %s has %d messages in a window of %d", m.name, used.Messages, plan.Window)
	}
	epochs := map[string]int{}
	for _, e := range m.node.Extents() {
		// Rebuilt counters put up to three windows and a record back in the buffer.
		if epochs[e.Stream.Origin]++; e.Head-e.Delivered > 4*plan.Window+8 || epochs[e.Stream.Origin] > record.MaxEpochs {
			j.w.fail("bounds: %s buffers %d messages of %v, one of %d epochs", m.name, e.Head-e.Delivered, e.Stream, epochs[e.Stream.Origin])
		}
	}
}

// checkStore checks that a store at rest keeps no records beyond the limit.
func (j *judge) checkStore(m *member) {
	if size := m.store.Size(); size > j.w.plan.Retain && len(entries(m.store)) > 0 && !j.w.mayWait(record.Stream{}) {
		j.w.fail("bounds: the store of %s has %d bytes, and may retain %d", m.name, size, j.w.plan.Retain)
	}
}

// checkUniformity demands of every subscriber each message that anyone delivered.
func (j *judge) checkUniformity() {
	var sound uint64
	for _, m := range j.w.live() {
		if j.lives[m] == 0 {
			sound |= 1 << m.id
		}
	}
	for index := j.from; index < len(j.messages); index++ {
		// The trusted rule lets a message die with the disks that held it.
		if msg := j.messages[index]; msg.delivered && (!j.w.plan.Trusted || msg.holders&sound != 0) {
			for _, s := range j.w.subscribers {
				if !j.w.mayWait(msg.at.Stream) || s.on.delivered(msg.at) {
					s.demand(index, msg)
				}
			}
		}
	}
}

// retired reports whether a stream may have made way for newer epochs.
func (j *judge) retired(s record.Stream) bool {
	return j.w.repairsNow()[protocol.RuleRetireEpoch] > 0 && slices.ContainsFunc(j.w.live(), func(m *member) bool {
		return !slices.ContainsFunc(m.node.Extents(), func(e protocol.Extent) bool { return e.Stream == s })
	})
}
