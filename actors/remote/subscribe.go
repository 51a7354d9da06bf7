package remote

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apijson"
)

const (
	firstRetry = 50 * time.Millisecond
	lastRetry  = time.Second
)

// Sink takes a subscription's events. An error from it ends the subscription.
type Sink interface {
	// Event may keep nothing of ev after it returns.
	Event(ev apijson.Event) error
	// Flush is called before each wait for the network.
	Flush() error
}

// finalError is a failure that no other member or later attempt would mend.
type finalError struct{ error }

// subscriber is one subscription, across connections.
type subscriber struct {
	*Client
	opts   actors.SubscribeOptions
	sink   Sink
	cursor []byte
}

// Subscribe passes events to sink until ctx ends, sink fails or, with NoFollow,
// they run out. If no member answers at first it fails. Once one has, a
// subscription that follows tries them in turn for ever, from its cursor.
func (c *Client) Subscribe(ctx context.Context, opts actors.SubscribeOptions, sink Sink) error {
	s := subscriber{Client: c, opts: opts, sink: sink, cursor: []byte(opts.From)}
	var (
		failures []error // since the last connection
		resuming bool
		retry    = firstRetry
	)
	for i := 0; ; i++ {
		node := c.nodes[i%len(c.nodes)]
		opened := false
		err := s.stream(ctx, node, func() {
			if resuming {
				c.cfg.Notice("resumed at " + node)
			} else {
				c.noticeSkipped(failures, node)
			}
			opened, resuming, failures, retry = true, true, nil, firstRetry
		})
		if flushErr := sink.Flush(); flushErr != nil {
			return flushErr
		}
		if final, ok := errors.AsType[finalError](err); ok {
			return final.error
		}
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case opened:
			c.cfg.Notice(fmt.Sprintf("%v; reconnecting", err))
			pause(ctx, firstRetry)
			continue
		}
		if failures = append(failures, err); len(failures) < len(c.nodes) {
			continue
		}
		if !resuming || opts.NoFollow || allRefused(failures) {
			return allFailed(failures)
		}
		pause(ctx, retry)
		failures, retry = nil, min(2*retry, lastRetry)
	}
}

// allRefused reports whether every member finds fault with the request itself.
func allRefused(failures []error) bool {
	for _, err := range failures {
		if r, ok := errors.AsType[*refusal](err); !ok || !r.ours || r.status/100 != 4 {
			return false
		}
	}
	return true
}

func (s *subscriber) path() string {
	query := url.Values{"from": {string(s.cursor)}, "heartbeat": {(s.cfg.Patience / 5).String()}}
	switch {
	case s.opts.Prefix:
		query.Set("prefix", s.opts.Topic)
	case s.opts.Topic != "":
		query.Set("topic", s.opts.Topic)
	}
	if s.opts.NoFollow {
		query.Set("follow", "false")
	}
	return "/v1/messages?" + query.Encode()
}

// stream reads one connection. It returns nil only at the true end of events.
func (s *subscriber) stream(ctx context.Context, node string, opened func()) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(s.cfg.Patience, func() { cancel(silence(s.cfg.Patience)) })
	defer watchdog.Stop()

	resp, err := s.do(ctx, http.MethodGet, node, s.path(), nil) //nolint:bodyclose // deferred below
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	start := resp.Header.Get(apijson.CursorHeader)
	if start == "" {
		return notAMember(node)
	}
	s.cursor = append(s.cursor[:0], start...)
	opened()

	lines := bufio.NewScanner(readerFunc(func(p []byte) (int, error) {
		if err := s.sink.Flush(); err != nil {
			return 0, finalError{err}
		}
		// Only the member's silence is timed, and not a sink that blocks.
		watchdog.Reset(s.cfg.Patience)
		defer watchdog.Stop()
		return resp.Body.Read(p)
	}))
	lines.Buffer(make([]byte, 128<<10), apijson.MaxEventLine)
	lines.Split(wholeLines)
	watchdog.Stop()
	if err := s.deliver(node, lines); err != nil {
		return finalError{err}
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return finalError{notAMember(node)}
	case err != nil:
		return connectionError(node, err)
	case s.opts.NoFollow:
		return nil
	}
	return connectionError(node, io.EOF)
}

func (s *subscriber) deliver(node string, lines *bufio.Scanner) error {
	var parser apijson.EventParser
	for lines.Scan() {
		if len(lines.Bytes()) == 0 {
			continue // a heartbeat
		}
		ev, err := parser.Parse(lines.Bytes())
		if err != nil {
			return fmt.Errorf("%s sent a bad event: %w", node, err)
		}
		if err := s.sink.Event(ev); err != nil {
			return err
		}
		s.cursor = append(s.cursor[:0], ev.Cursor...)
	}
	return nil
}

// wholeLines, unlike bufio.ScanLines, drops the part of a line that a broken
// connection leaves.
func wholeLines(data []byte, _ bool) (advance int, line []byte, err error) {
	if i := bytes.IndexByte(data, '\n'); i >= 0 {
		return i + 1, data[:i], nil
	}
	return 0, nil, nil
}

type readerFunc func(p []byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }
