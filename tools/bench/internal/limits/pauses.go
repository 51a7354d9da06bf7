package limits

import (
	"context"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/urbcast/urbcast/actors"
)

// pauseBatch is small, so that acknowledgments come every few milliseconds and
// a pause stands out.
const pauseBatch = 256

// reportPause gives the longest wait for an acknowledgment with nothing
// happening and then during event, and checks that no message was harmed.
func (c *cluster) reportPause(ctx context.Context, l *load, what string, event func(context.Context) error) error {
	calm, err := l.during(ctx, pauseBatch, 0, func(ctx context.Context) error { return sleep(ctx, 2*time.Second) })
	if err != nil {
		return err
	}
	began := time.Now()
	s, err := l.during(ctx, pauseBatch, 0, func(ctx context.Context) error {
		if err := event(ctx); err != nil {
			return err
		}
		return sleep(ctx, time.Second) // for whatever the last step sets off
	})
	if err != nil {
		return err
	}
	c.trial.report(millis(calm.longestPause), "ms", "longest pause beforehand")
	c.trial.report(millis(s.longestPause), "ms", "longest pause %s", what)
	c.trial.report(s.rate, "messages/s", "load over those %.0f s", time.Since(began).Seconds())
	return c.verify(ctx, l)
}

func freeze(ctx context.Context, t *trial) error {
	const frozen = 6 * time.Second
	return t.withCluster(ctx, 3, settings{retain: keepAll}, func(c *cluster) error {
		l, victim := newLoad(c.members[0], payloadSize), c.members[2]
		return c.reportPause(ctx, l, fmt.Sprintf("with a member stopped for %v and then continued", frozen), func(ctx context.Context) error {
			if err := victim.process.Signal(syscall.SIGSTOP); err != nil {
				return err
			}
			if err := sleep(ctx, frozen); err != nil {
				return err
			}
			if err := victim.process.Signal(syscall.SIGCONT); err != nil {
				return err
			}
			return until(ctx, 20*time.Millisecond, func() error { return l.reached(ctx, victim) })
		})
	})
}

func replace(ctx context.Context, t *trial) error {
	return t.withCluster(ctx, 3, settings{retain: keepAll}, func(c *cluster) error {
		l := newLoad(c.members[0], payloadSize)
		return c.reportPause(ctx, l, "while all three members are replaced", func(ctx context.Context) error {
			for _, old := range slices.Clone(c.members) {
				fresh, err := c.enlist()
				if err != nil {
					return err
				}
				if err := c.changeMembers(ctx); err != nil {
					return fmt.Errorf("add %s: %w", fresh.name, err)
				}
				if l.origin == old {
					l.moveTo(fresh)
				}
				c.members = slices.DeleteFunc(c.members, func(m *member) bool { return m == old })
				if err := c.changeMembers(ctx); err != nil {
					return fmt.Errorf("remove %s: %w", old.name, err)
				}
				old.stop(syscall.SIGTERM)
			}
			return nil
		})
	})
}

// changeMembers applies the current list, and waits until it may change again.
func (c *cluster) changeMembers(ctx context.Context) error {
	if err := c.reload(); err != nil {
		return err
	}
	return c.await(ctx, func(status actors.Status) error {
		if !status.ChangeSafe {
			return fmt.Errorf("the next change is not safe: %s", status.ChangeReason)
		}
		return c.linked(status)
	})
}

func rotate(ctx context.Context, t *trial) error {
	old, fresh := actors.GenerateKey(), actors.GenerateKey()
	return t.withCluster(ctx, 3, settings{retain: keepAll, keys: []actors.Key{old}}, func(c *cluster) error {
		err := c.reportPause(ctx, newLoad(c.members[0], payloadSize), "while the key is rotated", func(ctx context.Context) error {
			for _, c.keys = range [][]actors.Key{{old, fresh}, {fresh, old}, {fresh}} {
				if err := c.reload(); err != nil {
					return err
				}
				if err := sleep(ctx, time.Second); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		// A member that starts with only the new key links up only if the others took it.
		if _, err := c.restart(ctx, c.members[2]); err != nil {
			return err
		}
		return c.await(ctx, c.linked)
	})
}
