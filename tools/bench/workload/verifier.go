package workload

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"
)

// Verifier is the application on one member. It accepts each publisher's
// messages only once, in order, and with every byte right.
type Verifier struct {
	messages *Messages
	next     [MaxPublishers]uint64
	count    atomic.Uint64
	failure  atomic.Pointer[error]
}

// Verifier returns an application that has seen nothing yet.
func (m *Messages) Verifier() *Verifier { return &Verifier{messages: m} }

// Deliver checks one message. Calls must not overlap.
func (v *Verifier) Deliver(payload []byte) {
	publisher, number, ok := v.messages.parse(payload)
	switch want := v.next[publisher]; {
	case !ok:
		v.Fail(fmt.Errorf("altered message of %d bytes: %.40q", len(payload), payload))
	case number < want:
		v.Fail(fmt.Errorf("publisher %d: message %d was delivered twice", publisher, number))
	case number > want:
		v.Fail(fmt.Errorf("publisher %d: message %d is lost or out of order: got %d", publisher, want, number))
	default:
		v.next[publisher]++
		v.count.Add(1)
	}
}

// Fail records that delivery broke down. The first failure is kept.
func (v *Verifier) Fail(err error) { v.failure.CompareAndSwap(nil, &err) }

// Wait returns once exactly total messages have been delivered, or with the
// first failure.
func (v *Verifier) Wait(ctx context.Context, total uint64) error {
	return v.waitBetween(ctx, total, total)
}

func (v *Verifier) waitBetween(ctx context.Context, least, total uint64) error {
	for {
		count := v.count.Load()
		if err := v.failure.Load(); err != nil {
			return *err
		}
		switch {
		case count > total:
			return fmt.Errorf("%d messages delivered, but only %d published", count, total)
		case count >= least:
			return nil
		case ctx.Err() != nil:
			return fmt.Errorf("only %d of %d messages delivered: %w", count, total, context.Cause(ctx))
		}
		time.Sleep(200 * time.Microsecond) // polling keeps signalling out of Deliver
	}
}
