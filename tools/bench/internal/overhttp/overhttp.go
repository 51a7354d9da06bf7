// Package overhttp publishes and subscribes through a member's HTTP API.
package overhttp

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/remote"
	"github.com/urbcast/urbcast/tools/bench/workload"
)

// FullBatch is a size of request at which the wait between two counts for little.
const FullBatch = 4 << 20

// Publisher is a workload.Publisher. Order holds only within a request, so it
// has one under way at a time, and fills the next meanwhile.
type Publisher struct {
	url        string
	http       *http.Client
	batchBytes int

	filling, posting []byte
	posted           chan error // nil unless a request is under way
}

// NewPublisher returns a publisher, with a connection of its own, that posts a
// batch once it has batchBytes.
func NewPublisher(url string, batchBytes int) *Publisher {
	return &Publisher{url: url, batchBytes: batchBytes, http: &http.Client{Transport: &http.Transport{IdleConnTimeout: time.Minute}}}
}

// Publish posts one message by itself.
func (p *Publisher) Publish(ctx context.Context, payload []byte) error {
	return p.post(ctx, "/v1/topics/"+workload.Topic, payload)
}

// Send adds a message to the batch.
func (p *Publisher) Send(ctx context.Context, payload []byte) error {
	if p.filling = remote.AppendLine(p.filling, workload.Topic, payload); len(p.filling) < p.batchBytes {
		return nil
	}
	return p.beginBatch(ctx)
}

// Flush posts what is left and waits for its acknowledgment.
func (p *Publisher) Flush(ctx context.Context) error {
	if len(p.filling) > 0 {
		if err := p.beginBatch(ctx); err != nil {
			return err
		}
	}
	return p.awaitBatch()
}

func (p *Publisher) awaitBatch() error {
	if p.posted == nil {
		return nil
	}
	defer func() { p.posted = nil }()
	return <-p.posted
}

func (p *Publisher) beginBatch(ctx context.Context) error {
	if err := p.awaitBatch(); err != nil {
		return err
	}
	p.filling, p.posting = p.posting[:0], p.filling
	p.posted = make(chan error, 1)
	go func() { p.posted <- p.post(ctx, "/v1/batch", p.posting) }()
	return nil
}

// post tries again after a 503, which promises that nothing was accepted.
func (p *Publisher) post(ctx context.Context, path string, body []byte) error {
	for {
		req, err := http.NewRequestWithContext(ctx, http.MethodPost, p.url+path, bytes.NewReader(body))
		if err != nil {
			return err
		}
		resp, err := p.http.Do(req)
		if err != nil {
			return err
		}
		reply, err := io.ReadAll(resp.Body)
		resp.Body.Close()
		if err != nil || resp.StatusCode == http.StatusOK {
			return err
		}
		time.Sleep(10 * time.Millisecond)
		if resp.StatusCode != http.StatusServiceUnavailable || ctx.Err() != nil {
			return fmt.Errorf("POST %s: %s: %s", path, resp.Status, bytes.TrimSpace(reply))
		}
	}
}

// Follow gives deliver each message after a cursor until ctx ends, and then
// returns nil. A gap is an error.
func Follow(ctx context.Context, url string, from actors.Cursor, deliver func(payload []byte)) error {
	c, err := remote.New(remote.Config{Nodes: url})
	if err != nil {
		return err
	}
	defer c.Close()
	if err := c.Subscribe(ctx, actors.SubscribeOptions{From: from}, sink(deliver)); ctx.Err() == nil {
		return err
	}
	return nil
}

type sink func([]byte)

func (s sink) Flush() error { return nil }

func (s sink) Event(ev remote.Event) error {
	if ev.Gap != nil {
		return fmt.Errorf("gap: %+v", *ev.Gap)
	}
	s(ev.Payload)
	return nil
}
