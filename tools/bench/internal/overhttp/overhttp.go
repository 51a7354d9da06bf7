// Package overhttp publishes and subscribes through a member's HTTP API.
package overhttp

import (
	"context"
	"fmt"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/remote"
	"github.com/urbcast/urbcast/tools/bench/workload"
)

// Connect returns a client of one member.
func Connect(url string) (*remote.Client, error) {
	return remote.New(remote.Config{URLs: []string{url}})
}

// Publisher is a workload.Publisher with a client of its own. An idle client
// holds nothing but a connection that times out, so it needs no closing.
type Publisher struct {
	url      string
	pipeline *remote.Pipeline
}

// NewPublisher returns a publisher that connects when it is first used.
func NewPublisher(url string) *Publisher { return &Publisher{url: url} }

func (p *Publisher) connect(ctx context.Context) (err error) {
	if p.pipeline == nil {
		var c *remote.Client
		if c, err = Connect(p.url); err == nil {
			p.pipeline, err = c.Pipeline(ctx)
		}
	}
	return err
}

// Publish broadcasts one message and waits for it.
func (p *Publisher) Publish(ctx context.Context, payload []byte) error {
	if err := p.Send(ctx, payload); err != nil {
		return err
	}
	return p.Flush(ctx)
}

// Send broadcasts a message without waiting.
func (p *Publisher) Send(ctx context.Context, payload []byte) error {
	if err := p.connect(ctx); err != nil {
		return err
	}
	return p.pipeline.Send(ctx, workload.Topic, payload)
}

// Flush waits until all that was sent is acknowledged.
func (p *Publisher) Flush(ctx context.Context) error {
	if p.pipeline == nil {
		return nil
	}
	return p.pipeline.Flush(ctx)
}

// Follow gives deliver each message after a cursor until ctx ends, and then
// returns nil. A gap is an error.
func Follow(ctx context.Context, url string, from actors.Cursor, deliver func(payload []byte)) error {
	if err := follow(ctx, url, from, deliver); ctx.Err() == nil {
		return err
	}
	return nil
}

func follow(ctx context.Context, url string, from actors.Cursor, deliver func(payload []byte)) error {
	c, err := Connect(url)
	if err != nil {
		return err
	}
	defer c.Close()
	sub, err := c.Subscribe(ctx, actors.SubscribeOptions{From: from})
	if err != nil {
		return err
	}
	for {
		ev, err := sub.Next(ctx)
		if err != nil {
			return err
		}
		if ev.Gap != nil {
			return fmt.Errorf("gap: %+v", *ev.Gap)
		}
		deliver(ev.Payload)
	}
}
