// Package sim runs the real protocol, history and cursor code on a simulated
// network, disk and clock. Everything follows from a seed, so a failure replays.
package sim

import (
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/roster"
)

const tick = protocol.TickPeriod

// world is one run.
type world struct {
	plan  Plan
	rng   *rand.Rand
	trace io.Writer

	now    time.Duration
	events []event
	serial uint64
	// burst counts the events of this cycle, to catch a busy loop.
	burst int

	members []*member
	// list is the member list with which the run is to end, as far as is known yet.
	list roster.List
	net  network
	// commitTime is the longest that a commit takes.
	commitTime time.Duration

	subscribers []*subscriber
	judge       judge
	repairs     protocol.Repairs
	commits     int
	failure     error
	// observe, if set, is called after each step of a member.
	observe func(*member)
}

func newWorld(plan Plan, trace io.Writer) *world {
	w := &world{plan: plan, rng: rand.New(rand.NewPCG(plan.Seed, 0x77)), trace: trace, commitTime: 20 * time.Millisecond}
	w.net = network{minDelay: time.Millisecond, maxDelay: 20 * time.Millisecond, cut: map[link]bool{}, suspected: map[link]bool{}, rate: map[link]int{}, busy: map[link]time.Duration{}}
	w.judge = newJudge(w)
	for range plan.Members {
		w.list = append(w.list, w.addMember().name)
	}
	for _, m := range w.members {
		m.list = w.list
	}
	return w
}

// clock returns the true time.
func (w *world) clock() time.Time { return time.Unix(1_800_000_000, 0).Add(w.now) }

type event struct {
	at     time.Duration
	serial uint64
	run    func()
}

func (e *event) before(o *event) bool { return e.at < o.at || e.at == o.at && e.serial < o.serial }

// after adds an event to the agenda, which is a binary heap.
func (w *world) after(d time.Duration, run func()) {
	w.serial++
	w.events = append(w.events, event{w.now + d, w.serial, run})
	for a, i := w.events, len(w.events)-1; i > 0 && a[i].before(&a[(i-1)/2]); i = (i - 1) / 2 {
		a[i], a[(i-1)/2] = a[(i-1)/2], a[i]
	}
}

func (w *world) takeFirst() event {
	first, last := w.events[0], len(w.events)-1
	w.events[0], w.events = w.events[last], w.events[:last]
	for a, i := w.events, 0; 2*i+1 < len(a); {
		child := 2*i + 1
		if child+1 < len(a) && a[child+1].before(&a[child]) {
			child++
		}
		if !a[child].before(&a[i]) {
			break
		}
		a[i], a[child], i = a[child], a[i], child
	}
	return first
}

// run lets time pass, unless a check has failed.
func (w *world) run(d time.Duration) {
	end := w.now + d
	for w.failure == nil && len(w.events) > 0 && w.events[0].at <= end {
		e := w.takeFirst()
		if e.at/tick != w.now/tick {
			w.burst = 0
		}
		if w.burst++; w.burst > 20_000+2_000*len(w.members)*len(w.members) {
			w.fail("quiescence: %d events in one cycle", w.burst)
		}
		w.now = e.at
		e.run()
	}
	if w.failure == nil {
		w.now = end
	}
}

// runUntil runs tick by tick until pending returns nil, and returns the ticks taken.
func (w *world) runUntil(what string, limit int, pending func() error) int {
	for ticks := 1; w.failure == nil; ticks++ {
		w.run(tick)
		err := pending()
		if err == nil {
			return ticks
		}
		w.logf("not yet: %v", err)
		if ticks >= limit {
			w.fail("%s: not after %d cycles: %v", what, ticks, err)
		}
	}
	return 0
}

func (w *world) fail(format string, args ...any) {
	if w.failure == nil {
		for _, m := range w.live() {
			for _, e := range m.node.Extents() {
				w.logf("%s has %+v: floor %d, holes %v, delivered %d, head %d", m.name, e.Branch, e.Floor, e.Holes, e.Delivered, e.Head)
			}
		}
		w.failure = fmt.Errorf(format, args...)
	}
}

func (w *world) logf(format string, args ...any) {
	if w.trace != nil && w.failure == nil {
		fmt.Fprintf(w.trace, "%8.3fs %s\n", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}

func (w *world) between(least, most time.Duration) time.Duration {
	return least + time.Duration(w.rng.Int64N(int64(most-least)+1))
}

func (w *world) chance(p float64) bool { return p > 0 && w.rng.Float64() < p }

func pick[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

// live returns the running members that are in the list.
func (w *world) live() []*member {
	return slices.DeleteFunc(slices.Clone(w.members), func(m *member) bool { return m.node == nil || !slices.Contains(w.list, m.name) })
}

// millis picks one of some numbers of milliseconds.
func (w *world) millis(choices ...int) time.Duration {
	return time.Duration(pick(w.rng, choices...)) * time.Millisecond
}
