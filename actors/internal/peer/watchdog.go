package peer

import (
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// stallLimit is how long the actor, or a call out of the peer, may make no progress.
	stallLimit = 5 * time.Second
	// stallChecks is how often the watchdog looks in that time. It counts its
	// looks and reads no clock, so a process that was paused blames no one.
	stallChecks = 20
)

// watchdog notices, from a goroutine of its own, that the actor or a call of the
// application's code has stalled. It also keeps those calls' panics from the peer.
type watchdog struct {
	limit  time.Duration
	log    *slog.Logger
	health *health
	outbox *outbox
	looks  *time.Ticker

	// actorIdle counts the looks since the actor's last tick, while watchActor is set.
	actorIdle  atomic.Int64
	watchActor atomic.Bool

	mu        sync.Mutex
	calls     map[*watched]struct{}
	lastPanic string
}

// watched is a call in progress.
type watched struct {
	name string
	idle atomic.Int64
}

// progress tells the watchdog that a long call is getting on.
func (c *watched) progress() { c.idle.Store(0) }

type hungCall struct {
	name  string
	limit time.Duration
}

func (e hungCall) Error() string {
	return fmt.Sprintf("a call of %s has hung for over %v", e.name, e.limit)
}

type stuckActor struct{ limit time.Duration }

func (e stuckActor) Error() string {
	return fmt.Sprintf("the member's actor has been stuck for over %v, perhaps in Observer.Delivery", e.limit)
}

// guard makes a call under watch, and turns its panic into an error.
func (w *watchdog) guard(name string, call func(*watched) error) (err error) {
	c := &watched{name: name}
	w.mu.Lock()
	w.calls[c] = struct{}{}
	w.mu.Unlock()
	defer func() {
		w.mu.Lock()
		delete(w.calls, c)
		w.mu.Unlock()
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%s panicked: %v", name, cause)
			w.logPanic(err)
		}
	}()
	return call(c)
}

// logPanic logs a panic, with its stack, unless it is the last one again.
func (w *watchdog) logPanic(err error) {
	w.mu.Lock()
	repeated := w.lastPanic == err.Error()
	w.lastPanic = err.Error()
	w.mu.Unlock()
	if !repeated {
		w.log.Error("a call out of the peer panicked", "error", err, "stack", string(debug.Stack()))
	}
}

// beginWithActor goes with the actor's first tick. The looks then fall together
// with the ticks, and an idle member wakes once for both.
func (w *watchdog) beginWithActor() {
	w.watchActor.Store(true)
	w.looks.Reset(w.limit / stallChecks)
}

func (w *watchdog) run(stop <-chan struct{}) {
	defer w.looks.Stop()
	var last error
	for {
		select {
		case <-stop:
			return
		case <-w.looks.C:
		}
		stall := w.look()
		if errors.Is(stall, last) {
			continue
		}
		w.outbox.setStall(stall)
		w.health.setStall(stall)
		if last = stall; stall != nil {
			w.log.Error("the member has stalled, and refuses broadcasts", "reason", stall.Error())
		} else {
			w.log.Info("the member runs again")
		}
	}
}

// look ages all that it watches, and returns what has stalled.
func (w *watchdog) look() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	var hung []string
	for c := range w.calls {
		if c.idle.Add(1) > stallChecks {
			hung = append(hung, c.name)
		}
	}
	if w.watchActor.Load() {
		w.actorIdle.Add(1)
	}
	if w.actorIdle.Load() > stallChecks {
		return stuckActor{w.limit}
	}
	if len(hung) > 0 {
		return hungCall{slices.Min(hung), w.limit}
	}
	return nil
}
