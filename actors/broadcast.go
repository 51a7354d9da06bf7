package actors

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// ID is a message's identity, the same on every member. One origin's messages
// are ordered by epoch and then by sequence number.
type ID struct {
	Origin string `json:"origin"`
	Epoch  uint64 `json:"epoch"`
	Seq    uint64 `json:"seq"`
}

// CheckTopic returns an error that wraps ErrBadTopic unless the topic is 1 to
// MaxTopic bytes of UTF-8 with no control characters.
func CheckTopic(topic string) error {
	if err := record.CheckTopic(topic); err != nil {
		return fmt.Errorf("%w: %w", ErrBadTopic, err)
	}
	return nil
}

// Broadcast sends a message to every member, and returns once this one has
// delivered it: it is then on the disks of a quorum. Its error wraps
// ErrNotAccepted or ErrOutcomeUnknown.
//
// The payload is copied. An order, if one is given, replaces Config.Order.
func (p *Peer) Broadcast(ctx context.Context, topic string, payload []byte, order ...Order) (ID, error) {
	r, err := p.BroadcastAsync(ctx, topic, payload, order...)
	if err != nil {
		return ID{}, err
	}
	return r.Wait(ctx)
}

// BroadcastAsync is Broadcast without the wait for delivery, so that one
// goroutine can keep many messages in flight. They are delivered in the order
// of the calls.
//
// It blocks while the window is full. While the member is not ready it waits a
// few seconds at most. Its error wraps ErrNotAccepted.
func (p *Peer) BroadcastAsync(ctx context.Context, topic string, payload []byte, order ...Order) (Receipt, error) {
	chosen := p.cfg.Order
	if len(order) > 0 {
		chosen = order[0]
	}
	err := CheckTopic(topic)
	switch {
	case err != nil:
	case len(payload) > MaxPayload:
		err = fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrTooLarge, len(payload), MaxPayload)
	case ctx.Err() != nil:
		err = context.Cause(ctx)
	default:
		var r Receipt
		var wake bool
		if r, wake, err = p.outbox.admit(ctx, topic, payload, chosen); err == nil {
			if wake {
				p.mailbox.post(&gen.Broadcast{})
			}
			return r, nil
		}
	}
	return Receipt{}, fmt.Errorf("%w: %w", ErrNotAccepted, err)
}

// Receipt stands for an accepted message. It is a small value that may be copied
// or dropped. A peer's receipts complete in the order in which they were given.
type Receipt struct {
	pack  *pack
	index uint64
}

// Done returns a channel that is closed when Wait would not block.
func (r Receipt) Done() <-chan struct{} { return r.pack.done }

// Wait returns once this member has delivered the message. Its error wraps
// ErrOutcomeUnknown. If that is because the context ended, Wait may be called again.
func (r Receipt) Wait(ctx context.Context) (ID, error) {
	select {
	case <-r.pack.done:
	default:
		select {
		case <-r.pack.done:
		case <-ctx.Done():
			return ID{}, fmt.Errorf("%w: %w", ErrOutcomeUnknown, context.Cause(ctx))
		}
	}
	if r.pack.err != nil {
		return ID{}, r.pack.err
	}
	id := r.pack.first
	id.Seq += r.index
	return id, nil
}

// WaitReady returns once the member can broadcast, or says why it could not
// when the context ended.
func (p *Peer) WaitReady(ctx context.Context) error {
	for o := p.outbox; ; {
		o.mu.Lock()
		closed, obstacle, changed := o.closed, o.obstacle, o.watch()
		o.mu.Unlock()
		if closed {
			return ErrClosed
		}
		if obstacle == nil {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return fmt.Errorf("%w: %w", obstacle, context.Cause(ctx))
		}
	}
}

var errRepaired = errors.New("the member had to repair its state")

// broadcast gives a pack to the protocol, if it will take it.
func (c *core) broadcast(k *pack) bool {
	if k.record = c.node.Broadcast(&k.Pack, k.order == Causal, time.Now()); k.record == nil {
		return false
	}
	c.inFlight = append(c.inFlight, k)
	return true
}

// completePacks ends the waits for the packs whose fate is decided.
func (c *core) completePacks() {
	for len(c.inFlight) > 0 {
		k := c.inFlight[0]
		r, fate := k.record, c.node.Fate(k.record)
		if fate == protocol.Waiting {
			return
		}
		c.inFlight[0], c.inFlight = nil, c.inFlight[1:] // first, as the observer may panic
		if fate == protocol.Unknown {
			k.fail(errRepaired)
			continue
		}
		k.record, k.first = nil, ID{r.Stream.Origin, r.Stream.Epoch, r.First}
		close(k.done)
		c.tally.broadcast += r.Count()
		if observe := c.cfg.Observer.Delivery; observe != nil {
			observe(time.Since(k.accepted), int(r.Count()))
		}
	}
}

// markWritten notes which packs a commit has made durable.
func (c *core) markWritten(commit *protocol.Commit) {
	i := len(c.inFlight)
	for _, r := range slices.Backward(commit.Appends) {
		if i > 0 && c.inFlight[i-1].record == r {
			i--
			c.inFlight[i].written = true
		}
	}
}

// requeueUnwritten follows a restart. A pack that did not reach the store was
// never sent, so it goes back in line, and later ones do not overtake it.
func (c *core) requeueUnwritten() {
	i := len(c.inFlight)
	for ; i > 0 && !c.inFlight[i-1].written && c.node.Fate(c.inFlight[i-1].record) == protocol.Unknown; i-- {
		k := c.inFlight[i-1]
		k.Pack, k.record = k.record.Pack(), nil
	}
	c.outbox.putBack(c.inFlight[i:])
	c.inFlight = c.inFlight[:i:i]
	for _, k := range c.inFlight {
		k.written = true
	}
}

func (c *core) failPacks(cause error) {
	for _, k := range c.inFlight {
		k.fail(cause)
	}
	c.inFlight = nil
	c.outbox.take(func(k *pack) bool {
		k.fail(cause)
		return true
	})
}
