package search

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/urbcast/urbcast/internal/history"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage/memory"
)

// member is a real node, with its real history on a store in memory.
type member struct {
	cfg     protocol.Config
	store   *memory.Store
	history *history.History
	node    *protocol.Node
}

// must is for calls on a memory store, which fail only if the search misuses it.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Read implements cursor.Source.
func (m *member) Read(s record.Stream, seq uint64) (*record.Record, error) {
	return m.history.Read(s, seq)
}

// Missing implements cursor.Source.
func (m *member) Missing(h protocol.Hole, known bool) { m.node.Missing(h, known) }

// cluster is a state of the search. States share members, so a step changes only those that it owns.
type cluster struct {
	members []*member
	// starts counts the starts, and so gives each a seed of its own.
	starts uint64
	ledger
}

func newCluster(size int, trusted bool) *cluster {
	c := &cluster{members: make([]*member, size), ledger: ledger{readers: []place{{}}}}
	for i := range size {
		c.members[i] = &member{store: memory.New(), cfg: protocol.Config{
			Self: names[i : i+1], SeqLimit: record.MaxSeq,
			Settings: protocol.Settings{TrustedQuorum: trusted, Window: 8, WindowBytes: 1 << 20},
		}}
		c.restart(i, c.all())
	}
	return c
}

func (c *cluster) all() set { return only(len(c.members)) - 1 }

// fork returns a copy that owns some members.
func (c *cluster) fork(owned set) *cluster {
	d := *c
	d.members, d.sent, d.readers = slices.Clone(c.members), slices.Clone(c.sent), slices.Clone(c.readers)
	for i := range owned.each() {
		d.members[i] = c.members[i].clone()
	}
	return &d
}

func (c *cluster) given(i int) set { return setOf(c.members[i].cfg.Members) }

// restart crashes a member, and starts it with a list.
func (c *cluster) restart(i int, list set) {
	m := c.members[i]
	m.cfg.Members, m.cfg.Addresses = list.list(), map[string]string{}
	for _, name := range m.cfg.Members {
		m.cfg.Addresses[name] = name
	}
	c.starts++
	m.history = history.New(m.store, "search", m.cfg.Self, 1<<30)
	m.node = protocol.New(m.cfg, must(m.history.Load(m.cfg)), record.Mix(c.starts, uint64(i)))
}

// meeting lets a group talk, with the others out of reach, until it has nothing more to do.
type meeting struct {
	group set
	// origins each broadcast once, as early as they can.
	origins set
	// crashAfter, if it is not 0, is the commit after which the whole group crashes.
	// Only those that store a message or a member list count.
	crashAfter int
}

const (
	// A meeting ends after so many ticks without a commit. With members away they must outlast its timeouts.
	quietWithAll, quietWithSome = 2, 5
	// maxRounds is more exchanges than any tick needs, and maxTicks more ticks than any meeting.
	maxRounds, maxTicks = 100, 50
)

// session is a meeting under way.
type session struct {
	*cluster
	meeting
	pending          [len(names)]*record.Record
	crashed, changed bool
}

// meet reports whether the group has crashed.
func (c *cluster) meet(m meeting) bool {
	s := &session{cluster: c, meeting: m}
	var readings []protocol.Reading
	for i := range m.group.each() {
		readings = append(readings, protocol.Reading{Name: names[i : i+1], Trusted: true})
	}
	readers, enough := c.resumeAll(m.group), quietWithSome
	if m.group == c.all() {
		enough = quietWithAll
	}
	for ticks, quiet := 0, 0; quiet < enough && !s.crashed && c.broken == nil; ticks++ {
		for i := range m.group.each() {
			c.members[i].node.Tick(readings)
		}
		s.changed = false
		rounds := 0
		for ; rounds < maxRounds && s.exchange(); rounds++ {
		}
		if quiet++; s.changed {
			quiet = 0
		}
		if rounds == maxRounds || ticks == maxTicks {
			c.fail(errors.New("quiescence: the members do not fall silent"))
		}
		c.readOn(readers)
	}
	c.ended = readers
	for i := range m.group.each() {
		if s.crashed {
			c.restart(i, c.given(i))
		}
		node := c.members[i].node
		for _, name := range c.all().list() {
			node.Link(name, false)
		}
		node.Advance()
	}
	return s.crashed
}

