package httpapi

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/urbcast/urbcast/actors/internal/kvwire"
	"github.com/urbcast/urbcast/actors/kv"
	"github.com/urbcast/urbcast/internal/textio"
)

// cutOffLimit is how long a watch goes on while its member is not up to date. It
// then ends, so that its client does not take silence for no change.
const cutOffLimit = 5 * time.Second

// listing is what a client asks of /v1/kv.
type listing struct {
	prefix                    string
	follow, stale, serverSent bool
	limit                     int // 0: none
	timeout, heartbeat        time.Duration
}

func (h *Handler) parseListing(w http.ResponseWriter, r *http.Request) (l listing, err error) {
	query, err := parseQuery(r, "prefix", "follow", "stale", "limit", "heartbeat", "timeout")
	errs := [7]error{err}
	if l.prefix = query.Get("prefix"); l.prefix != "" {
		errs[1] = mapError(kv.CheckKey(l.prefix))
	}
	l.follow, errs[2] = boolParam(query, "follow", false)
	l.stale, errs[3] = boolParam(query, "stale", false)
	l.heartbeat, errs[4] = durationParam(query, "heartbeat", minPeriod)
	l.timeout, errs[5] = h.mapTimeout(w, query)
	if l.limit, err = strconv.Atoi(query.Get("limit")); query.Has("limit") && (err != nil || l.limit < 1) {
		errs[6] = refuse(http.StatusBadRequest, "bad limit %.64q: give a number from 1", query.Get("limit"))
	} else if l.follow && (l.stale || l.limit > 0) {
		errs[6] = refuse(http.StatusBadRequest, "follow goes with neither stale nor limit")
	}
	if l.serverSent = strings.Contains(strings.ToLower(r.Header.Get("Accept")), "text/event-stream"); l.serverSent {
		l.heartbeat = cmp.Or(l.heartbeat, defaultHeartbeat)
	}
	return l, cmp.Or(errs[:]...)
}

func (h *Handler) listKeys(w http.ResponseWriter, r *http.Request) error {
	l, err := h.parseListing(w, r)
	if err != nil {
		return err
	}
	token, err := h.authorize(r) // again, so that the token we watch is one that the client has
	if err != nil {
		return err
	}
	r, release := until(token.valid, r)
	defer release()
	err = h.sendListing(w, r, l)
	if statusOf(err) == http.StatusServiceUnavailable && l.serverSent && l.follow {
		// An EventSource gives up for good on any status but 200.
		w.Header().Set("Content-Type", "text/event-stream")
		_, _ = fmt.Fprintf(w, ": unavailable: %s\nretry: 1000\n", textio.Printable(err.Error()))
		return nil
	}
	return err
}

func (h *Handler) sendListing(w http.ResponseWriter, r *http.Request, l listing) error {
	m, err := h.replicatedMap()
	if err != nil {
		return err
	}
	if !h.subscribers.TryAcquire(1) {
		return refuse(http.StatusServiceUnavailable, "this member has its limit of %d subscribers: try another", h.limits.Subscribers)
	}
	defer h.subscribers.Release(1)
	st := &stream{body: w, control: http.NewResponseController(w), stall: h.limits.Stall}
	defer st.hurryWhen(r.Context())()
	out := &lineWriter{w: w, stream: st, buffer: bufio.NewWriter(st), serverSent: l.serverSent}
	if l.follow && r.Method != http.MethodHead {
		return h.watchKeys(r, m, l, out)
	}
	ctx, cancel := withTimeout(r, l.timeout)
	defer cancel()
	entries, err := m.ListSome(ctx, kv.Query{Prefix: l.prefix, Stale: l.stale, Limit: l.limit})
	if err != nil {
		return mapError(err)
	}
	w.Header().Set(kvwire.CountHeader, strconv.Itoa(len(entries)))
	out.begin()
	for _, e := range entries {
		if out.write(kvwire.PutLine(e.Key, e.Value)) != nil {
			break
		}
	}
	if out.flush() != nil {
		panic(http.ErrAbortHandler) // only a broken connection can say that there was more
	}
	return nil
}

func (h *Handler) watchKeys(r *http.Request, m *kv.Map, l listing, out *lineWriter) error {
	var watching sync.WaitGroup
	defer watching.Wait()
	ctx, cancel := context.WithCancelCause(r.Context())
	defer cancel(nil)
	changes := make(chan kv.Change, 64)
	watching.Go(func() {
		defer close(changes)
		for change, err := range m.Watch(ctx, l.prefix) {
			if err != nil {
				cancel(err)
				return
			}
			select {
			case changes <- change:
			case <-ctx.Done():
				return
			}
		}
	})
	late := time.AfterFunc(l.timeout, func() { cancel(fmt.Errorf("the timeout of %v ran out; the member's status may say why", l.timeout)) })
	first, ok := <-changes
	if late.Stop(); !ok {
		return mapError(context.Cause(ctx))
	}
	out.begin()
	checks, beats, currentAt := time.Tick(time.Second), time.Tick(l.heartbeat), time.Now()
	for err := out.write(lineOf(first)); err == nil && time.Since(currentAt) < cutOffLimit; {
		if len(changes) == 0 && out.flush() != nil {
			break
		}
		select {
		case change, ok := <-changes:
			if !ok {
				_ = out.flush() // the stream ends either way
				return nil
			}
			err = out.write(lineOf(change))
		case <-beats:
			err = out.beat()
		case <-checks:
		}
		if peer := h.peer.Load(); peer != nil && peer.Current() {
			currentAt = time.Now()
		}
	}
	return nil
}

func lineOf(c kv.Change) kvwire.Line {
	switch {
	case c.Synced:
		return kvwire.Line{Type: kvwire.Synced}
	case c.Deleted:
		return kvwire.Line{Type: kvwire.Delete, Key: c.Key}
	}
	return kvwire.PutLine(c.Key, c.Value)
}

// lineWriter frames a listing.
type lineWriter struct {
	w          http.ResponseWriter
	stream     *stream
	buffer     *bufio.Writer
	serverSent bool
}

func (o *lineWriter) begin() {
	o.w.Header().Set("X-Accel-Buffering", "no")
	if o.w.Header().Set("Content-Type", "application/x-ndjson"); o.serverSent {
		o.w.Header().Set("Content-Type", "text/event-stream")
	}
}

func (o *lineWriter) write(line kvwire.Line) error {
	text, err := json.Marshal(line)
	switch {
	case err != nil:
	case o.serverSent:
		_, err = fmt.Fprintf(o.buffer, "data: %s\n\n", text)
	default:
		_, err = o.buffer.Write(append(text, '\n'))
	}
	return err
}

func (o *lineWriter) beat() error {
	if o.serverSent {
		_ = o.buffer.WriteByte(':') // the next write has the same error
	}
	return o.buffer.WriteByte('\n')
}

func (o *lineWriter) flush() error {
	if err := o.buffer.Flush(); err != nil {
		return err
	}
	o.stream.renewDeadline()
	return o.stream.control.Flush()
}
