package remote

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apibin"
	"github.com/urbcast/urbcast/actors/internal/apijson"
)

const (
	// slabSize is how much memory the events of several reads share.
	slabSize = 64 << 10
	// leastRead is the least room that is worth a read.
	leastRead = 4 << 10
)

// stream is one connection of a subscription.
type stream struct {
	node    string
	index   int // of node, among the members
	synced  bool
	start   []byte // the cursor at which it began
	current bool   // by its last progress event

	body     io.ReadCloser
	cancel   context.CancelCauseFunc
	patience time.Duration
	watchdog *time.Timer

	decoder apibin.Decoder
	// unread is the end of a slab. What came before it belongs to events, so it
	// is never written again.
	unread []byte
	ahead  []apibin.Frame
}

// openStream returns once the member has said whether it is up to date.
func (f *follower) openStream(ctx context.Context, index int, sync bool) (*stream, error) {
	query := url.Values{"from": {string(f.cursor)}, "progress": {f.period().String()}}
	query["topic"], query["prefix"] = f.selection.Topics, f.selection.Prefixes
	if since := f.opts.Since; since.Unix() > 0 && actors.Cursor(f.cursor) == actors.FromStart {
		query.Set("since", since.UTC().Format(time.RFC3339Nano))
	}
	if f.opts.NoFollow {
		query.Set("follow", "false")
	}
	wait := f.cfg.Patience
	if sync {
		query.Set("sync", "true")
		query.Set("timeout", wait.String())
		wait *= 2
	}
	s := &stream{node: f.nodes[index], index: index, synced: sync, patience: f.cfg.Patience}
	ctx, s.cancel = context.WithCancelCause(ctx)
	s.watchdog = time.AfterFunc(wait, func() { s.cancel(silence(s.patience)) })
	get := call{method: http.MethodGet, target: "/v1/messages?" + query.Encode(), header: http.Header{"Accept": {apibin.SequelsType}}}
	resp, err := f.do(ctx, s.node, get) //nolint:bodyclose // close does
	if s.watchdog.Stop(); err != nil {
		s.cancel(nil)
		return nil, err
	}
	s.body, s.start = resp.Body, []byte(resp.Header.Get(apijson.CursorHeader))
	if len(s.start) == 0 || resp.Header.Get("Content-Type") != apibin.EventsType {
		err = notAMember(s.node)
	} else if s.ahead, err = s.read(); err != nil {
		f.cursor = s.start // "now" must not move on
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *stream) close() {
	s.cancel(nil)
	s.body.Close()
}

// read returns one frame or more. The part of a frame that a broken connection
// leaves is dropped.
func (s *stream) read() (frames []apibin.Frame, _ error) {
	if frames, s.ahead = s.ahead, nil; frames != nil {
		return frames, nil
	}
	for {
		var frame apibin.Frame
		size, err := s.decoder.Decode(s.unread, &frame)
		switch {
		case err == nil && size <= len(s.unread):
			if s.unread = s.unread[size:]; frame.Cursor != nil {
				frames = append(frames, frame)
			}
			if frame.Progress != nil {
				s.current = frame.Progress.Current
			}
		case len(frames) > 0:
			return frames, nil
		case err != nil:
			return nil, finalError{fmt.Errorf("%s sent a bad event: %w", s.node, err)}
		default:
			if err := s.fill(size); err != nil {
				return nil, connectionError(s.node, err)
			}
		}
	}
}

// fill reads once, into room for a frame of this size. Only the member's silence
// is timed, and not a reader that is slow.
func (s *stream) fill(size int) error {
	if cap(s.unread) < size || cap(s.unread)-len(s.unread) < leastRead && size < slabSize {
		s.unread = append(make([]byte, 0, max(size+leastRead, slabSize)), s.unread...)
	}
	s.watchdog.Reset(s.patience)
	defer s.watchdog.Stop()
	n, err := s.body.Read(s.unread[len(s.unread):cap(s.unread)])
	if s.unread = s.unread[:len(s.unread)+n]; n > 0 {
		return nil // the error comes again
	}
	return err
}
