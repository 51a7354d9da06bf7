package remote

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"path"
	"sync/atomic"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apibin"
	"github.com/urbcast/urbcast/actors/internal/apijson"
)

// request is the messages of one POST: all that is left of a batch, or as many
// as a proxy passes.
type request struct {
	body  []byte
	count int
	order ordering
	// first is the fingerprint of the first message, so a request may begin and end anywhere in a batch.
	first actors.Fingerprint
	// bare sends a lone payload with nothing around it, so that the largest one
	// passes a limit of just that size.
	bare bool
}

// outcome is what became of a request's messages: the first have identities,
// the next may yet be delivered, and the rest never will be.
type outcome struct {
	ids     []apijson.Run
	unknown int
}

func (b *batch) nextRequest(limit int) request {
	req := request{body: b.body, count: b.count - b.acknowledged, order: b.order}
	req.first = actors.Fingerprint{Sum: b.sum, Index: uint32(b.acknowledged), Again: b.unknown > 0}
	if len(b.body) <= limit {
		return req
	}
	topic, _, rest := apibin.CutMessage(b.body)
	for req.count = 1; len(rest) > 0; req.count++ {
		_, _, after := apibin.CutMessage(rest)
		if len(b.body)-len(after) > limit {
			break
		}
		rest = after
	}
	req.body = b.body[:len(b.body)-len(rest)]
	// A proxy may clean a path, which must not change the topic.
	req.bare = len(req.body) > limit && path.Clean("/"+string(topic)) == "/"+string(topic)
	return req
}

func (b *batch) record(got outcome) {
	for _, ids := range got.ids {
		b.runs = append(b.runs, run{b.acknowledged, ids.ID})
		b.acknowledged, b.unknown = b.acknowledged+ids.Count, b.unknown-ids.Count
		if b.acknowledged == b.count {
			b.body = nil
			break
		}
		for range ids.Count {
			_, _, b.body = apibin.CutMessage(b.body)
		}
	}
	if got.unknown > 0 && (b.unknownSince.IsZero() || len(got.ids) > 0) {
		b.unknownSince = time.Now()
	}
	b.unknown = max(b.unknown, got.unknown)
}

func (c *Client) callOf(req request) call {
	query := url.Values{"timeout": {c.cfg.Timeout.String()}}
	switch req.order {
	case fifo:
		query.Set("order", actors.FIFO.String())
	case causal:
		query.Set("order", actors.Causal.String())
	}
	post := call{method: http.MethodPost, target: "/v1/batch", header: http.Header{"Content-Type": {apibin.BatchType}}, body: req.body}
	if req.bare {
		topic, payload, _ := apibin.CutMessage(req.body)
		post = call{method: http.MethodPost, target: "/v1/topics/" + url.PathEscape(string(topic)), header: http.Header{}, body: payload}
		req.first = apibin.FirstFingerprint(req.body, req.first)
	}
	query.Set(apibin.FingerprintParam, apibin.FormatFingerprint(req.first))
	if len(post.body) > proxyLimit {
		// A proxy that refuses it while we still write could reset the
		// connection, and leave the outcome unknown.
		post.header.Set("Expect", "100-continue")
	}
	post.target += "?" + query.Encode()
	return post
}

// post counts as unknown whatever may have been accepted.
func (c *Client) post(ctx context.Context, node string, req request) (outcome, error) {
	wait := c.cfg.Timeout + c.cfg.Patience
	ctx, cancel := context.WithTimeoutCause(ctx, wait, silence(wait))
	defer cancel()
	// net/http starts again only if it has written nothing, so the last attempt
	// is the one that tells.
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GetConn: func(string) { connected.Store(false) },
		GotConn: func(httptrace.GotConnInfo) { connected.Store(true) },
	})

	unknown := outcome{unknown: req.count}
	resp, err := c.do(ctx, node, c.callOf(req)) //nolint:bodyclose // readReply does
	if err != nil {
		switch r, refused := errors.AsType[*refusal](err); {
		case refused && r.Progress != nil && adds(r.IDs, r.Acknowledged) && r.Acknowledged <= r.Accepted && r.Accepted <= req.count:
			return outcome{r.IDs, r.Accepted - r.Acknowledged}, err
		case refused && (r.status/100 == 4 || r.ours && r.status == http.StatusServiceUnavailable), !connected.Load():
			return outcome{}, err
		}
		return unknown, err
	}
	reply, err := readReply[struct {
		actors.ID
		IDs []apijson.Run `json:"ids"`
	}](node, resp)
	if err != nil {
		return unknown, err
	}
	if req.bare {
		reply.IDs = []apijson.Run{{ID: reply.ID, Count: 1}}
	}
	if !adds(reply.IDs, req.count) {
		return unknown, notAMember(node)
	}
	return outcome{ids: reply.IDs}, nil
}

// adds reports whether the runs name exactly count messages.
func adds(runs []apijson.Run, count int) bool {
	for _, run := range runs {
		if run.Origin == "" || run.Count < 1 || run.Count > count {
			return false
		}
		count -= run.Count
	}
	return count == 0
}
