package sim

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/anishathalye/porcupine"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/internal/table"
)

// mapOp is a client's get, put or delete. An empty value is none.
type mapOp struct {
	key, value string
	write      bool
	// called and returned are moments in the run's order of events, or 0.
	called, returned int64
	// sent says that it was broadcast, and so may take effect whether or not it returns.
	sent bool
}

// mapCall is one broadcast of the map. Its payload is its index.
type mapCall struct {
	table.Write
	table.Chores
	at record.Position
	// disksLost is the run's count when it was broadcast. handled says that some replica has had it.
	disksLost             int
	handled, acknowledged bool
}

// mapWriter makes a member's calls in rounds, as package kv does: sync, wait for the replica, plan, broadcast.
type mapWriter struct {
	queued, round []*mapOp
	choresDue     bool
	chores        table.Chores
	busy          bool
	// synced is the view at the end of the round's Sync.
	synced *protocol.View
	// call is what the round broadcasts, and record that once it has.
	call   *mapCall
	record *record.Record
}

func (r *mapRun) moment() int64 {
	r.moments++
	return r.moments
}

// request has a client of a member ask for something.
func (r *mapRun) request(m *mapMember, key string, write, remove bool) *mapOp {
	op := &mapOp{key: key, write: write, called: r.moment()}
	if r.ops = append(r.ops, op); write && !remove {
		op.value = fmt.Sprint("v", op.called)
	}
	if !write && r.mutant == NoSync {
		m.answer(op)
		return op
	}
	m.writer.queued = append(m.writer.queued, op)
	m.later(0, func() {})
	return op
}

func (m *mapMember) answer(op *mapOp) {
	if !op.write {
		value, _ := m.table.Get(op.key)
		op.value = string(value)
	}
	op.returned = m.run.moment()
	m.w.logf("%s answers %+v", m.name, *op)
}

func (m *mapMember) serveClients() {
	w := &m.writer
	if w.synced != nil && (m.replica.Shows(w.synced) || m.replica.Shows(m.view)) {
		w.synced = nil
		m.plan()
	}
	if w.call != nil && w.record == nil && m.node.Obstacle() == protocol.NoObstacle && m.node.Room() != (protocol.Load{}) {
		var pack record.Pack
		pack.Add(mapService, binary.AppendUvarint(nil, uint64(len(m.run.calls))))
		if w.record = m.node.Broadcast(&pack, w.call.Renumber || w.call.Chores != (table.Chores{}), m.w.clock().Add(m.clockOff)); w.record != nil {
			m.w.logf("%s broadcasts call %d, %+v", m.name, len(m.run.calls), *w.call)
			w.call.at, w.call.disksLost = record.Position{Stream: w.record.Stream, Seq: w.record.Last}, m.run.disksLost
			m.run.calls = append(m.run.calls, w.call)
			for _, op := range w.round {
				op.sent = true
			}
			m.later(0, func() {})
		}
	}
	if w.record != nil && m.node.Fate(w.record) != protocol.Waiting {
		w.call.acknowledged = m.node.Fate(w.record) != protocol.Unknown
		for _, op := range w.round {
			if w.call.acknowledged {
				m.answer(op)
			}
		}
		*w = mapWriter{queued: w.queued, choresDue: w.choresDue}
	}
	if !w.busy && m.synced == nil {
		m.beginRound()
	}
}

func (m *mapMember) beginRound() {
	w := &m.writer
	if w.choresDue && m.view.Current && m.replica.Behind() == nil {
		w.chores = m.table.Chores(m.name, m.w.list)
	}
	if w.choresDue = false; w.chores == (table.Chores{}) {
		w.round, w.queued = w.queued, nil
	}
	if w.busy = len(w.round) > 0 || w.chores != (table.Chores{}); w.busy {
		exposed := m.run.exposedCalls()
		m.synced = func() {
			w.synced = m.view
			if slices.ContainsFunc(exposed, func(c *mapCall) bool { return !m.view.Shows(c.at) && c.disksLost < m.run.disksLost }) {
				m.run.result.Excused = true
			}
		}
		m.node.Sync()
		m.later(0, func() {})
	}
}

// exposedCalls returns the calls that a client may have seen. A Sync must show them
// all, but for the exception in docs/guarantees.md: a disk was lost while every other holder was away.
func (r *mapRun) exposedCalls() []*mapCall {
	return slices.DeleteFunc(slices.Clone(r.calls), func(c *mapCall) bool { return !c.handled && !c.acknowledged })
}

func (m *mapMember) plan() {
	w := &m.writer
	if w.chores != (table.Chores{}) {
		if w.call = (&mapCall{Chores: w.chores}); w.chores.Mark > 0 {
			w.call.Sweep = 0
		}
		return
	}
	var writes []*mapOp
	var changes []table.Change
	for _, op := range w.round {
		if op.write {
			writes, changes = append(writes, op), append(changes, table.Change{Key: op.key, Value: []byte(op.value), Deleted: op.value == ""})
		} else {
			m.answer(op)
		}
	}
	w.round = nil
	plan := m.table.Plan(m.name, changes, table.Limits{Keys: 1000, Bytes: 1 << 20}, func(i int, written bool, refusal error) {
		if must(refusal); written {
			w.round = append(w.round, writes[i])
		} else {
			m.answer(writes[i])
		}
	})
	if w.busy = len(w.round) > 0; w.busy {
		w.call = &mapCall{Write: plan}
	}
}

// register is what the map promises of each key.
var register = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		op := input.(*mapOp)
		if op.write {
			return true, op.value
		}
		return state == op.value, state
	},
}

// checkLinearizable judges by what the clients saw, and nothing else.
func (r *mapRun) checkLinearizable() {
	histories := map[string][]porcupine.Operation{}
	for _, op := range r.ops {
		o := porcupine.Operation{Input: op, Call: op.called, Return: op.returned}
		if op.returned == 0 {
			o.Return = math.MaxInt64
		}
		if op.returned != 0 || op.sent {
			histories[op.key] = append(histories[op.key], o)
		}
	}
	for _, key := range mapKeys {
		if !porcupine.CheckOperations(register, histories[key]) {
			r.fail("the history of key %q is not linearizable", key)
		}
	}
}

func (op *mapOp) pending() error {
	if op.returned == 0 {
		return fmt.Errorf("%+v has not returned", *op)
	}
	return nil
}
