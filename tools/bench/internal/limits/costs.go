package limits

import (
	"context"
	"errors"
	"time"

	"github.com/urbcast/urbcast/actors"
)

const mib = 1 << 20

func copies(ctx context.Context, t *trial) error {
	for _, n := range []int{3, 5, 9, 15} {
		err := t.withCluster(ctx, n, settings{}, func(c *cluster) error {
			l := newLoad(c.members[0], payloadSize)
			if err := l.publish(ctx, t.Messages/5); err != nil {
				return err
			}
			if err := c.verify(ctx, l); err != nil {
				return err
			}
			var sent uint64
			err := c.await(ctx, func(status actors.Status) error {
				sent += status.Counters.PayloadCopies
				return nil
			})
			t.report(float64(sent)/float64(l.acknowledged.Load()), "copies", "a broadcast at %d members, where %d must be sent", n, n-1)
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// peak runs work, and returns the highest that gauge read on any member meanwhile.
func (c *cluster) peak(gauge func(*member) (int64, error), work func() error) (most int64, err error) {
	done := make(chan error, 1)
	go func() { done <- work() }()
	for finished := false; !finished; {
		select {
		case workErr := <-done:
			err, finished = errors.Join(workErr, err), true
		case <-time.After(25 * time.Millisecond):
		}
		for _, m := range c.members {
			if err == nil {
				var value int64
				value, err = gauge(m)
				most = max(most, value)
			}
		}
	}
	return most, err
}

func memory(ctx context.Context, t *trial) error {
	return t.withCluster(ctx, 3, settings{}, func(c *cluster) error {
		l := newLoad(c.members[0], payloadSize)
		subscribers := c.startAudit(ctx, l)
		defer subscribers.stop()
		var from uint64
		for _, to := range []uint64{t.Messages, 9 * t.Messages, 10 * t.Messages} {
			most, err := c.peak((*member).anonymousBytes, func() error {
				// The wait in each step keeps the subscribers within retention.
				for l.acknowledged.Load() < to {
					if err := l.publish(ctx, t.Messages); err != nil {
						return err
					}
					if err := subscribers.wait(ctx, l.acknowledged.Load()); err != nil {
						return err
					}
				}
				return nil
			})
			if err != nil {
				return err
			}
			t.report(float64(most)/mib, "MiB", "peak on any member, from %d to %d messages", from, to)
			from = to
		}
		return nil
	})
}

func disk(ctx context.Context, t *trial) error {
	retain := int64(max(t.Messages*payloadSize/mib, 16)) * mib
	for _, size := range []int{payloadSize, 1024} {
		err := t.withCluster(ctx, 3, settings{retain: retain}, func(c *cluster) error {
			l := newLoad(c.members[0], size)
			for _, times := range []int64{2, 5} {
				most, err := c.peak((*member).diskBytes, func() error {
					if err := l.publishTo(ctx, uint64(times*retain)/uint64(size)); err != nil {
						return err
					}
					return c.awaitDelivery(ctx, l)
				})
				if err != nil {
					return err
				}
				t.report(float64(most)/float64(retain), "× retain", "peak up to %d × %d MiB of %d B messages", times, retain/mib, size)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func idle(ctx context.Context, t *trial) error {
	const rest, watch = 2 * time.Second, 15 * time.Second
	return t.withCluster(ctx, 3, settings{}, func(c *cluster) error {
		// With some history, since an idle member still checks what it stores.
		l := newLoad(c.members[0], payloadSize)
		if err := l.publish(ctx, t.Messages); err != nil {
			return err
		}
		if err := errors.Join(c.awaitDelivery(ctx, l), sleep(ctx, rest)); err != nil {
			return err
		}
		var before []time.Duration
		for _, m := range c.members {
			used, err := m.cpuTime()
			if err != nil {
				return err
			}
			before = append(before, used)
		}
		began := time.Now()
		if err := sleep(ctx, watch); err != nil {
			return err
		}
		var most time.Duration
		for i, m := range c.members {
			used, err := m.cpuTime()
			if err != nil {
				return err
			}
			most = max(most, used-before[i])
		}
		t.report(100*most.Seconds()/time.Since(began).Seconds(), "% of a core", "the busiest member over %v, holding %d messages", watch, t.Messages)
		return nil
	})
}
