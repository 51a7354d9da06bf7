package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/history"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/internal/roster"
)

// scrubEvery is the ticks between steps of the scrub, as in the daemon.
const scrubEvery = 4

// member drives one node as the peer's actor does.
type member struct {
	w    *world
	id   int
	name string
	// list is the member list that its operator has given it.
	list roster.List

	store   *disk
	history *history.History
	// node is nil while the member is down.
	node             *protocol.Node
	view             *protocol.View
	recent, borrowed cursor.Cache
	// boot counts starts. Events of an earlier one are void.
	boot int
	seen protocol.Repairs

	// writing is the commit in flight. It reaches the store when it completes.
	writing     *protocol.Commit
	ticks       int
	scrubDue    bool
	trimDue     bool
	full        bool
	pausedUntil time.Duration
	// stepAt is when it acts on the packets that it has taken.
	stepAt time.Duration
	// gone says that it never starts again.
	gone bool
	// clockOff is added to the member's clock.
	clockOff time.Duration

	// waiting holds the sizes of the packs that it has been asked to broadcast.
	waiting  []int
	inFlight []*record.Record
	// synced is called when the Sync under way ends.
	synced func()
}

func memberName(id int) string { return fmt.Sprintf("m%02d", id) }

func (w *world) addMember() *member {
	id := len(w.members)
	// No two clocks agree, so that no order can come from them.
	m := &member{w: w, id: id, name: memberName(id), clockOff: time.Duration(id*7%5-2) * time.Minute}
	m.store = newDisk(m)
	w.members = append(w.members, m)
	w.judge.members = append(w.judge.members, witness{})
	return m
}

func (w *world) member(name string) *member {
	if i, ok := slices.BinarySearchFunc(w.members, name, func(m *member, name string) int { return strings.Compare(m.name, name) }); ok {
		return w.members[i]
	}
	return nil
}

func (m *member) bit() uint64 { return 1 << m.id }

func (w *world) bits(list roster.List) (set uint64) {
	for _, name := range list {
		set |= w.member(name).bit()
	}
	return set
}

func (m *member) config() protocol.Config {
	p := m.w.plan
	return protocol.Config{
		Self: m.name, SeqLimit: p.SeqLimit, Addresses: addresses(m.list),
		Settings: protocol.Settings{Members: m.list, TrustedQuorum: p.Trusted, Window: p.Window, WindowBytes: p.WindowBytes},
	}
}

func addresses(list roster.List) map[string]string {
	all := make(map[string]string, len(list))
	for _, name := range list {
		all[name] = name
	}
	return all
}

// admits reports whether the member's transport would talk to another.
func (m *member) admits(o *member) bool { return m.node != nil && m.node.Contacts()[o.name] != "" }

// inForce returns the list that the member goes by.
func (m *member) inForce() roster.List {
	if m.store.roster.Version > 0 {
		return m.store.roster.Members
	}
	return m.list
}

func (m *member) start() {
	if m.node != nil || m.gone {
		return
	}
	w := m.w
	w.logf("%s starts with %v", m.name, m.list)
	w.judge.starts(m)
	m.history = history.New(m.store, "sim", m.name, w.plan.Retain)
	stored, err := m.history.Load(m.config())
	if err != nil {
		w.fail("%s cannot load its store: %v", m.name, err)
		return
	}
	m.node, m.seen = protocol.New(m.config(), stored, w.rng.Uint64()), protocol.Repairs{}
	m.view, m.recent, m.borrowed = m.node.View(), cursor.Cache{}, cursor.Cache{}
	m.boot, m.stepAt = m.boot+1, 0
	m.every(tick, m.tick)
	if w.plan.Flush > 0 {
		m.every(w.plan.Flush, m.sendPackets)
	}
}

// crash stops the member at once. A commit in flight is lost, or is not.
func (m *member) crash() {
	if m.node == nil {
		return
	}
	m.w.logf("%s crashes", m.name)
	if m.writing != nil && !m.full && m.w.chance(0.5) {
		m.write()
	}
	m.countRepairs()
	m.node, m.writing, m.waiting, m.inFlight, m.synced, m.pausedUntil = nil, nil, nil, nil, nil, 0
	for _, s := range m.w.subscribers {
		if s.on == m {
			s.resume(m)
		}
	}
}

// later runs an event on this start of the member, once it is not paused.
func (m *member) later(d time.Duration, run func()) {
	boot := m.boot
	m.w.after(d, func() {
		if m.node == nil || m.boot != boot {
			return
		}
		if wait := m.pausedUntil - m.w.now; wait > 0 {
			m.later(wait, run)
			return
		}
		run()
		m.step()
	})
}

func (m *member) every(period time.Duration, run func()) {
	var again func()
	again = func() {
		run()
		m.later(period, again)
	}
	m.later(m.w.between(0, period), again)
}

func (m *member) tick() {
	m.node.Tick(m.w.readings(m))
	m.ticks++
	m.scrubDue, m.trimDue = m.scrubDue || m.ticks%scrubEvery == 0 || m.node.ScrubDue(), true
	m.countRepairs()
	m.w.judge.checkBounds(m)
}

// countRepairs is for the statistics. The judge never sees it.
func (m *member) countRepairs() {
	now := m.node.Repairs()
	for rule, count := range now {
		if count > m.seen[rule] {
			m.w.repairs[rule] += count - m.seen[rule]
			m.w.logf("%s repairs: %v", m.name, protocol.Rule(rule))
		}
	}
	m.seen = now
}

