package sim

import (
	"fmt"
	"io"
	"runtime/debug"
	"slices"
	"time"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// Result is what a run has shown.
type Result struct {
	// Failure is the first check that failed, or nil.
	Failure error
	// Cycles is how long recovery from corruption took, if there was any.
	Cycles int
	// Messages counts the broadcasts, and Events what the subscribers read.
	Messages, Events int
	Repairs          protocol.Repairs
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
		res.Failure, res.Messages, res.Events, res.Repairs = w.failure, len(w.judge.messages), w.judge.events, w.repairs
	}()
	w.logf("%+v", plan)
	for _, m := range w.members {
		w.after(w.between(0, pick(w.rng, 0, 0, 2*time.Second)), m.start)
		w.subscribe(m)
	}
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

// settleLimit is how many cycles a healed cluster may take, catching up included.
const settleLimit = 400

// finish demands progress, uniformity, quiescence and the bounds.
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

	// Quiescence: the scrub may still find holes, but then there must be silence.
	quiet, data, commits := 0, -1, -1
	w.runUntil("quiescence", settleLimit, func() error {
		if quiet++; data != w.net.data || commits != w.commits {
			quiet, data, commits = 0, w.net.data, w.commits
		}
		if quiet <= scrubEvery+1 {
			return fmt.Errorf("MSG, MSGack or a commit %d cycles ago", quiet)
		}
		return nil
	})
	for _, m := range w.live() {
		w.judge.checkStore(m)
	}
}

// unsettled returns how the cluster differs from its consistent state at rest,
// which is the paper's, adapted: every live member is ready, has an empty window
// and believes the truth about who is alive; all have the same streams, and have
// delivered all that any has of them; and their subscribers have read it.
func (w *world) unsettled() error {
	live := w.live()
	var first []protocol.Extent
	for i, m := range live {
		if !slices.Equal(m.list, w.list) {
			return fmt.Errorf("%s has not taken the member list", m.name)
		}
		if err := m.busy(); err != nil {
			return err
		}
		for _, p := range m.node.Peers() {
			if up := w.member(p.Name).node != nil; p.Heard != up || p.Linked != up {
				return fmt.Errorf("%s is wrong about %s", m.name, p.Name)
			}
		}
		extents := m.node.Extents()
		if i == 0 {
			first = extents
		}
		if err := w.compare(m, extents, first); err != nil {
			return err
		}
	}
	for _, s := range w.subscribers {
		if !slices.Contains(live, s.on) {
			s.resume(pick(w.rng, live...))
		}
		if err := s.behind(); err != nil {
			return err
		}
	}
	return nil
}

func (w *world) compare(m *member, extents, first []protocol.Extent) error {
	if len(extents) != len(first) {
		return fmt.Errorf("%s has %d streams and another has %d", m.name, len(extents), len(first))
	}
	for i, e := range extents {
		if e.Stream != first[i].Stream || e.Delivered != first[i].Delivered || e.Anchor != first[i].Anchor || e.Forked != first[i].Forked || e.Lineage.Tag != first[i].Lineage.Tag {
			return fmt.Errorf("%s has delivered %v up to %d, and another %v up to %d", m.name, e.Stream, e.Delivered, first[i].Stream, first[i].Delivered)
		}
		if (e.Delivered != e.Head || e.Delivered > record.MaxSeq) && !w.mayWait(e.Stream) {
			return fmt.Errorf("%s holds %v up to %d and has delivered up to %d", m.name, e.Stream, e.Head, e.Delivered)
		}
	}
	return nil
}

// mayWait reports whether a stream may stay undelivered: under the trusted rule,
// a minority cannot tell that what a dead origin's record depends on is gone.
func (w *world) mayWait(s record.Stream) bool {
	origin := w.member(s.Origin)
	return w.plan.Trusted && len(w.live()) <= len(w.list)/2 && !slices.Contains(w.live(), origin)
}
