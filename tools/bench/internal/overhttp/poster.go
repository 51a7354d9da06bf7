package overhttp

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/urbcast/urbcast/tools/bench/workload"
)

// fullBatch is a size of request at which the wait between two counts for little.
const fullBatch = 4 << 20

// Poster is a workload.Publisher that uses plain HTTP and JSON, as a program in
// any language would. Order holds only within a request, so it
// has one under way at a time, and fills the next meanwhile.
type Poster struct {
	url  string
	http *http.Client

	filling, posting []byte
	posted           chan error // nil unless a request is under way
}

// NewPoster returns a publisher, with a connection of its own.
func NewPoster(url string) *Poster {
	return &Poster{url: url, http: &http.Client{Transport: &http.Transport{IdleConnTimeout: time.Minute}}}
}

// Publish posts one message by itself.
func (p *Poster) Publish(ctx context.Context, payload []byte) error {
	return p.post(ctx, "/v1/topics/"+workload.Topic, payload)
}

// Send adds a message to the batch.
func (p *Poster) Send(ctx context.Context, payload []byte) error {
	// The workload's messages need no escaping.
	p.filling = append(append(p.filling, `{"topic":"`+workload.Topic+`","data":"`...), payload...)
	if p.filling = append(p.filling, "\"}\n"...); len(p.filling) < fullBatch {
		return nil
	}
	return p.beginBatch(ctx)
}

// Flush posts what is left and waits for its acknowledgment.
func (p *Poster) Flush(ctx context.Context) error {
	if len(p.filling) > 0 {
		if err := p.beginBatch(ctx); err != nil {
			return err
		}
	}
	return p.awaitBatch()
}

func (p *Poster) awaitBatch() error {
	if p.posted == nil {
		return nil
	}
	defer func() { p.posted = nil }()
	return <-p.posted
}

func (p *Poster) beginBatch(ctx context.Context) error {
	if err := p.awaitBatch(); err != nil {
		return err
	}
	p.filling, p.posting = p.posting[:0], p.filling
	p.posted = make(chan error, 1)
	go func() { p.posted <- p.post(ctx, "/v1/batch", p.posting) }()
	return nil
}

// post tries again after a 503, which promises that nothing was accepted.
func (p *Poster) post(ctx context.Context, path string, body []byte) error {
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
