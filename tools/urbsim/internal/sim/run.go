package sim

import (
	"errors"
	"fmt"
	"io"
	"runtime/debug"
	"slices"
	"time"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

// Result is what a run has shown.
type Result struct {
	// Failure is the first check that failed, or nil.
	Failure error
	// Cycles is how long recovery from corruption took, if there was any.
	Cycles int
	// Messages counts the broadcasts, and Events what the subscribers read.
	Messages, Events int
	Excused          Excuses
	// Repairs has a bit for each rule that acted.
	Repairs uint32
}

// Run plays a plan: load and faults, then, if the plan says so, corruption and
// recovery and more faults, and at last calm, in which everything must complete.
// If trace is not nil it gets a line for each event.
func Run(plan Plan, trace io.Writer) (res Result) {
	w := newWorld(plan, trace)
	defer func() {
		if cause := recover(); cause != nil {
			w.fail("panic: %v\n%s", cause, debug.Stack())
		}
		w.conclude(&res)
	}()
	w.logf("%+v", plan)
	for _, m := range w.members {
		w.after(w.between(0, pick(w.rng, 0, 0, 2*time.Second)), m.start)
		w.subscribe(m)
	}
	w.writeHistory()
	f := newFaults(w)
	if plan.Corrupt {
		f.storm(w.between(tick, 3*time.Second))
		res.Cycles = w.corrupt(f)
	}
	f.storm(w.between(time.Second, 6*time.Second))
	f.heal()
	w.finish()
	return res
}

func (w *world) conclude(res *Result) {
	res.Failure, res.Messages, res.Events, res.Excused = w.failure, len(w.judge.messages), w.judge.events, w.judge.excused
	for rule, count := range w.repairs {
		res.Repairs |= uint32(min(count, 1)) << rule
	}
}

// writeHistory gives a calm cluster its first records.
func (w *world) writeHistory() {
	if w.plan.History > 0 {
		w.net.maxDelay, w.commitTime = 2*time.Millisecond, 2*time.Millisecond
		w.run(2 * time.Second)
		for range w.plan.History {
			w.members[w.rng.IntN(min(len(w.members), 2))].ask(pick(w.rng, 1, 8))
		}
		w.runUntil("the history", settleLimit, w.unsettled)
	}
}

// settleLimit is how many cycles a healed cluster may take, catching up included.
const settleLimit = 400

// finish demands progress, uniformity, quiescence, agreement and the bounds.
func (w *world) finish() {
	w.runUntil("progress", settleLimit, w.unsettled)
	for _, m := range w.live() {
		m.ask(1)
	}
	// A late reader takes it all from the store, in orders that the live ones did not.
	if live := w.live(); w.failure == nil {
		w.replay(pick(w.rng, live...))
	}
	w.runUntil("progress of a last broadcast", settleLimit, w.unsettled)
	w.judge.checkUniformity()

	// Quiescence: the scrub may still find faults, but then there must be silence.
	quiet, data, commits := 0, -1, -1
	// Two versions of a record are found by chance, as the scrub comes by: at 64 records or 64 KiB a cycle, allow 16 passes.
	store := w.live()[0].store
	w.runUntil("quiescence", settleLimit+max(len(store.entries()), int(store.Size()>>10))/4, func() error {
		if quiet++; data != w.net.data || commits != w.commits {
			quiet, data, commits = 0, w.net.data, w.commits
		}
		if quiet <= scrubEvery+1 {
			return errNotQuiet
		}
		return w.disagreement()
	})
	for _, m := range w.live() {
		w.judge.checkStore(m)
	}
}

var errNotQuiet = errors.New("there was a MSG, a MSGack or a commit of late")

// disagreement returns how the members' histories differ, apart from what a full
// disk has trimmed. Each must also say that it is up to date.
func (w *world) disagreement() error {
	live := w.live()
	full := slices.ContainsFunc(live, func(m *member) bool { return m.store.Size() > w.plan.Retain/2 }) || w.plan.Retain < 1<<24
	trimmed := func(e storage.Put) bool {
		return full && slices.ContainsFunc(live, func(m *member) bool {
			return slices.ContainsFunc(m.view.Branches, func(b protocol.BranchView) bool { _, ok := b.Index(e.Log); return ok && e.Key <= b.Floor })
		})
	}
	var first []storage.Put
	for i, m := range live {
		entries := slices.DeleteFunc(m.store.entries(), trimmed)
		if i == 0 {
			first = entries
		}
		if !slices.EqualFunc(entries, first, sameEntry) {
			return fmt.Errorf("replicas differ: %s has %d records, and %s has %d", m.name, len(entries), live[0].name, len(first))
		}
		if m.node.Behind() != nil {
			return fmt.Errorf("%s is not up to date", m.name)
		}
	}
	return nil
}

// unsettled returns how the cluster differs from its consistent state at rest,
// which is the paper's, adapted: every live member can broadcast, has an empty window
// and believes the truth about who is alive; all have the same branches, and have
// delivered all that any has of them; and their subscribers have read it.
func (w *world) unsettled() error {
	if w.plan.Changes && !w.judge.suspended && !w.tidyList() {
		return fmt.Errorf("the members have not settled on %v", w.list)
	}
	live := w.live()
	var first []protocol.Extent
	for i, m := range live {
		if err := m.busy(); err != nil {
			return err
		}
		for _, p := range m.node.Peers() {
			if up := w.member(p.Name).node != nil; p.Heard != up || p.Linked != up {
				return fmt.Errorf("%s is wrong about %s", m.name, p.Name)
			}
		}
		extents := slices.DeleteFunc(m.node.Extents(), func(e protocol.Extent) bool { return e.Head == e.Lineage.Base })
		if i == 0 {
			first = extents
		}
		if err := compare(m, extents, first); err != nil {
			return err
		}
	}
	var behind error
	for _, s := range w.subscribers {
		// Each leaves a dead member now, and not only once those before it have caught up.
		if !slices.Contains(live, s.on) {
			s.resume(pick(w.rng, live...))
		}
		if behind == nil {
			behind = s.behind()
		}
	}
	return behind
}

func compare(m *member, extents, first []protocol.Extent) error {
	if len(extents) != len(first) {
		return fmt.Errorf("%s has %d branches and another has %d", m.name, len(extents), len(first))
	}
	for i, e := range extents {
		if o := first[i]; e.Stream != o.Stream || e.Last() != o.Last() || e.Delivered != o.Delivered || e.Lineage.Tag != o.Lineage.Tag {
			return fmt.Errorf("%s has delivered %v up to %d in %v, and another %v up to %d in %v", m.name, e.Stream, e.Delivered, e.Last(), o.Stream, o.Delivered, o.Last())
		}
		if e.Delivered != e.Head || e.Delivered > record.MaxSeq {
			return fmt.Errorf("%s holds %v up to %d and has delivered up to %d", m.name, e.Stream, e.Head, e.Delivered)
		}
	}
	return nil
}
