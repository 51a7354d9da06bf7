package remote

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/urbcast/urbcast/actors"
)

// proxyLimit is the largest body that nginx passes by default.
const proxyLimit = 1 << 20

// route takes a sender's batches to a member, and to another once that cannot
// reorder them. Their fingerprints keep it from duplicating them.
type route struct {
	*Client
	node  string // "" until one is chosen, and after it fails
	limit int    // on a request's body; a proxy's refusal lowers it
	// last is the last message that was acknowledged, by lastNode.
	last     actors.ID
	lastNode string
}

// send records in the batch how far it got.
func (r *route) send(ctx context.Context, b *batch) error {
	began := time.Now()
	err := persistWhile(ctx, func() []error { return r.round(ctx, b) }, func() bool {
		if b.unknown == 0 {
			return time.Since(began) < r.cfg.Retry
		}
		return r.cfg.RetryUnknown == 0 || time.Since(b.unknownSince) < r.cfg.RetryUnknown
	})
	if err != nil && b.unknown == 0 {
		// No member may have it any more, and that must not block the client for ever.
		r.lastNode = ""
	}
	return err
}

// round tries each member once, and returns nil once the batch is acknowledged.
func (r *route) round(ctx context.Context, b *batch) (failures []error) {
	for untried := slices.Clone(r.nodes); ctx.Err() == nil; r.node = "" {
		if r.node == "" {
			if r.node, untried, failures = r.choose(ctx, untried, failures); r.node == "" {
				return failures
			}
			r.logSkipped(failures, r.node)
		}
		err := r.pour(ctx, b)
		if err == nil {
			return nil
		}
		failures = append(failures, err)
		untried = slices.DeleteFunc(untried, func(node string) bool { return node == r.node })
	}
	return []error{finalError{context.Cause(ctx)}}
}

// pour sends what is left of a batch to the chosen member.
func (r *route) pour(ctx context.Context, b *batch) error {
	for b.acknowledged < b.count {
		req := b.nextRequest(r.limit)
		// Order is per origin, so what a second member sends follows what the first
		// one sent only if it is sent causally, and after that was delivered there.
		if r.lastNode != "" && r.node != r.lastNode {
			req.order = causal
		}
		token := r.tokenNow() // another afterwards means that a request was refused and made again
		got, err := r.post(ctx, r.node, req)
		b.hasFailed = b.hasFailed || err != nil || r.tokenNow() != token
		if b.record(got); len(got.ids) > 0 {
			r.last, r.lastNode = got.ids[len(got.ids)-1].Last(), r.node
		}
		refused, _ := errors.AsType[*refusal](err)
		if refused != nil && refused.status == http.StatusRequestEntityTooLarge && r.shrink(req) {
			continue
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// shrink lowers the limit after a proxy has refused a request, and reports
// whether the next can be smaller.
func (r *route) shrink(refused request) bool {
	switch size := len(refused.body); {
	case size > proxyLimit && r.limit > proxyLimit:
		r.limit = proxyLimit
	case refused.count > 1:
		r.limit = size / 2
	case size <= r.limit:
		r.limit = size - 1 // so that the message goes bare
	default:
		return false
	}
	return true
}

// choose returns the first member that is ready, or else the first that can
// broadcast, or else the first that answers, or else "". Asking before sending is
// what makes it safe to pass over one that is frozen or whose disk hangs.
func (r *route) choose(ctx context.Context, nodes []string, failures []error) (chosen string, alive []string, _ []error) {
	var able []string
	for i, node := range nodes {
		status, err := r.statusAfterLast(ctx, node)
		switch {
		case err != nil:
			failures = append(failures, err)
			continue
		case status.Ready:
			return node, append(alive, nodes[i:]...), failures
		case status.CanBroadcast:
			able = append(able, node)
		}
		alive = append(alive, node)
	}
	if able = append(able, alive...); able != nil {
		chosen = able[0]
	}
	return chosen, alive, failures
}

// statusAfterLast waits for a member to deliver the last acknowledged message.
func (r *route) statusAfterLast(ctx context.Context, node string) (Status, error) {
	for deadline := time.Now().Add(r.cfg.Patience); ; {
		status, err := r.statusOf(ctx, node)
		if err != nil || r.lastNode == "" || slices.ContainsFunc(status.Streams, func(s actors.StreamStatus) bool {
			// A stream is listed under its latest epoch, and its numbers carry on through restarts.
			return s.Origin == r.last.Origin && s.Epoch >= r.last.Epoch && s.Delivered >= r.last.Seq
		}) {
			return status, err
		}
		if time.Now().After(deadline) {
			return status, fmt.Errorf("%s has not delivered the messages sent so far, so going on there could reorder them", node)
		}
		pause(ctx, firstRetry)
	}
}
