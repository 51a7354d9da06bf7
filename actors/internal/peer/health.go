package peer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// Why a member cannot broadcast, or is not up to date. The errors are
// comparable, so that a change shows.
var (
	errStarting = errors.New("the member is starting")
	errLoading  = errors.New("the member is restarting from its store")
	errRemoved  = errors.New("this member has been removed from the member list, or is yet to be added to it")
	errAstray   = errors.New("the member list that this member was given differs from the cluster's by more than one name: give it the cluster's, and change one member at a time")
	errBranched = errors.New("this member has lost its disk so often that its log has too many branches: wait until retention has removed some, or replace it under another name")
	errLearning = errors.New("the member is learning from its peers what it broadcast before")
	errPaused   = errors.New("it was paused, and asks the others what it has missed")
	errClosed   = fmt.Errorf("the member is %w", ErrClosed)
)

type noQuorum struct{ reached, members int }

func (e noQuorum) Error() string {
	return fmt.Sprintf("no quorum: %d of %d members are reachable and able to write, and a majority is %d", e.reached, e.members, e.members/2+1)
}

func (noQuorum) Unwrap() error { return ErrNoQuorum }

// storeFailure keeps only the text of its cause, as a Store's errors need not be comparable.
type storeFailure struct{ verb, cause string }

func (e storeFailure) Error() string {
	return strings.TrimSuffix("the member cannot "+e.verb+" its store: "+e.cause, ": ")
}

type catchingUp struct{ cause error }

func (e catchingUp) Error() string { return "the member is not up to date: " + e.cause.Error() }

// Condition is what a member lacks. With nothing it is ready.
type Condition struct {
	// Obstacle is why it cannot broadcast, and Behind why it is not up to date.
	Obstacle, Behind error
	// Stall names what does not return. It is then both of the above.
	Stall error
	// State is why a service's state is not ready.
	State error
}

var starting = Condition{Obstacle: errStarting, Behind: errStarting}

// Reason returns why the member is not ready, or nil.
func (c Condition) Reason() error { return cmp.Or(c.Obstacle, c.Behind, c.State) }

// impasse returns what the member cannot overcome by its own work, or nil.
func (c Condition) impasse() error {
	if errors.Is(c.Obstacle, errLearning) {
		return nil
	}
	return c.Obstacle
}

// health is where the actor and the watchdog leave their verdicts, so that
// callers can read them whatever has become of the actor.
type health struct {
	current atomic.Bool

	mu        sync.Mutex
	reported  Condition // by the actor
	condition Condition
	// since is when the present impasse began.
	since   time.Time
	changed chan struct{}
}

func newHealth() *health {
	return &health{reported: starting, condition: starting, since: time.Now(), changed: make(chan struct{})}
}

func (h *health) report(obstacle, behind error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.reported = Condition{Obstacle: obstacle, Behind: behind, State: h.reported.State}
	h.update(h.condition.Stall)
}

func (h *health) setState(behind error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.reported.State = behind
	h.update(h.condition.Stall)
}

func (h *health) setStall(stall error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.update(stall)
}

func (h *health) update(stall error) {
	c := h.reported
	if stall != nil {
		c = Condition{Obstacle: stall, Behind: stall, Stall: stall}
	}
	if c == h.condition {
		return
	}
	if h.condition.impasse() == nil {
		h.since = time.Now()
	}
	h.condition = c
	h.current.Store(c.Behind == nil)
	close(h.changed)
	h.changed = make(chan struct{})
}

// watch returns the condition, and a channel that is closed when it changes.
func (h *health) watch() (Condition, <-chan struct{}) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.condition, h.changed
}

// await returns nil once done is closed, or gives up at a stall or when ctx ends.
func (h *health) await(ctx context.Context, done <-chan struct{}) error {
	for {
		c, changed := h.watch()
		if isClosed(done) {
			return nil
		}
		if c.Stall != nil {
			return c.Stall
		}
		select {
		case <-done:
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// attempt runs work on a goroutine of its own, which it leaves behind if await gives up.
func (h *health) attempt(ctx context.Context, work func() error) error {
	var result error
	done := make(chan struct{})
	go func() {
		defer close(done)
		result = work()
	}()
	if err := h.await(ctx, done); err != nil {
		return err
	}
	return result
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// Current reports whether the member is up to date.
func (p *Peer) Current() bool { return p.health.current.Load() && !p.Closed() }

// Impasse returns why a caller that has waited since began for the member to
// catch up should give up, or nil. It is as patient as a broadcast.
func (p *Peer) Impasse(began time.Time) error {
	h := p.health
	h.mu.Lock()
	defer h.mu.Unlock()
	if patienceLeft(h.since, began) > 0 {
		return nil
	}
	return h.condition.impasse()
}

// WaitReady returns once the member can broadcast and is up to date.
func (p *Peer) WaitReady(ctx context.Context) error {
	for !p.Closed() {
		c, changed := p.health.watch()
		if c.Reason() == nil {
			return nil
		}
		select {
		case <-changed:
		case <-p.done:
		case <-ctx.Done():
			return fmt.Errorf("%w: %w", c.Reason(), context.Cause(ctx))
		}
	}
	return ErrClosed
}

// Health returns nil if the actor answers and nothing has stalled.
func (p *Peer) Health(ctx context.Context) error {
	if err := p.call(ctx, func(*core) {}); err != nil {
		return err
	}
	c, _ := p.health.watch()
	return c.Stall
}
