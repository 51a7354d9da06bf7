package actors

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/urbcast/urbcast/actors/internal/peer"
	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/storage"
)

// Cursor is a place in the cluster's messages: a position for each origin, and
// so valid on every member. It is opaque, URL-safe text.
type Cursor string

const (
	// FromNow starts after what the member has delivered. So does the empty Cursor.
	FromNow Cursor = "now"
	// FromStart starts at the beginning, with a gap for what is no longer retained.
	FromStart Cursor = "start"

	// MaxCursor bounds the length of a cursor. It is typically about 15 bytes a member.
	MaxCursor = cursor.MaxText
)

// SubscribeOptions chooses what a subscription reads.
type SubscribeOptions struct {
	// Topic selects messages; empty selects all. Gaps are always reported,
	// because the topics of what is gone are not known.
	Topic string
	// Prefix makes Topic select every topic that begins with it.
	Prefix bool
	// From is where to start.
	From Cursor
	// NoFollow ends the subscription, with io.EOF, at what is delivered now.
	NoFollow bool
}

// Event is a message, or a gap if Gap is set.
type Event struct {
	// ID is the message's identity, or that of the first message in the gap.
	ID    ID
	Topic string
	// Payload is shared with other subscribers, and must not be changed. It
	// stays valid, but keeps its neighbours in memory: copy it to keep it long.
	Payload []byte
	// Time is when the origin broadcast the message, by its own clock.
	Time time.Time
	Gap  *Gap
}

// Gap names messages of one origin that the subscriber will not get, because
// no member that can be reached still has them.
type Gap struct {
	Origin string
	Epoch  uint64
	// From and To are the first and the last sequence number missed.
	From, To uint64
}

// Subscription reads a member's messages, each once and in order. It has no
// queue and no goroutine, so however slowly it is read it holds nothing up.
//
// Only Close may be called concurrently with its other methods.
type Subscription struct {
	peer   *Peer
	opts   SubscribeOptions
	reader *cursor.Reader
	// seen is the edition in which the reader last found nothing.
	seen *peer.Edition

	closing  sync.Once
	isClosed atomic.Bool
	closed   chan struct{}
}

// Subscribe starts a subscription. Close it when done.
func (p *Peer) Subscribe(opts SubscribeOptions) (*Subscription, error) {
	if opts.Topic != "" {
		if err := CheckTopic(opts.Topic); err != nil {
			return nil, err
		}
	}
	if p.engine.Closed() {
		return nil, ErrClosed
	}
	reader, view := &cursor.Reader{}, p.engine.Feed().Latest().View
	switch opts.From {
	case "", FromNow:
		reader.SkipToEnd(view)
	case FromStart:
	default:
		var err error
		if reader, err = cursor.Parse(string(opts.From)); err != nil {
			return nil, fmt.Errorf("%w: %w; use %q, %q or the cursor of an event", ErrBadCursor, err, FromNow, FromStart)
		}
	}
	if opts.NoFollow {
		reader.Bound(view)
	}
	p.subscribers.Add(1)
	return &Subscription{peer: p, opts: opts, reader: reader, closed: make(chan struct{})}, nil
}

// Next waits for the next event. After an error from the context or the store it
// may be called again. It returns ErrClosed once the subscription or the peer is closed.
func (s *Subscription) Next(ctx context.Context) (Event, error) {
	for {
		if ctx.Err() != nil {
			return Event{}, context.Cause(ctx)
		}
		if ev, ok, err := s.TryNext(); ok || err != nil {
			return ev, err
		}
		select {
		case <-s.seen.Outdated:
		case <-ctx.Done():
		case <-s.closed:
		case <-s.peer.engine.Done():
		}
	}
}

// TryNext is Next without the wait: ok is false if no event is ready.
func (s *Subscription) TryNext() (ev Event, ok bool, err error) {
	for r := s.reader; !s.isClosed.Load(); {
		if !r.NextInRecord() {
			if s.peer.engine.Closed() {
				break
			}
			s.seen = s.peer.engine.Feed().Latest()
			switch step, err := r.Next(s.seen.View, s.peer.engine.Feed()); {
			case errors.Is(err, storage.ErrClosed):
				return Event{}, false, ErrClosed
			case errors.Is(err, storage.ErrReset):
				return Event{}, false, nil // the member refills
			case err != nil:
				return Event{}, false, fmt.Errorf("read the store: %w", err)
			case step == cursor.Wait:
				return Event{}, false, nil
			case step == cursor.End:
				return Event{}, false, io.EOF
			case step == cursor.Gap:
				s.peer.gaps.Add(1)
				gap := &Gap{r.Gap.Stream.Origin, r.Gap.Stream.Epoch, r.Gap.First, r.Gap.Last}
				return Event{ID: ID{gap.Origin, gap.Epoch, gap.From}, Gap: gap}, true, nil
			}
		}
		if m := &r.Message; s.selects(m.Topic) {
			id := ID{r.Record.Stream.Origin, r.Record.Stream.Epoch, m.Seq}
			return Event{ID: id, Topic: m.Topic, Payload: m.Payload, Time: time.UnixMicro(r.Record.Time)}, true, nil
		}
	}
	return Event{}, false, ErrClosed
}

func (s *Subscription) selects(topic string) bool {
	if s.opts.Prefix || s.opts.Topic == "" {
		return strings.HasPrefix(topic, s.opts.Topic)
	}
	return topic == s.opts.Topic
}

// Cursor returns the place after the last event returned. A subscription that
// starts from it, on any member, goes on with no loss and no repetition.
func (s *Subscription) Cursor() Cursor { return Cursor(s.AppendCursor(nil)) }

// AppendCursor appends the text of Cursor to b, without allocating.
func (s *Subscription) AppendCursor(b []byte) []byte { return s.reader.AppendText(b) }

// Close ends the subscription, and wakes a waiting Next. It is idempotent.
func (s *Subscription) Close() error {
	s.closing.Do(func() {
		s.isClosed.Store(true)
		close(s.closed)
		s.peer.subscribers.Add(-1)
	})
	return nil
}
