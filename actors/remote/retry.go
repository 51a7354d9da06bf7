package remote

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"
)

const (
	firstRetry, lastRetry = 50 * time.Millisecond, 2 * time.Second
	// The range of the durations that a member accepts.
	minPeriod, maxPeriod = 100 * time.Millisecond, 10 * time.Minute
)

// backoff spaces attempts ever wider, and at random, so that a fleet that lost
// its member at one moment does not return at one moment.
type backoff struct{ ceiling time.Duration }

func (b *backoff) next() time.Duration {
	b.ceiling = min(max(2*b.ceiling, firstRetry), lastRetry)
	return b.ceiling/2 + rand.N(b.ceiling/2)
}

// pause sleeps, unless ctx ends first.
func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// persist repeats a round of the members until it has no failures, another would
// not help, or Config.Retry is over.
func (c *Client) persist(ctx context.Context, round func() (failures []error)) error {
	began := time.Now()
	return persistWhile(ctx, round, func() bool { return time.Since(began) < c.cfg.Retry })
}

func persistWhile(ctx context.Context, round func() (failures []error), patient func() bool) error {
	for wait := new(backoff); ; {
		failures := round()
		if failures == nil {
			return nil
		}
		if allRefused(failures) || !patient() {
			return allFailed(failures)
		}
		if pause(ctx, wait.next()); ctx.Err() != nil {
			return fmt.Errorf("%w: %w", context.Cause(ctx), allFailed(failures))
		}
	}
}
