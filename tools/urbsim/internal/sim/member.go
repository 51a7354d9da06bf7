package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/history"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage/memory"
)

// scrubEvery is the ticks between steps of the scrub, as in the daemon.
const scrubEvery = 4

// member drives one node as the peer's actor does.
type member struct {
	w    *world
	id   int
	name string
	list []string

	store   *memory.Store
	history *history.History
	// node is nil while the member is down.
	node *protocol.Node
	view *protocol.View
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
	// gone says that it never starts again.
	gone bool

	// waiting holds the sizes of the packs that it has been asked to broadcast.
	waiting  []int
	inFlight []*record.Record
}

func memberName(id int) string { return fmt.Sprintf("m%02d", id) }

func (w *world) addMember() *member {
	m := &member{w: w, id: len(w.members), name: memberName(len(w.members)), store: memory.New()}
	w.members = append(w.members, m)
	return m
}

func (w *world) member(name string) *member {
	if i, ok := slices.BinarySearchFunc(w.members, name, func(m *member, name string) int { return strings.Compare(m.name, name) }); ok {
		return w.members[i]
	}
	return nil
}

func (m *member) config() protocol.Config {
	p := m.w.plan
	return protocol.Config{
		Self: m.name, SeqLimit: p.SeqLimit,
		Settings: protocol.Settings{Members: m.list, TrustedQuorum: p.Trusted, Window: p.Window, WindowBytes: p.WindowBytes},
	}
}

func (m *member) start() {
	if m.node != nil || m.gone {
		return
	}
	w := m.w
	w.logf("%s starts", m.name)
	if !slices.Equal(m.list, w.formerList) || m.list == nil {
		m.list = w.list // a member that has missed several changes is started with the present list
	}
	m.history = history.New(m.store, "sim", m.name, w.plan.Retain)
	stored, err := m.history.Load(m.config())
	if err != nil {
		w.fail("%s cannot load its store: %v", m.name, err)
		return
	}
	m.node, m.seen = protocol.New(m.config(), stored, w.rng.Uint64()), protocol.Repairs{}
	m.view = m.node.View()
	w.judge.restarts(m)
	if slices.Equal(m.list, []string{m.name}) {
		w.judge.deliveredAlone(m)
	}
	m.boot++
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
	m.node, m.writing, m.waiting, m.inFlight, m.pausedUntil = nil, nil, nil, nil, 0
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
	if m.w.plan.Changes && !slices.Equal(m.list, m.w.list) && m.node.SetMembers(m.w.list) == nil {
		m.w.logf("%s takes the list %v", m.name, m.w.list)
		m.list = m.w.list
	}
	m.node.Tick(m.w.readings(m))
	m.ticks++
	m.scrubDue, m.trimDue = m.scrubDue || m.ticks%scrubEvery == 0, true
	m.countRepairs()
	m.w.judge.checkBounds(m)
}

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

func (m *member) step() {
	w := m.w
	out := m.node.Advance()
	if w.plan.Flush == 0 {
		m.sendPackets()
	}
	if out.Changed {
		m.view = m.node.View()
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
	for _, read := range out.Reads {
		m.later(w.between(0, w.commitTime/4), func() { m.answer(read) })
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
	msg, holes, err := m.history.Answer(read)
	if err != nil {
		m.w.fail("%s cannot read its store: %v", m.name, err)
		return
	}
	m.w.send(m, protocol.Packet{To: read.To, Frame: &gen.Frame{Msg: msg}})
	for _, h := range holes {
		m.node.Missing(h)
	}
}

// ask has the member broadcast a pack of count messages when it can.
func (m *member) ask(count int) {
	if cfg := m.config(); m.node != nil {
		m.waiting = append(m.waiting, int(min(uint64(count), cfg.MaxPack())))
		m.later(0, func() {})
	}
}

func (m *member) broadcastWaiting() {
	for len(m.waiting) > 0 && m.node.Obstacle() == protocol.NoObstacle {
		pack, causal := m.w.judge.nextPack(m.waiting[0]), m.w.chance(m.w.plan.Causal)
		r := m.node.Broadcast(pack, causal, m.w.clock().Add(m.skew()))
		if r == nil {
			return
		}
		m.waiting, m.inFlight = m.waiting[1:], append(m.inFlight, r)
		m.w.judge.broadcast(m, r, causal)
	}
}

// skew is how wrong the member's clock is, so that no order can come from the clocks.
func (m *member) skew() time.Duration { return time.Duration(m.id*7%5-2) * time.Minute }

func (m *member) useDisk() {
	if m.scrubDue && !m.full {
		m.scrubDue = false
		findings, err := m.history.Scrub(m.node.Extents())
		if err != nil {
			m.w.fail("%s cannot scrub: %v", m.name, err)
			return
		}
		m.node.Scrubbed(findings)
	}
	force := m.trimDue && !m.full && m.history.Trimmable(m.node.Extents())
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
	if err := m.history.Write(m.writing, m.w.clock()); err != nil {
		m.w.fail("%s cannot write: %v", m.name, err)
	}
	m.w.commits++
	m.w.judge.committed(m, m.writing)
}

// Read implements cursor.Source.
func (m *member) Read(s record.Stream, seq uint64) (*record.Record, error) {
	return m.history.Read(s, seq)
}

// Missing implements cursor.Source.
func (m *member) Missing(h protocol.Hole) { m.later(0, func() { m.node.Missing(h) }) }

func (m *member) delivered(at record.Position) bool {
	return slices.ContainsFunc(m.view.Streams, func(s protocol.StreamView) bool { return s.Stream == at.Stream && s.Delivered >= at.Seq })
}

// isOpen reports whether a stream's origin broadcasts in it.
func (w *world) isOpen(id record.Stream) bool {
	origin := w.member(id.Origin)
	return slices.Contains(w.live(), origin) && slices.ContainsFunc(origin.node.View().Streams, func(s protocol.StreamView) bool { return s.Stream == id && s.Open })
}

// busy says what the member still has to do for its callers.
func (m *member) busy() error {
	switch {
	case m.node.Obstacle() != protocol.NoObstacle:
		return fmt.Errorf("%s cannot broadcast (obstacle %d)", m.name, m.node.Obstacle())
	case len(m.waiting)+len(m.inFlight) > 0 || m.node.Used() != protocol.Load{}:
		return errors.New(m.name + " has broadcasts in its window")
	}
	return nil
}
