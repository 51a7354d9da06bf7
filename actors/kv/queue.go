package kv

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/table"
)

// maxQueued bounds, in bytes, the writes that wait for their turn. Each counts as changeOverhead more.
const maxQueued = 8 << 20

// Pending is a put that has been admitted.
type Pending struct {
	change table.Change
	// decided is set by the writer before it broadcasts, or by a caller that withdraws.
	decided atomic.Bool
	// err is set before done, which the writes of one round share, is closed.
	err  error
	done <-chan struct{}
}

// Wait returns as Put does. If the context ends before the put has been broadcast, it is withdrawn.
func (p *Pending) Wait(ctx context.Context) error {
	select {
	case <-p.done:
		return p.err
	default:
	}
	select {
	case <-p.done:
		return p.err
	case <-ctx.Done():
	}
	if p.decided.Swap(true) {
		return fmt.Errorf("%w: %w", actors.ErrOutcomeUnknown, context.Cause(ctx))
	}
	return notAccepted(context.Cause(ctx))
}

func notAccepted(cause error) error { return fmt.Errorf("%w: %w", actors.ErrNotAccepted, cause) }

// round is the writes that share a Sync.
type round struct {
	writes []*Pending
	bytes  int
	// taken is closed when the round takes no more, and done when all have their outcome.
	taken, done chan struct{}
}

func newRound() *round { return &round{taken: make(chan struct{}), done: make(chan struct{})} }

func (r *round) refuse(cause error) {
	for _, p := range r.writes {
		p.err = notAccepted(cause)
	}
	close(r.done)
}

// queue is where callers leave writes for the writer.
type queue struct {
	wake chan struct{}
	mu   sync.Mutex
	next *round // nil once the map is closed
}

func (q *queue) add(ctx context.Context, c table.Change) (*Pending, error) {
	if err := CheckKey(c.Key); err != nil {
		return nil, notAccepted(err)
	}
	for ctx.Err() == nil {
		q.mu.Lock()
		r := q.next
		if r != nil && r.bytes < maxQueued {
			p := &Pending{change: c, done: r.done}
			r.writes, r.bytes = append(r.writes, p), r.bytes+len(c.Key)+len(c.Value)+changeOverhead
			q.mu.Unlock()
			signal(q.wake)
			return p, nil
		}
		if q.mu.Unlock(); r == nil {
			return nil, notAccepted(actors.ErrClosed)
		}
		select {
		case <-r.taken:
		case <-ctx.Done():
		}
	}
	return nil, notAccepted(context.Cause(ctx))
}

// take returns the writes so far, and has later ones join next.
func (q *queue) take(next *round) *round {
	q.mu.Lock()
	defer q.mu.Unlock()
	r := q.next
	q.next = next
	close(r.taken)
	return r
}
