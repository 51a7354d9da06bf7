package systems

import (
	"context"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/synadia-io/orbit.go/jetstreamext"

	"github.com/urbcast/urbcast/tools/bench/workload"
)

// asyncPublisher has every message acknowledged by itself.
type asyncPublisher struct {
	js      jetstream.JetStream
	pending chan jetstream.PubAckFuture
}

func (p *asyncPublisher) Publish(ctx context.Context, payload []byte) error {
	_, err := p.js.Publish(ctx, workload.Topic, payload)
	return err
}

func (p *asyncPublisher) Send(ctx context.Context, payload []byte) error {
	if len(p.pending) == cap(p.pending) {
		if err := p.awaitOldest(ctx); err != nil {
			return err
		}
	}
	// With no retries the client never reads payload again, so it needs no copy.
	ack, err := p.js.PublishAsync(workload.Topic, payload, jetstream.WithRetryAttempts(0))
	if err == nil {
		p.pending <- ack
	}
	return err
}

func (p *asyncPublisher) Flush(ctx context.Context) error {
	for len(p.pending) > 0 {
		if err := p.awaitOldest(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (p *asyncPublisher) awaitOldest(ctx context.Context) error {
	ack := <-p.pending
	select {
	case <-ack.Ok():
		return nil
	case err := <-ack.Err():
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// fastPublisher uses fast-ingest batches, in which one acknowledgment covers many messages.
type fastPublisher struct {
	js     jetstream.JetStream
	window int
	batch  jetstreamext.FastPublisher
}

func (p *fastPublisher) Publish(ctx context.Context, payload []byte) error {
	_, err := p.js.Publish(ctx, workload.Topic, payload)
	return err
}

func (p *fastPublisher) Send(_ context.Context, payload []byte) (err error) {
	if p.batch == nil {
		flow := min(max(p.window/8, 1), 500)
		p.batch, err = jetstreamext.NewFastPublisher(p.js, jetstreamext.FastPublishFlowControl{
			Flow: uint16(flow), MaxOutstandingAcks: uint16(p.window / flow), AckTimeout: 30 * time.Second,
		})
		if err != nil {
			return err
		}
	}
	_, err = p.batch.Add(workload.Topic, payload)
	return err
}

func (p *fastPublisher) Flush(ctx context.Context) error {
	if p.batch == nil {
		return nil
	}
	_, err := p.batch.Close(ctx)
	p.batch = nil
	return err
}
