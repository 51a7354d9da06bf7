package remote

import (
	"context"
	"fmt"
	"sort"

	"github.com/urbcast/urbcast/actors"
)

// Broadcast sends a message to every member, and returns once one has delivered
// it. Its error wraps actors.ErrNotAccepted or actors.ErrOutcomeUnknown.
//
// The client retries by itself, on any member, and no subscriber gets the message
// twice. So the outcome is unknown only if the context ends, the client is closed,
// Config.RetryUnknown is over, or every member has come to refuse the client.
//
// The payload is copied. An order, if one is given, is the least that the message
// gets. Causal refers to what the member that takes the message has delivered.
func (c *Client) Broadcast(ctx context.Context, topic string, payload []byte, order ...actors.Order) (actors.ID, error) {
	r, err := c.BroadcastAsync(ctx, topic, payload, order...)
	if err != nil {
		return actors.ID{}, err
	}
	return r.Wait(ctx)
}

// BroadcastAsync is Broadcast without the wait for delivery, so that one goroutine
// can keep many messages in flight. It blocks while 4 MiB or 32,768 messages wait
// for the next request. Its error wraps actors.ErrNotAccepted.
//
// Each message has its own fate: use a [Pipeline] if none may follow one that failed.
func (c *Client) BroadcastAsync(ctx context.Context, topic string, payload []byte, order ...actors.Order) (Receipt, error) {
	return c.sender.add(ctx, &actors.Message{Topic: topic, Payload: payload}, order)
}

// Receipt stands for a message that the client has taken.
type Receipt = actors.Receipt

// Done implements actors.Fate.
func (b *batch) Done() <-chan struct{} { return b.done }

// Outcome implements actors.Fate.
func (b *batch) Outcome(message uint64) (actors.ID, error) {
	index := int(message)
	switch {
	case index >= b.acknowledged+b.unknown:
		return actors.ID{}, fmt.Errorf("%w: %w", actors.ErrNotAccepted, b.err)
	case index >= b.acknowledged:
		return actors.ID{}, fmt.Errorf("%w: %w", actors.ErrOutcomeUnknown, b.err)
	}
	run := b.runs[sort.Search(len(b.runs), func(i int) bool { return b.runs[i].start > index })-1]
	run.first.Seq += uint64(index - run.start)
	return run.first, nil
}

// Pipeline broadcasts a sequence that must have no holes: after its first failure
// it sends nothing more. So what is delivered is always a beginning of what it
// was given, and [Pipeline.Close] says how long. It is safe for concurrent use.
type Pipeline struct{ sender *sender }

// Pipeline starts a pipeline, once it has found a member. Close it when done.
func (c *Client) Pipeline(ctx context.Context) (*Pipeline, error) {
	s := c.newSender(true)
	if err := c.persist(ctx, func() []error { return s.route.round(ctx, &batch{}) }); err != nil {
		s.stop(err)
		return nil, err
	}
	return &Pipeline{s}, nil
}

// Send is [Client.BroadcastAsync]. A message that it refuses, such as one that is
// too large, is no part of the sequence.
func (p *Pipeline) Send(ctx context.Context, topic string, payload []byte, order ...actors.Order) error {
	_, err := p.sender.add(ctx, &actors.Message{Topic: topic, Payload: payload}, order)
	return err
}

// SendWithKey is Send under an idempotency key: see [Client.WithKey].
func (p *Pipeline) SendWithKey(ctx context.Context, key, topic string, payload []byte, order ...actors.Order) error {
	_, err := Keyed{p.sender, key}.BroadcastAsync(ctx, topic, payload, order...)
	return err
}

// Flush waits until all that was sent is acknowledged, or returns why it is not.
func (p *Pipeline) Flush(ctx context.Context) error {
	s := p.sender
	s.mu.Lock()
	last := s.last
	s.mu.Unlock()
	if last == nil {
		return nil
	}
	select {
	case <-last.done:
		return last.err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Done returns a channel that is closed when the pipeline fails or is closed.
func (p *Pipeline) Done() <-chan struct{} { return p.sender.open.Done() }

// Close abandons what is not yet acknowledged. It returns how many messages, from
// the first, were delivered, and how many after those may still be. No later one
// will be. It is idempotent.
func (p *Pipeline) Close() (acknowledged, unknown int) {
	s := p.sender
	s.stop(actors.ErrClosed)
	_ = p.Flush(context.Background()) // the counts tell the outcome
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.acknowledged, s.unknown
}
