package actors

import (
	"context"
	"fmt"

	"github.com/urbcast/urbcast/actors/internal/peer"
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
// It blocks while the window is full. While the member cannot broadcast it waits
// a few seconds at most; one that is only catching up accepts the message.
// Its error wraps ErrNotAccepted.
func (p *Peer) BroadcastAsync(ctx context.Context, topic string, payload []byte, order ...Order) (Receipt, error) {
	return p.accept(ctx, topic, payload, nil, order)
}

func (p *Peer) accept(ctx context.Context, topic string, payload []byte, f *record.Fingerprint, order []Order) (r Receipt, err error) {
	if err = checkMessage(ctx, topic, payload); err == nil {
		admission := p.engine.Admit(p.isCausal(order))
		defer admission.End()
		var pack packFate
		if pack.Pack, r.index, err = admission.Add(ctx, topic, payload, f); err == nil {
			return Receipt{pack, r.index}, nil
		}
	}
	return Receipt{}, fmt.Errorf("%w: %w", ErrNotAccepted, err)
}

func (p *Peer) isCausal(order []Order) bool {
	if len(order) > 0 {
		return order[0] == Causal
	}
	return p.cfg.Order == Causal
}

func checkMessage(ctx context.Context, topic string, payload []byte) error {
	switch err := CheckTopic(topic); {
	case err != nil:
		return err
	case len(payload) > MaxPayload:
		return fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrTooLarge, len(payload), MaxPayload)
	case ctx.Err() != nil:
		return context.Cause(ctx)
	}
	return nil
}

// Receipt stands for an accepted message. It is a small value that may be copied
// or dropped. A sender's receipts complete in the order in which they were given.
type Receipt struct {
	fate  Fate
	index uint64
}

// Fate is what becomes of some messages that travel together. Only a [Sender] needs it.
type Fate interface {
	// Done returns a channel that is closed once the fate is decided.
	Done() <-chan struct{}
	// Outcome is called after that, and returns what Receipt.Wait does.
	Outcome(index uint64) (ID, error)
}

// NewReceipt returns the receipt of one of the messages that share a fate.
func NewReceipt(fate Fate, index uint64) Receipt { return Receipt{fate, index} }

// Done returns a channel that is closed when Wait would not block.
func (r Receipt) Done() <-chan struct{} { return r.fate.Done() }

// Wait returns once a member has delivered the message. Its error wraps
// ErrOutcomeUnknown, or ErrNotAccepted if a client found no member to take it. If it
// is because the context ended, Wait may be called again.
func (r Receipt) Wait(ctx context.Context) (ID, error) {
	done := r.fate.Done()
	select {
	case <-done:
	default:
		select {
		case <-done:
		case <-ctx.Done():
			return ID{}, fmt.Errorf("%w: %w", ErrOutcomeUnknown, context.Cause(ctx))
		}
	}
	return r.fate.Outcome(r.index)
}

// packFate is the fate of a peer's own broadcasts.
type packFate struct{ *peer.Pack }

func (f packFate) Outcome(index uint64) (ID, error) {
	first, err := f.Pack.Outcome()
	if err != nil {
		return ID{}, err
	}
	return ID{first.Stream.Origin, first.Stream.Epoch, first.Seq + index}, nil
}
