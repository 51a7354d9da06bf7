package sim

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"log/slog"

	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/protocol"
	replication "github.com/urbcast/urbcast/internal/replica"
	"github.com/urbcast/urbcast/internal/table"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

const mapService = "map"

// mapMember drives one start of a member's replica, as the handler's actor does.
type mapMember struct {
	*member
	run     *mapRun
	boot    int
	replica *replication.Replica
	values  *memory.Store
	// stepped is the view of the last step, and due says that something else has happened since.
	stepped *protocol.View
	due     bool

	// The state: the table, and how often each call has been applied to it.
	table   *table.Table
	applied []byte

	writer mapWriter
}

func (r *mapRun) startReplica(m *member) *mapMember {
	if r.stores[m.store] == nil {
		if r.stores[m.store] = memory.New(); m.boot > 1 {
			r.disksLost++
		}
	}
	mm := &mapMember{member: m, run: r, boot: m.boot, values: r.stores[m.store], table: table.New()}
	cfg := replication.Config{
		Self: m.name, Service: mapService, Version: "1", Retain: r.plan.Retain, Seed: r.rng.Uint64(),
		Log: slog.New(slog.DiscardHandler), ChunkSize: r.chunkSize, ChunksPerBatch: 2,
	}
	if r.trace != nil {
		cfg.Log = slog.New(slog.NewTextHandler(traceWriter{r.world}, nil)).With("member", m.name)
	}
	var err error
	mm.replica, err = replication.New(cfg, mm, mm.values, m.view, mm.others())
	must(err)
	ticks := 0
	m.every(tick, func() {
		mm.replica.Tick(m.view, mm.others())
		ticks++
		mm.due, mm.writer.choresDue = true, mm.writer.choresDue || ticks%4 == 0
	})
	return mm
}

func (m *mapMember) others() (others []replication.Member) {
	for _, p := range m.node.Peers() {
		others = append(others, replication.Member{Name: p.Name, Linked: p.Linked})
	}
	return others
}

type traceWriter struct{ w *world }

func (t traceWriter) Write(line []byte) (int, error) {
	_, text, _ := bytes.Cut(bytes.TrimSpace(line), []byte("msg="))
	t.w.logf("%s", text)
	return len(line), nil
}

// follow is called after each step of the member.
func (m *mapMember) follow() {
	if m.writing != nil && m.run.mutant != NoHold {
		replication.Restrain(m.view, cursor.PointOf(m.replica.Hold()), m.writing.Branches)
	}
	if m.due || m.stepped != m.view {
		m.due, m.stepped = false, m.view
		for more := true; more; {
			var err error
			more, err = m.replica.Step(m.view)
			must(err)
		}
		if batches := m.replica.NextSave(false); batches != nil {
			m.save(batches)
		}
		for _, p := range m.replica.Packets() {
			m.send(p)
		}
	}
	if m.synced == nil && m.replica.NextSync() {
		m.synced = func() { m.replica.Synced(m.view); m.due = true }
		m.node.Sync()
		m.later(0, func() {})
	}
	m.serveClients()
}

var errDiskFull = errors.New("the disk is full")

// save commits one batch at a time, so a crash can come between any two. One that fails may have been applied.
func (m *mapMember) save(batches []replication.Batch) {
	m.later(m.w.between(0, m.w.commitTime), func() {
		if !m.full || m.w.chance(0.3) {
			must(m.values.Commit(storage.Batch{Values: batches[0].Values}))
		}
		switch m.due = true; {
		case m.full:
			m.replica.Saved(errDiskFull)
		case len(batches) == 1:
			m.replica.Saved(nil)
		default:
			m.save(batches[1:])
		}
	})
}

func (m *mapMember) send(p replication.Packet) {
	w, to := m.w, m.w.member(p.To)
	if w.net.isCut(m.member, to) || w.chance(w.net.loss) {
		return
	}
	for again := true; again; again = w.chance(w.net.duplication) {
		to.later(w.between(w.net.minDelay, w.net.maxDelay), func() {
			if r := m.run.replicaOf(to); r != nil && m.member.boot == m.boot {
				r.replica.Receive(m.name, p.Message)
				r.due = true
			}
		})
	}
}

// Next implements replication.Handler, as do the methods after it.
func (m *mapMember) Next(at *cursor.Reader, v *protocol.View) (cursor.Step, error) {
	return at.Next(v, m.member)
}

func (m *mapMember) Handle(at *cursor.Reader) replication.Outcome {
	index, _ := binary.Uvarint(at.Message.Payload)
	if at.Message.Topic != mapService || index >= uint64(len(m.run.calls)) {
		return replication.Foreign
	}
	m.applied = append(m.applied, make([]byte, max(int(index)+1-len(m.applied), 0))...)
	m.applied[index]++
	m.run.calls[index].handled = true
	switch c := m.run.calls[index]; {
	case c.Mark > 0:
		m.table.Mark(at.Record.Stream.Origin, c.Mark)
	case c.Sweep > 0:
		m.table.Sweep(at.Record.Stream.Origin, m.w.list, c.Sweep)
	default:
		m.table.Apply(c.Write, func(table.Change) {})
	}
	return replication.Handled
}

func (m *mapMember) Gap(*cursor.Reader) replication.Outcome { return replication.Handled }

func (m *mapMember) Save(w io.Writer) error {
	if _, err := w.Write(append(binary.LittleEndian.AppendUint16(nil, uint16(len(m.applied))), m.applied...)); err != nil {
		return err
	}
	return m.table.Save(w)
}

func (m *mapMember) Restore(r io.Reader) error {
	var size uint16
	err := binary.Read(r, binary.LittleEndian, &size)
	if m.applied = make([]byte, size); err == nil {
		_, err = io.ReadFull(r, m.applied)
	}
	if err == nil {
		m.table, err = table.Load(r)
	}
	return err
}

func (m *mapMember) state() []byte {
	var b bytes.Buffer
	must(m.Save(&b))
	return b.Bytes()
}