// exchange gives each member a turn, and reports whether any did something.
func (s *session) exchange() (busy bool) {
	for i := range s.group.each() {
		m := s.members[i]
		for _, read := range m.node.Advance().Reads {
			m.node.Answered(read, must(m.history.Answer(read)))
		}
		if r := s.pending[i]; r != nil && m.node.Fate(r) == protocol.Delivered {
			s.pending[i] = nil
			s.acknowledge(r)
		}
		busy = s.send(m) || busy
		if s.origins.has(i) {
			// Every clock stands still, so nothing can come of it.
			if r := m.node.Broadcast(s.nextPack(), false, time.Unix(0, 0)); r != nil {
				s.origins, s.pending[i] = s.origins&^only(i), r
				s.broadcast(r)
			}
		}
		if busy = s.commit(m) || busy; s.crashed {
			return false
		}
	}
	return busy
}

func (s *session) send(m *member) (sent bool) {
	for _, p := range m.node.Packets() {
		from, i := m.cfg.Self, strings.Index(names, p.To)
		to := s.members[i].node
		if !s.group.has(i) || to.Contacts()[from] == "" || m.node.Contacts()[p.To] == "" {
			continue
		}
		if sent = true; p.Frame.Msg != nil {
			to.OnMSG(from, p.Frame.Msg)
		}
		if p.Frame.Ack != nil {
			to.OnMSGack(from, p.Frame.Ack)
		}
		if p.Frame.Gossip != nil {
			to.OnGOSSIP(from, p.Frame.Gossip)
		}
	}
	return sent
}

func (s *session) commit(m *member) bool {
	commit := m.node.NextCommit(false)
	if commit == nil {
		return false
	}
	if err := m.history.Write(commit); err != nil {
		s.fail(fmt.Errorf("%s cannot write: %w", m.cfg.Self, err))
	}
	if r := commit.Roster; r != nil && r.Version > 0 {
		s.listed(r.Version, setOf(r.Members))
	}
	if len(commit.Appends) > 0 || commit.Roster != nil {
		s.crashAfter--
		s.crashed, s.changed = s.crashAfter == 0, true
	}
	if !s.crashed {
		m.node.Committed(commit, true)
	}
	return true
}

// key describes a state without its heartbeats and timers, and with each epoch named by its rank.
func (c *cluster) key() string {
	if c.broken != nil {
		return "broken"
	}
	var epochs []uint64
	for _, at := range c.sent {
		epochs = append(epochs, at.Stream.Epoch)
	}
	slices.Sort(epochs)
	rank := func(epoch uint64) byte { return byte(slices.Index(epochs, epoch)) }
	key := fmt.Appendf(nil, "%d %v %d ", c.acknowledged, c.lostDisk, c.readers)
	for _, at := range c.sent {
		key = append(key, at.Stream.Origin[0], rank(at.Stream.Epoch), byte(at.Seq))
	}
	describe := func(b protocol.Counters) {
		key = append(key, '(', rank(b.Lineage.PrevEpoch), byte(b.Lineage.PrevSeq), byte(b.Floor), byte(b.Delivered), byte(len(b.Holes)))
		for i := range b.Len() {
			key = append(key, rank(b.At(i).Number), byte(b.At(i).Base))
		}
	}
	for i, m := range c.members {
		key = append(append(key, '|', byte(c.given(i)), byte(c.heldBy(m))), must(m.store.Get("members"))...)
		for _, b := range must(history.ReadCounters(m.store)) {
			describe(b)
		}
		for _, b := range m.node.View().Branches {
			describe(b.Counters)
			key = fmt.Append(key, b.Held, b.Open)
		}
	}
	return string(key)
}
