package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"slices"
	"sync/atomic"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apijson"
)

// PublishError says how far publishing got.
type PublishError struct {
	// Acknowledged messages, counted from the first, have been delivered.
	Acknowledged int
	// Unknown messages follow those, and may yet be delivered. Later ones never will be.
	Unknown int
	Err     error
}

func (e *PublishError) Error() string {
	rest := "no other was accepted, so it is safe to send the rest again"
	if e.Unknown > 0 {
		rest = fmt.Sprintf("the next %d may still be delivered, and no later one will be", e.Unknown)
	}
	return fmt.Sprintf("%v\n%d acknowledged; %s", e.Err, e.Acknowledged, rest)
}

func (e *PublishError) Unwrap() error { return e.Err }

// publisher sends batches one after another, so that they keep their order.
type publisher struct {
	*Client
	timeout      time.Duration
	node         string // "" until one is chosen, and after it fails
	acknowledged int
	last         actors.ID // of the last acknowledged message
	lastNode     string
}

// Publish broadcasts one message, which a member may take up to timeout to
// acknowledge. Any error is a *PublishError.
func (c *Client) Publish(ctx context.Context, topic string, payload []byte, timeout time.Duration) error {
	if err := cmp.Or(actors.CheckTopic(topic), apijson.CheckPayload(payload)); err != nil {
		return &PublishError{Err: err}
	}
	p := publisher{Client: c, timeout: timeout}
	return p.send(ctx, chunk{apijson.AppendLine(nil, topic, payload), 1})
}

// send goes on to another member only while it is certain that nothing of the
// chunk was accepted.
func (p *publisher) send(ctx context.Context, c chunk) error {
	var (
		untried  = slices.Clone(p.nodes)
		failures []error
	)
	for ctx.Err() == nil {
		if p.node == "" {
			if p.node, untried, failures = p.choose(ctx, untried, failures); p.node == "" {
				return &PublishError{Acknowledged: p.acknowledged, Err: allFailed(failures)}
			}
			p.noticeSkipped(failures, p.node)
		}
		if c.count == 0 {
			return nil
		}
		progress, err := p.post(ctx, c)
		p.acknowledged += progress.Acknowledged
		if err == nil {
			return nil
		}
		if progress.Accepted > 0 {
			return &PublishError{Acknowledged: p.acknowledged, Unknown: progress.Accepted - progress.Acknowledged, Err: err}
		}
		failures = append(failures, err)
		untried = slices.DeleteFunc(untried, func(node string) bool { return node == p.node })
		p.node = ""
	}
	return &PublishError{Acknowledged: p.acknowledged, Err: context.Cause(ctx)}
}

// choose returns the first member that is ready, or else the first that
// answers, or else "". Asking before sending is what makes it safe to pass over
// a member that takes connections but is frozen.
func (p *publisher) choose(ctx context.Context, nodes []string, failures []error) (chosen string, alive []string, _ []error) {
	for i, node := range nodes {
		status, err := p.statusAfterLast(ctx, node)
		switch {
		case err != nil:
			failures = append(failures, err)
		case status.Ready:
			return node, append(alive, nodes[i:]...), failures
		default:
			alive = append(alive, node)
		}
	}
	if alive != nil {
		chosen = alive[0]
	}
	return chosen, alive, failures
}

// statusAfterLast waits for a member to deliver the last acknowledged message.
// Order is per origin, so what a second member sends follows what the first one
// sent only if it is sent causally, and after that.
func (p *publisher) statusAfterLast(ctx context.Context, node string) (Status, error) {
	for deadline := time.Now().Add(p.cfg.Patience); ; {
		status, err := p.statusOf(ctx, node)
		if err != nil || p.acknowledged == 0 || slices.ContainsFunc(status.Streams, func(s actors.StreamStatus) bool {
			return s.Origin == p.last.Origin && s.Epoch == p.last.Epoch && s.Delivered >= p.last.Seq
		}) {
			return status, err
		}
		if time.Now().After(deadline) {
			return status, fmt.Errorf("%s has not delivered the messages sent so far, so going on there could reorder them", node)
		}
		pause(ctx, 50*time.Millisecond)
	}
}

// post counts as accepted whatever may have been.
func (p *publisher) post(ctx context.Context, c chunk) (apijson.Progress, error) {
	query := url.Values{"timeout": {p.timeout.String()}}
	if p.acknowledged > 0 && p.node != p.lastNode {
		query.Set("order", actors.Causal.String())
	}
	wait := p.timeout + p.cfg.Patience
	ctx, cancel := context.WithTimeoutCause(ctx, wait, silence(wait))
	defer cancel()
	// net/http starts again only if it has written nothing, so the last attempt
	// is the one that tells.
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GetConn: func(string) { connected.Store(false) },
		GotConn: func(httptrace.GotConnInfo) { connected.Store(true) },
	})

	resp, err := p.do(ctx, http.MethodPost, p.node, "/v1/batch?"+query.Encode(), c.lines) //nolint:bodyclose // readReply does
	if err != nil {
		r, refused := errors.AsType[*refusal](err)
		switch {
		case refused && r.Progress != nil:
			return *r.Progress, err
		case refused && r.status/100 == 4, !connected.Load():
			return apijson.Progress{}, err
		}
		return apijson.Progress{Accepted: c.count}, err
	}
	reply, err := readReply[apijson.Count](p.node, resp)
	if err != nil {
		return apijson.Progress{Accepted: c.count}, err
	}
	if p.last, err = apijson.ParseID(resp.Header.Get(apijson.LastHeader)); err != nil || reply.Count != c.count {
		return apijson.Progress{Accepted: c.count}, notAMember(p.node)
	}
	p.lastNode = p.node
	return apijson.Progress{Accepted: c.count, Acknowledged: c.count}, nil
}

// pause sleeps, unless ctx ends first.
func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
