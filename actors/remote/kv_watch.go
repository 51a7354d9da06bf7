package remote

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/kvwire"
	"github.com/urbcast/urbcast/actors/kv"
)

// maxLine bounds a line of a listing: JSON may take six bytes for one.
const maxLine = 6*actors.MaxPayload + 4<<10

// listing is one connection to /v1/kv.
type listing struct {
	node     string
	resp     *http.Response
	lines    *bufio.Reader
	cancel   context.CancelCauseFunc
	watchdog *time.Timer
	patience time.Duration
}

func (m *Map) openListing(ctx context.Context, node string, query url.Values) (*listing, error) {
	l := &listing{node: node, patience: m.c.cfg.Patience}
	query.Set("timeout", l.patience.String())
	ctx, l.cancel = context.WithCancelCause(ctx)
	detach := context.AfterFunc(m.c.open, func() { l.cancel(actors.ErrClosed) })
	context.AfterFunc(ctx, func() { detach() })
	l.watchdog = time.AfterFunc(2*l.patience, func() { l.cancel(silence(l.patience)) })
	var err error
	l.resp, err = m.c.do(ctx, node, call{method: http.MethodGet, target: "/v1/kv?" + query.Encode()}) //nolint:bodyclose // close does
	if l.watchdog.Stop(); err != nil {
		l.cancel(nil)
		return nil, err
	}
	if l.lines = bufio.NewReaderSize(l, 64<<10); l.resp.Header.Get("Content-Type") != "application/x-ndjson" {
		l.close()
		return nil, notAMember(node)
	}
	return l, nil
}

func (l *listing) close() {
	l.cancel(nil)
	l.resp.Body.Close()
}

// Read times only the member's silence, and not a reader that is slow.
func (l *listing) Read(p []byte) (int, error) {
	l.watchdog.Reset(l.patience)
	defer l.watchdog.Stop()
	return l.resp.Body.Read(p)
}

// next drops the part of a line that a broken connection leaves.
func (l *listing) next() (line kvwire.Line, _ error) {
	for text := []byte(nil); ; {
		part, err := l.lines.ReadSlice('\n')
		switch text = append(text, part...); {
		case len(text) > maxLine:
			return line, notAMember(l.node)
		case errors.Is(err, bufio.ErrBufferFull):
		case err != nil:
			return line, connectionError(l.node, err)
		case len(text) == 1:
			text = nil
		case json.Unmarshal(text, &line) != nil:
			return line, notAMember(l.node)
		default:
			return line, nil
		}
	}
}

func prefixQuery(prefix string) (url.Values, error) {
	if prefix == "" {
		return url.Values{}, nil
	}
	return url.Values{"prefix": {prefix}}, kv.CheckKey(prefix)
}

// List returns the entries whose keys begin with a prefix, in order of key. It needs a member that reaches a quorum.
func (m *Map) List(ctx context.Context, prefix string) ([]kv.Entry, error) {
	return m.ListSome(ctx, kv.Query{Prefix: prefix})
}

// ListSome is List with more choices.
func (m *Map) ListSome(ctx context.Context, q kv.Query) (entries []kv.Entry, err error) {
	query, err := prefixQuery(q.Prefix)
	if err != nil {
		return nil, err
	}
	if query.Set("stale", fmt.Sprint(q.Stale)); q.Limit > 0 {
		query.Set("limit", fmt.Sprint(q.Limit))
	}
	err = m.try(ctx, func(node string) error {
		l, err := m.openListing(ctx, node, query)
		if err != nil {
			return err
		}
		defer l.close()
		count, err := strconv.Atoi(l.resp.Header.Get(kvwire.CountHeader))
		if err != nil {
			return notAMember(node)
		}
		for entries = nil; len(entries) < count; {
			line, err := l.next()
			if err != nil {
				return err
			}
			entries = append(entries, kv.Entry{Key: line.Key, Value: line.Value()})
		}
		_, _ = io.CopyN(io.Discard, l, 1) // so that the connection is used again
		return nil
	})
	if err != nil {
		return nil, err
	}
	return entries, nil
}

// Watch is [kv.Map.Watch]. When its member fails or is cut off it moves to another,
// gives the changes that it has missed, and then Synced again. Config.Retry bounds
// only its beginning: from then on it tries until the context ends.
func (m *Map) Watch(ctx context.Context, prefix string) iter.Seq2[kv.Change, error] {
	return func(yield func(kv.Change, error) bool) {
		query, err := prefixQuery(prefix)
		query.Set("follow", "true")
		query.Set("heartbeat", max(m.c.cfg.Patience/5, minPeriod).String())
		w := watch{yield: yield}
		for wait, begun := new(backoff), false; err == nil; {
			var l *listing
			err = m.try(ctx, func(node string) (err error) {
				l, err = m.openListing(ctx, node, query)
				return err
			})
			if began := time.Now(); err == nil {
				if begun, err = true, w.follow(l); w.ended {
					return
				}
				if m.next.Store((m.next.Load() + 1) % int64(len(m.c.nodes))); time.Since(began) > lastRetry {
					wait = new(backoff)
				}
			}
			if ended := cmp.Or(context.Cause(ctx), context.Cause(m.c.open)); ended != nil {
				err = ended
			} else if begun && !isFinal(err) {
				m.c.cfg.Logger.Warn(err.Error() + "; reconnecting")
				pause(ctx, wait.next())
				err = nil
			}
		}
		yield(kv.Change{}, err)
	}
}

// isFinal reports whether every member that an error is from has refused the request itself.
func isFinal(err error) bool {
	if joined, ok := err.(interface{ Unwrap() []error }); ok { // only the outermost
		return allRefused(joined.Unwrap())
	}
	return allRefused([]error{err})
}

// watch turns the listings of one connection after another into changes.
type watch struct {
	mirror kvwire.Mirror
	yield  func(kv.Change, error) bool
	ended  bool
}

func (w *watch) emit(c kv.Change) { w.ended = w.ended || !w.yield(c, nil) }

func (w *watch) follow(l *listing) error {
	defer l.close()
	w.mirror.Begin()
	for synced := false; !w.ended; {
		line, err := l.next()
		if err != nil {
			return err
		}
		switch line.Type {
		case kvwire.Put:
			if value := line.Value(); w.mirror.Put(line.Key, value) || synced {
				w.emit(kv.Change{Entry: kv.Entry{Key: line.Key, Value: value}})
			}
		case kvwire.Delete:
			w.mirror.Delete(line.Key)
			w.emit(kv.Change{Entry: kv.Entry{Key: line.Key}, Deleted: true})
		case kvwire.Synced:
			for _, key := range w.mirror.End() {
				w.emit(kv.Change{Entry: kv.Entry{Key: key}, Deleted: true})
			}
			synced = true
			w.emit(kv.Change{Synced: true})
		}
	}
	return nil
}
