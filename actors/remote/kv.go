package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strings"
	"sync/atomic"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/kv"
)

// Map is the cluster's replicated map, with the promises and the errors of
// [kv.Map]. It is safe for concurrent use.
type Map struct {
	c *Client
	// next is the index of the member to try first.
	next atomic.Int64
}

// Map returns the map that every urbnode runs. Keep it: it remembers which member answers.
func (c *Client) Map() *Map { return &Map{c: c} }

// try has each member in turn attempt something, for as long as Config.Retry says,
// until one succeeds or fails with a finalError.
func (m *Map) try(ctx context.Context, attempt func(node string) error) error {
	return m.c.persist(ctx, func() (failures []error) {
		first := int(m.next.Load())
		for i := range m.c.nodes {
			at := (first + i) % len(m.c.nodes)
			err := attempt(m.c.nodes[at])
			if err == nil {
				m.c.logSkipped(failures, m.c.nodes[at])
				return nil
			}
			if r, ok := errors.AsType[*refusal](err); ok && r.ours && r.status == http.StatusInsufficientStorage {
				return []error{finalError{fullError{r}}}
			}
			m.next.CompareAndSwap(int64(at), int64((at+1)%len(m.c.nodes)))
			if errors.Is(err, actors.ErrOutcomeUnknown) || ctx.Err() != nil {
				return []error{finalError{err}}
			}
			failures = append(failures, err)
		}
		return failures
	})
}

type fullError struct{ *refusal }

func (fullError) Is(cause error) bool { return cause == kv.ErrFull }

func keyTarget(key string, query url.Values) string {
	return "/v1/kv/" + url.PathEscape(key) + "?" + query.Encode()
}

// Get returns a key's value, or kv.ErrNotFound. It needs a member that reaches a quorum.
func (m *Map) Get(ctx context.Context, key string) ([]byte, error) { return m.get(ctx, key, false) }

// GetStale is Get from the first member that answers, alone. The value may be old.
func (m *Map) GetStale(ctx context.Context, key string) ([]byte, error) { return m.get(ctx, key, true) }

func (m *Map) get(ctx context.Context, key string, stale bool) (value []byte, err error) {
	if err := kv.CheckKey(key); err != nil {
		return nil, err
	}
	patience, found := m.c.cfg.Patience, false
	target := keyTarget(key, url.Values{"timeout": {patience.String()}, "stale": {fmt.Sprint(stale)}})
	err = m.try(ctx, func(node string) error {
		ctx, cancel := context.WithTimeoutCause(ctx, 2*patience, silence(2*patience))
		defer cancel()
		resp, err := m.c.do(ctx, node, call{method: http.MethodGet, target: target})
		if r, ok := errors.AsType[*refusal](err); ok && r.status == http.StatusNotFound && strings.HasPrefix(r.Failure.Error, kv.ErrNotFound.Error()) {
			return nil
		} else if err != nil {
			return err
		}
		defer resp.Body.Close()
		if value, err = io.ReadAll(io.LimitReader(resp.Body, actors.MaxPayload+1)); err != nil {
			return connectionError(node, err)
		}
		if found = len(value) <= actors.MaxPayload && resp.Header.Get("Content-Type") == "application/octet-stream"; !found {
			return notAMember(node)
		}
		return nil
	})
	if !found {
		return nil, cmp.Or(err, kv.ErrNotFound)
	}
	return value, nil
}

// Put sets a key. Its error wraps actors.ErrNotAccepted or actors.ErrOutcomeUnknown.
// After an unknown outcome it is not sent again, as it could then undo a later write.
func (m *Map) Put(ctx context.Context, key string, value []byte) error {
	if len(value) > kv.MaxValue {
		return fmt.Errorf("%w: %w: the value has more than %d bytes", actors.ErrNotAccepted, actors.ErrTooLarge, kv.MaxValue)
	}
	return m.write(ctx, http.MethodPut, key, value)
}

// Delete removes a key, if it is there. Its errors are those of Put.
func (m *Map) Delete(ctx context.Context, key string) error {
	return m.write(ctx, http.MethodDelete, key, nil)
}

func (m *Map) write(ctx context.Context, method, key string, value []byte) error {
	err := kv.CheckKey(key)
	if err == nil {
		request := call{method: method, target: keyTarget(key, url.Values{"timeout": {m.c.cfg.Timeout.String()}}), body: value}
		err = m.try(ctx, func(node string) error { return m.writeTo(ctx, node, request) })
	}
	if err != nil && !errors.Is(err, actors.ErrOutcomeUnknown) {
		return fmt.Errorf("%w: %w", actors.ErrNotAccepted, err)
	}
	return err
}

// writeTo counts as unknown whatever may have been accepted.
func (m *Map) writeTo(ctx context.Context, node string, request call) error {
	wait := m.c.cfg.Timeout + m.c.cfg.Patience
	ctx, cancel := context.WithTimeoutCause(ctx, wait, silence(wait))
	defer cancel()
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GetConn: func(string) { connected.Store(false) },
		GotConn: func(httptrace.GotConnInfo) { connected.Store(true) },
	})
	resp, err := m.c.do(ctx, node, request) //nolint:bodyclose // readReply does
	if err == nil {
		var reply struct{ Status string }
		if reply, err = readReply[struct{ Status string }](node, resp); err == nil && reply.Status != "ok" {
			err = notAMember(node)
		}
	}
	r, refused := errors.AsType[*refusal](err)
	if err == nil || !connected.Load() || refused && (r.status/100 == 4 || r.ours && (r.status == http.StatusServiceUnavailable || r.status == http.StatusInsufficientStorage)) {
		return err
	}
	return fmt.Errorf("%w: %w", actors.ErrOutcomeUnknown, err)
}
