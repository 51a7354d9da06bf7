package actors

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/urbcast/urbcast/actors/internal/peer"
	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/dedupe"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/storage"
)

// Cursor is a place in the cluster's messages: a position for each origin, and
// so valid on every member. It is opaque, URL-safe text.
type Cursor string

const (
	// FromNow starts after what the member has delivered. So does the empty Cursor.
	//
	// On a member that is not up to date it also leaves out the backlog: what
	// arrives before the member is up to date and is older than the subscription,
	// by its origin's clock. The member's own later broadcasts always come.
	FromNow Cursor = "now"
	// FromStart starts at the beginning, with a gap for what is no longer retained.
	FromStart Cursor = "start"

	// MaxCursor bounds the length of a cursor. It is typically about 25 bytes a member.
	MaxCursor = cursor.MaxText
)

// SubscribeOptions chooses what a subscription reads.
type SubscribeOptions struct {
	// Topic selects messages; empty selects all. Gaps are always reported,
	// because the topics of what is gone are not known.
	Topic string
	// Prefix makes Topic select every topic that begins with it.
	Prefix bool
	// Select adds more topics and prefixes. A message that any of them selects comes once.
	Select *Selection
	// From is where to start.
	From Cursor
	// Since, unless zero, starts at each origin's first message of that time or later,
	// by the origin's clock. A gap comes first where the history may not reach back so far.
	// It applies if From is empty or FromStart, so a cursor overrides it.
	Since time.Time
	// NoFollow ends the subscription, with io.EOF, at what is delivered now, or,
	// on a member that is not up to date, at what is delivered once it is. If the
	// member cannot catch up, as without a quorum, all that it has is read and
	// then, after a few seconds, an error that wraps ErrNotCurrent takes the place of io.EOF.
	NoFollow bool
	// Progress, if it is not zero, adds an event with Progress set this often.
	Progress time.Duration
}

// Event is a message, a gap if Gap is set, or a sign of life if Progress is.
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
	// Progress is set only if SubscribeOptions.Progress asks for it. The other fields are then empty.
	Progress *Progress
}

// Progress says that a subscription is alive. Its cursor has passed the messages
// that the filter left out, so saving it keeps retention from overtaking a
// subscriber of a quiet topic.
type Progress struct {
	// Current is [Peer.Current]. While it is false, silence does not mean that there is no news.
	Current bool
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
	once   *dedupe.Filter
	topics *selector
	since  *since
	// seen is the edition in which the reader last found nothing.
	seen *peer.Edition
	// round is the Sync that once has asked for, if any.
	round <-chan struct{}

	// On a member that was not up to date at began, backlog is set for FromNow,
	// and for NoFollow end is set until the member is.
	began   time.Time
	backlog *backlog
	end     *peer.Milestone

	// progressAt is when progress is due. reported keeps it from coming twice in a row unread.
	progressAt time.Time
	reported   bool

	closing  sync.Once
	isClosed atomic.Bool
	closed   chan struct{}
}

// Subscribe starts a subscription. Close it when done.
func (p *Peer) Subscribe(opts SubscribeOptions) (*Subscription, error) {
	if err := opts.Check(); err != nil {
		return nil, err
	}
	if p.engine.Closed() {
		return nil, ErrClosed
	}
	now, upToDate := time.Now(), p.engine.NextMilestone()
	s := &Subscription{peer: p, opts: opts, topics: &selector{Selection: opts.Selection()}, began: now, progressAt: now.Add(opts.Progress), closed: make(chan struct{})}
	reader, view := &cursor.Reader{}, p.engine.Feed().Latest().View
	switch from := opts.From; {
	case !opts.Since.IsZero() && (from == "" || from == FromStart):
		s.since = &since{time: opts.Since.UnixMicro(), view: view, passed: map[string]bool{}}
		if err := reader.SkipTo(view, func(b *protocol.BranchView) (uint64, error) { return s.since.start(b, p.engine.Feed().Read) }); err != nil {
			return nil, fmt.Errorf("read the store: %w", err)
		}
		if upToDate != nil {
			s.backlog = &backlog{feed: p.engine.Feed(), upToDate: upToDate, began: s.since.time, passed: map[string]bool{}}
		}
	case from == "" || from == FromNow:
		reader.SkipToEnd(view)
		if upToDate != nil {
			s.backlog = &backlog{feed: p.engine.Feed(), upToDate: upToDate, began: now.UnixMicro(), passed: map[string]bool{}}
		}
	case from == FromStart:
	default:
		var err error
		if reader, err = cursor.Parse(string(opts.From)); err != nil {
			return nil, fmt.Errorf("%w: %w; use %q, %q or the cursor of an event", ErrBadCursor, err, FromNow, FromStart)
		}
	}
	if s.reader, s.once = reader, dedupe.NewFilter(p.engine.Feed().Keys(), reader, s.topics.selects); opts.NoFollow {
		if s.end = upToDate; s.end == nil {
			reader.Bound(view)
		}
	}
	p.subscribers.Add(1)
	return s, nil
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
		case <-s.alarm():
		case <-ctx.Done():
		case <-s.closed:
		case <-s.peer.engine.Done():
		}
	}
}