func (m *member) stepSoon() {
	if m.w.plan.Batch == 0 {
		m.step()
	} else if m.stepAt < m.w.now {
		m.stepAt = m.w.now + m.w.between(0, m.w.plan.Batch)
		m.later(m.stepAt-m.w.now, func() { m.stepAt = 0 })
	}
}

func (m *member) step() {
	w := m.w
	out := m.node.Advance()
	if w.plan.Flush == 0 {
		m.sendPackets()
	}
	if out.Changed {
		m.view = m.node.View()
		if m.borrowed.Add(m.view, out.Borrowed); w.plan.Cached {
			m.recent.Add(m.view, out.Delivered)
		}
		for _, s := range w.subscribers {
			if s.on == m {
				s.wake()
			}
		}
	}
	for _, r := range out.Delivered {
		w.judge.delivered(m, r)
	}
	for len(m.inFlight) > 0 && m.node.Fate(m.inFlight[0]) != protocol.Waiting {
		w.judge.completed(m, m.inFlight[0], m.node.Fate(m.inFlight[0]))
		m.inFlight = m.inFlight[1:]
	}
	if m.view.Current {
		w.judge.ready(m)
	}
	if done := m.synced; done != nil && !m.node.Syncing() {
		m.synced = nil
		done()
	}
	for _, read := range out.Reads {
		m.later(w.between(0, min(w.commitTime/4, 50*time.Millisecond)), func() { m.answer(read) })
	}
	if m.writing == nil {
		m.broadcastWaiting()
		m.useDisk()
	}
	if w.observe != nil {
		w.observe(m)
	}
}

func (m *member) sendPackets() {
	for _, p := range m.node.Packets() {
		m.w.send(m, p)
	}
}

func (m *member) answer(read protocol.Read) {
	answer, err := m.history.Answer(read)
	if err != nil {
		m.w.fail("%s cannot read its store: %v", m.name, err)
		return
	}
	m.node.Answered(read, answer)
}

// ask has the member broadcast a pack of count messages when it can.
func (m *member) ask(count int) {
	if p := m.w.plan; m.node != nil {
		m.waiting = append(m.waiting, int(min(uint64(count), p.Window, p.SeqLimit)))
		m.later(0, func() {})
	}
}

// sync has the member sync, unless it is doing so, and then calls done.
func (m *member) sync(done func()) {
	m.later(0, func() {
		if m.synced == nil {
			m.synced = done
			m.node.Sync()
		}
	})
}

func (m *member) broadcastWaiting() {
	for len(m.waiting) > 0 && m.node.Obstacle() == protocol.NoObstacle && m.node.Room() != (protocol.Load{}) {
		pack, causal := m.w.judge.nextPack(m.waiting[0]), m.w.chance(m.w.plan.Causal)
		r := m.node.Broadcast(pack, causal, m.w.clock().Add(m.clockOff))
		if r == nil {
			return
		}
		m.waiting, m.inFlight = m.waiting[1:], append(m.inFlight, r)
		m.w.judge.broadcast(m, r, causal)
	}
}

func (m *member) useDisk() {
	if m.scrubDue && !m.full {
		m.scrubDue = false
		findings, err := m.history.Scrub(m.node.Survey())
		if err != nil {
			m.w.fail("%s cannot scrub: %v", m.name, err)
			return
		}
		m.node.Scrubbed(findings)
		m.later(0, func() {})
	}
	force := m.trimDue && !m.full && m.store.Size() > m.w.plan.Retain && m.history.Trimmable(m.node.Extents())
	m.trimDue = false
	if m.writing = m.node.NextCommit(force); m.writing == nil {
		return
	}
	m.later(m.w.between(m.w.commitTime/20, m.w.commitTime), func() {
		if !m.full {
			m.write()
		}
		m.node.Committed(m.writing, !m.full)
		m.writing = nil
	})
}

func (m *member) write() {
	var size int64
	for _, r := range slices.Concat(m.writing.Appends, m.writing.Repairs) {
		size += int64(len(r.Bytes))
	}
	m.store.before, m.store.given = m.store.given, m.store.given+size
	m.store.pressed = m.store.Size()+size > m.w.plan.Retain
	if err := m.history.Write(m.writing); err != nil {
		m.w.fail("%s cannot write: %v", m.name, err)
	}
	if m.store.pressed {
		m.w.judge.pressed(m, m.writing)
	}
	m.store.pressed = false
	m.w.commits++
}

// Read implements cursor.Source.
func (m *member) Read(s record.Stream, seq uint64) (*record.Record, error) {
	return cursor.Choose(m.recent.Find(s, seq), m.borrowed.Find(s, seq), s, seq, m.history.Read)
}

// Missing implements cursor.Source.
func (m *member) Missing(h protocol.Hole, known bool) {
	if m.w.trace != nil {
		m.w.logf("a subscriber on %s waits for %v %v", m.name, h.Stream, h.Range)
	}
	m.later(0, func() { m.node.Missing(h, known) })
}

// busy says what the member still has to do for its callers.
func (m *member) busy() error {
	switch {
	case m.node.Obstacle() != protocol.NoObstacle:
		return fmt.Errorf("%s cannot broadcast (obstacle %d)", m.name, m.node.Obstacle())
	case len(m.waiting)+len(m.inFlight) > 0 || m.node.Used() != protocol.Load{}:
		return errors.New(m.name + " has broadcasts in its window")
	case m.synced != nil:
		return errors.New(m.name + " has not synced")
	}
	return nil
}
