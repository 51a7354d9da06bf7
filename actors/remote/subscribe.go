package remote

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apibin"
	"github.com/urbcast/urbcast/actors/internal/apijson"
)

// Subscription reads the cluster's messages, each once and in order, from one
// member at a time. It reads a few hundred KiB ahead, or a few large messages.
//
// Only Close and Current may be called concurrently with its other methods.
type Subscription struct {
	open    context.Context
	stop    context.CancelCauseFunc
	frames  chan []apibin.Frame
	err     error // set before frames is closed
	current atomic.Bool

	pending []apibin.Frame
	at      apibin.Walk
	json    *apijson.EventWriter
}

// Subscribe starts a subscription, and returns once a member has answered: a later
// broadcast is then not missed by FromNow. The context bounds the start only.
//
// From then on it tries the members in turn whenever one fails, for ever, and
// leaves one that is not up to date for one that is. It gives up only if all
// refuse its token or cursor.
//
// With NoFollow it reads at least all that was acknowledged, on any member, before
// the call, and gives up after Config.Retry. If no member reaches a quorum, it reads
// what one has, and then an error that wraps actors.ErrNotCurrent takes the place of io.EOF.
//
// With Progress, an event also comes as soon as [Subscription.Current] changes.
func (c *Client) Subscribe(ctx context.Context, opts actors.SubscribeOptions) (*Subscription, error) {
	if err := opts.Check(); err != nil {
		return nil, err
	}
	if len(opts.From) > actors.MaxCursor {
		return nil, fmt.Errorf("%w: it is longer than any that a member gives", actors.ErrBadCursor)
	}
	if opts.From == "" && !opts.Since.IsZero() {
		opts.From = actors.FromStart
	}
	s := &Subscription{frames: make(chan []apibin.Frame, 1)}
	s.open, s.stop = context.WithCancelCause(c.open)
	f := &follower{Client: c, sub: s, opts: opts, selection: opts.Selection(), cursor: []byte(cmp.Or(opts.From, actors.FromNow))}

	detach := context.AfterFunc(ctx, func() { s.stop(context.Cause(ctx)) })
	first, err := f.connectSoon(s.open)
	if !detach() && err == nil {
		first.close()
		err = context.Cause(ctx)
	}
	if err != nil {
		s.stop(err)
		return nil, err
	}
	s.at.Cursor = f.cursor
	s.current.Store(first.current)
	if !c.spawn(func() {
		defer close(s.frames)
		defer s.current.Store(false)
		s.err = f.run(s.open, first)
	}) {
		first.close()
		return nil, actors.ErrClosed
	}
	return s, nil
}

// Next waits for the next event. After an error from the context it may be called
// again. It returns actors.ErrClosed once the subscription or the client is closed.
func (s *Subscription) Next(ctx context.Context) (actors.Event, error) {
	for {
		if ctx.Err() != nil {
			return actors.Event{}, context.Cause(ctx)
		}
		if ev, ok, err := s.TryNext(); ok || err != nil {
			return ev, err
		}
		select {
		case s.pending = <-s.frames:
		case <-ctx.Done():
		}
	}
}

// TryNext is Next without the wait: ok is false if no event is ready.
func (s *Subscription) TryNext() (ev actors.Event, ok bool, err error) {
	for s.open.Err() == nil {
		if s.at.Next() {
			return s.at.Event, true, nil
		}
		if len(s.pending) == 0 {
			select {
			case s.pending, ok = <-s.frames:
				if !ok {
					return actors.Event{}, false, s.err
				}
			default:
				return actors.Event{}, false, nil
			}
			continue
		}
		f := &s.pending[0]
		// A frame with no event only moves the cursor.
		if s.pending, s.at = s.pending[1:], f.Walk(); f.Progress != nil || f.ID.Origin != "" {
			return f.Event, true, nil
		}
	}
	return actors.Event{}, false, actors.ErrClosed
}

// Current reports whether the subscription hears a member that is up to date.
// While it does not, silence does not mean that there is no news, and a cache
// that it feeds may be stale. It does not say that Next has caught up.
func (s *Subscription) Current() bool { return s.current.Load() }

// Cursor returns the place after the last event returned, and after whatever the
// filter is known to have left out since. A subscription that starts from it, on
// any member, goes on with no loss and no repetition.
func (s *Subscription) Cursor() actors.Cursor { return actors.Cursor(s.AppendCursor(nil)) }

// AppendCursor appends the text of Cursor to b, and seldom allocates.
func (s *Subscription) AppendCursor(b []byte) []byte { return s.at.AppendCursor(b) }

// WriteJSON writes the event that was last returned as the HTTP API would: one
// line of JSON, with its cursor.
func (s *Subscription) WriteJSON(w io.Writer, ev actors.Event) error {
	if s.json == nil {
		s.json = apijson.NewEventWriter(w, apijson.Lines, s, new(apijson.Buffers))
	}
	return s.json.WriteNow(w, &ev)
}

// Close ends the subscription, and wakes a waiting Next. It is idempotent.
func (s *Subscription) Close() error {
	s.stop(actors.ErrClosed)
	return nil
}