// alarm returns when to look again even if nothing is delivered, or nil for never.
func (s *Subscription) alarm() <-chan time.Time {
	const poll = 50 * time.Millisecond
	polls := s.end != nil || s.once.NeedsSync()
	switch {
	case s.opts.Progress > 0 && (!polls || time.Until(s.progressAt) < poll):
		return time.After(time.Until(s.progressAt))
	case polls:
		return time.After(poll)
	}
	return nil
}

// TryNext is Next without the wait: ok is false if no event is ready.
func (s *Subscription) TryNext() (ev Event, ok bool, err error) {
	for r := s.reader; !s.isClosed.Load(); {
		if !r.NextInRecord() {
			if s.peer.engine.Closed() {
				break
			}
			if s.opts.Progress > 0 && s.progressDue() {
				return Event{Progress: &Progress{Current: s.peer.Current()}}, true, nil
			}
			bound := s.end != nil && s.end.View() != nil
			if s.seen = s.peer.engine.Feed().Latest(); bound {
				s.end = nil
				r.Bound(s.seen.View)
			}
			switch step, err := s.once.Next(s.seen.View, s.peer.engine.Feed()); {
			case errors.Is(err, storage.ErrClosed):
				return Event{}, false, ErrClosed
			case errors.Is(err, storage.ErrReset):
				return Event{}, false, nil // the member refills
			case err != nil:
				return Event{}, false, fmt.Errorf("read the store: %w", err)
			case s.once.NeedsSync() && s.sync():
				continue
			case step == cursor.Wait:
				return Event{}, false, s.cutShort()
			case step == cursor.End:
				return Event{}, false, io.EOF
			case step == cursor.Gap && s.since == nil && s.backlog != nil && s.backlog.reaches(r.Gap.Stream, r.Gap.Last):
				continue
			case step == cursor.Gap:
				s.peer.gaps.Add(1)
				gap := &Gap{r.Gap.Stream.Origin, r.Gap.Stream.Epoch, r.Gap.First, r.Gap.Last}
				return Event{ID: ID{gap.Origin, gap.Epoch, gap.From}, Gap: gap}, true, nil
			}
		}
		if m := &r.Message; s.topics.selects(m.Topic) && !s.once.IsRepeat() && (s.backlog == nil || !s.backlog.holds(r.Record)) &&
			(s.since == nil || !s.since.holds(r.Record)) {
			id := ID{r.Record.Stream.Origin, r.Record.Stream.Epoch, m.Seq}
			return Event{ID: id, Topic: m.Topic, Payload: m.Payload, Time: time.UnixMicro(r.Record.Time)}, true, nil
		}
	}
	return Event{}, false, ErrClosed
}

// sync reports whether the member has all that the cursor can have passed on another.
// On one that is up to date it waits for the answer, which is a round trip away, so
// that TryNext does not seem to have caught up.
func (s *Subscription) sync() bool {
	if s.round == nil {
		s.round = s.peer.engine.BeginSync()
		if s.peer.Current() {
			select {
			case <-s.round:
			case <-s.closed:
			case <-time.After(time.Second):
			}
		}
	}
	select {
	case <-s.round:
		s.once.Synced()
		return true
	default:
		return false
	}
}

func (s *Subscription) progressDue() bool {
	now := time.Now()
	if s.reported = !s.reported && !now.Before(s.progressAt); s.reported {
		s.progressAt = now.Add(s.opts.Progress)
	}
	return s.reported
}

// cutShort returns an error if the subscription waits for an end that is not in sight.
func (s *Subscription) cutShort() error {
	if s.end == nil && (!s.opts.NoFollow || !s.once.NeedsSync()) {
		return nil
	}
	if err := s.peer.engine.Impasse(s.began); err != nil {
		return fmt.Errorf("%w, so the others may have more: %w", ErrNotCurrent, err)
	}
	return nil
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
