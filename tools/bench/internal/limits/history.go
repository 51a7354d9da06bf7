package limits

import (
	"context"
	"errors"
	"syscall"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/tools/bench/internal/overhttp"
	"github.com/urbcast/urbcast/tools/bench/workload"
)

// medianOfThree takes a measurement three times.
func medianOfThree(measure func() (float64, error)) (float64, error) {
	var values []float64
	for range 3 {
		value, err := measure()
		if err != nil {
			return 0, err
		}
		values = append(values, value)
	}
	return workload.Median(values), nil
}

// fullRate publishes three bursts at full speed, each until every member has delivered it.
func (c *cluster) fullRate(ctx context.Context, l *load, burst uint64) (float64, error) {
	if err := c.awaitDelivery(ctx, l); err != nil {
		return 0, err
	}
	return medianOfThree(func() (float64, error) {
		began := time.Now()
		if err := l.publish(ctx, burst); err != nil {
			return 0, err
		}
		err := c.awaitDelivery(ctx, l)
		return float64(burst) / time.Since(began).Seconds(), err
	})
}

func history(ctx context.Context, t *trial) error {
	return t.withCluster(ctx, 3, settings{retain: keepAll}, func(c *cluster) error {
		l := newLoad(c.members[0], payloadSize)
		for _, total := range []uint64{t.Messages, 10 * t.Messages} {
			if err := c.measureAtHistory(ctx, l, total); err != nil {
				return err
			}
		}
		return nil
	})
}

func (c *cluster) measureAtHistory(ctx context.Context, l *load, total uint64) error {
	t, m := c.trial, c.members[2]
	burst := t.Messages / 4
	if err := l.publishTo(ctx, total-3*burst); err != nil {
		return err
	}
	header, err := c.members[0].get(ctx, "/v1/messages?from=now&follow=false")
	if err != nil {
		return err
	}
	rate, err := c.fullRate(ctx, l, burst)
	if err != nil {
		return err
	}
	t.report(rate, "messages/s", "throughput at %d messages", total)

	took, err := medianOfThree(func() (float64, error) { return c.restart(ctx, m) })
	if err != nil {
		return err
	}
	t.report(took, "ms", "from start to ready at %d messages", total)

	// The member has just restarted, so it has these messages only in its store.
	cursor := actors.Cursor(header.Get("Urb-Cursor"))
	if took, err = medianOfThree(func() (float64, error) { return firstMessage(ctx, m, cursor) }); err != nil {
		return err
	}
	t.report(took, "ms", "first message from a cursor %d back at %d messages", 3*burst, total)
	return c.await(ctx, c.linked)
}

// restart returns the milliseconds from starting the process until it can broadcast.
func (c *cluster) restart(ctx context.Context, m *member) (float64, error) {
	m.stop(syscall.SIGTERM)
	began := time.Now()
	if err := m.start(c.trial); err != nil {
		return 0, err
	}
	err := until(ctx, 2*time.Millisecond, func() error {
		_, err := m.get(ctx, "/readyz")
		return err
	})
	return millis(time.Since(began)), err
}

func firstMessage(ctx context.Context, m *member, from actors.Cursor) (float64, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	began := time.Now()
	var took time.Duration
	err := overhttp.Follow(ctx, m.url(), from, func([]byte) {
		if took == 0 {
			took = time.Since(began)
			cancel()
		}
	})
	if err == nil && took == 0 {
		err = errors.New("no message came after the cursor")
	}
	return millis(took), err
}

func catchUp(ctx context.Context, t *trial) error {
	return t.withCluster(ctx, 3, settings{retain: keepAll}, func(c *cluster) error {
		l, late := newLoad(c.members[0], payloadSize), c.members[2]
		full, err := c.fullRate(ctx, l, t.Messages/4)
		if err != nil {
			return err
		}
		late.stop(syscall.SIGTERM)
		if err := l.publish(ctx, t.Messages); err != nil {
			return err
		}
		var took time.Duration
		others, err := l.during(ctx, uint64(full/40)+1, full/2, func(ctx context.Context) error {
			began := time.Now()
			if err := late.start(t); err != nil {
				return err
			}
			defer func() { took = time.Since(began) }()
			return until(ctx, 20*time.Millisecond, func() error { return l.reached(ctx, late) })
		})
		if err != nil {
			return err
		}
		t.report(full, "messages/s", "full load")
		t.report(others.rate, "messages/s", "load kept up during the catch-up, aiming at half")
		t.report(took.Seconds(), "s", "from start to caught up, from %d messages behind", t.Messages)
		return c.verify(ctx, l)
	})
}
