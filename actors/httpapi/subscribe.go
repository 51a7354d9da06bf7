package httpapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apijson"
	"github.com/urbcast/urbcast/internal/textio"
)

// streamRequest is what a client asks of /v1/messages.
type streamRequest struct {
	options   actors.SubscribeOptions
	framing   apijson.Framing
	heartbeat time.Duration // 0: none
}

func parseStreamRequest(r *http.Request) (req streamRequest, err error) {
	query, err := parseQuery(r, "topic", "prefix", "from", "follow", "heartbeat")
	if err != nil {
		return req, err
	}
	if query.Has("topic") && query.Has("prefix") {
		return req, refuse(http.StatusBadRequest, "both topic and prefix: give one")
	}
	req.options = actors.SubscribeOptions{
		Topic:  cmp.Or(query.Get("topic"), query.Get("prefix")),
		Prefix: query.Get("prefix") != "",
		// An EventSource reconnects to its first URL, so the header must win.
		From: actors.Cursor(cmp.Or(r.Header.Get("Last-Event-ID"), query.Get("from"), string(actors.FromNow))),
	}
	if req.options.Topic != "" {
		if err := actors.CheckTopic(req.options.Topic); err != nil {
			return req, err
		}
	}
	follow, err := strconv.ParseBool(cmp.Or(query.Get("follow"), "true"))
	if err != nil {
		return req, refuse(http.StatusBadRequest, "bad follow %.64q: give true or false", query.Get("follow"))
	}
	req.options.NoFollow = !follow
	if req.heartbeat, err = durationParam(query, "heartbeat", minPeriod); err != nil {
		return req, err
	}
	if strings.Contains(strings.ToLower(r.Header.Get("Accept")), "text/event-stream") {
		req.framing, req.heartbeat = apijson.ServerSentEvents, cmp.Or(req.heartbeat, defaultHeartbeat)
	}
	return req, nil
}

func (h *Handler) subscribe(w http.ResponseWriter, r *http.Request) error {
	req, err := parseStreamRequest(r)
	if err != nil {
		return err
	}
	// Checked again, so that the token we watch is one that the client has.
	token, err := h.authorize(r)
	if err != nil {
		return err
	}
	r, release := until(token.valid, r)
	defer release()
	err = h.stream(w, r, req)
	if statusOf(err) == http.StatusServiceUnavailable && req.framing == apijson.ServerSentEvents && !req.options.NoFollow {
		// An EventSource gives up for good on any status but 200, and comes back
		// after a stream that ends.
		w.Header().Set("Content-Type", "text/event-stream")
		w.Header().Set("Retry-After", "1")
		_, _ = fmt.Fprintf(w, ": unavailable: %s\nretry: 1000\n", textio.Printable(err.Error()))
		return nil
	}
	return err
}

func (h *Handler) stream(w http.ResponseWriter, r *http.Request, req streamRequest) error {
	if r.Context().Err() != nil {
		return refuse(http.StatusServiceUnavailable, "%w", context.Cause(r.Context()))
	}
	peer, err := h.member()
	if err != nil {
		return err
	}
	if !h.subscribers.TryAcquire(1) {
		return refuse(http.StatusServiceUnavailable, "this member has its limit of %d subscribers: try another", h.limits.Subscribers)
	}
	defer h.subscribers.Release(1)
	sub, err := peer.Subscribe(req.options)
	if err != nil {
		return err
	}
	defer sub.Close()
	// Closing also stops a subscriber that is too far behind ever to wait.
	defer context.AfterFunc(r.Context(), func() { sub.Close() })()

	w.Header().Set(apijson.CursorHeader, string(sub.Cursor()))
	w.Header().Set("X-Accel-Buffering", "no") // or nginx would hold events back
	w.Header().Set("Content-Type", "application/x-ndjson")
	if req.framing == apijson.ServerSentEvents {
		w.Header().Set("Content-Type", "text/event-stream")
	}
	if r.Method == http.MethodHead {
		return nil
	}

	st := &stream{sub: sub, body: w, control: http.NewResponseController(w), stall: h.limits.Stall}
	defer st.hurryWhen(r.Context())()
	st.events = apijson.NewEventWriter(st, req.framing, sub, &h.buffers)
	if req.options.From == actors.FromNow {
		st.events.Mark()
	}
	err = st.run(r.Context(), req.heartbeat)
	stopped := errors.Is(err, actors.ErrClosed) || errors.Is(err, context.Canceled)
	if (errors.Is(err, io.EOF) || stopped && !req.options.NoFollow) && st.flush() == nil {
		return nil
	}
	h.log.Debug("subscriber cut off", "client", r.RemoteAddr, "err", err)
	// The status has been sent. Only a broken connection can now tell the
	// client that it has not seen everything.
	panic(http.ErrAbortHandler)
}

// stream copies a subscription to a client.
type stream struct {
	sub *actors.Subscription

	deadlineMu sync.Mutex
	stall      time.Duration

	mu      sync.Mutex // heartbeats share what follows
	events  *apijson.EventWriter
	body    io.Writer
	control *http.ResponseController
}

// run returns io.EOF at the end of a subscription that does not follow. It
// flushes only when it has caught up, so that writes grow with the load and a
// lone message is not delayed.
func (st *stream) run(ctx context.Context, heartbeat time.Duration) error {
	if heartbeat > 0 {
		var beating sync.WaitGroup
		defer beating.Wait()
		ctx, stop := context.WithCancel(ctx)
		defer stop()
		beating.Go(func() { st.beat(ctx, heartbeat) })
	}
	for err := st.flush(); ; err = st.step(ctx) {
		if err != nil {
			return err
		}
	}
}

func (st *stream) step(ctx context.Context) error {
	ev, ok, err := st.sub.TryNext()
	if err == nil && !ok {
		if err = st.flush(); err == nil {
			ev, err = st.sub.Next(ctx)
		}
	}
	if err != nil {
		return err
	}
	st.mu.Lock()
	defer st.mu.Unlock()
	return st.events.Write(&ev)
}

// beat has a goroutine of its own because TryNext can take long, when it
// searches a large history for a rare topic. The client must not take that for
// a dead member, or it would start the search again for ever.
func (st *stream) beat(ctx context.Context, period time.Duration) {
	for ticks := time.Tick(period); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		st.mu.Lock()
		st.events.Heartbeat()
		st.mu.Unlock()
		if st.flush() != nil {
			return // net/http ends the request's context
		}
	}
}

// Write gives each write its own deadline: a slow client may stay for ever, but
// a stalled one may not.
func (st *stream) Write(p []byte) (int, error) {
	st.renewDeadline()
	return st.body.Write(p)
}

func (st *stream) renewDeadline() {
	st.deadlineMu.Lock()
	defer st.deadlineMu.Unlock()
	_ = st.control.SetWriteDeadline(time.Now().Add(st.stall))
}

// hurryWhen frees a write that a stalled client blocks, soon after ctx ends.
func (st *stream) hurryWhen(ctx context.Context) (release func()) {
	done := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		defer close(done)
		st.deadlineMu.Lock()
		st.stall = replyTime
		st.deadlineMu.Unlock()
		st.renewDeadline()
	})
	return func() {
		if !stop() {
			<-done // the connection is ours only until the handler returns
		}
	}
}

func (st *stream) flush() error {
	st.mu.Lock()
	defer st.mu.Unlock()
	if err := st.events.Flush(); err != nil {
		return err
	}
	st.renewDeadline()
	return st.control.Flush()
}
