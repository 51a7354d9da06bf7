package httpapi

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apijson"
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
		return req, Errorf(http.StatusBadRequest, "both topic and prefix: give one")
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
		return req, Errorf(http.StatusBadRequest, "bad follow %.64q: give true or false", query.Get("follow"))
	}
	req.options.NoFollow = !follow
	if req.heartbeat, err = durationParam(query, "heartbeat", minHeartbeat); err != nil {
		return req, err
	}
	if strings.Contains(strings.ToLower(r.Header.Get("Accept")), "text/event-stream") {
		req.framing, req.heartbeat = apijson.ServerSentEvents, cmp.Or(req.heartbeat, defaultHeartbeat)
	}
	return req, nil
}

func (s *Server) subscribe(w http.ResponseWriter, r *http.Request) error {
	req, err := parseStreamRequest(r)
	if err != nil {
		return err
	}
	// Checked again, so that the token we watch is one that the client has.
	token := s.token.Load()
	if err := token.check(r); err != nil {
		return err
	}
	peer, err := s.member()
	if err != nil {
		return err
	}
	if !s.subscribers.TryAcquire(1) {
		return Errorf(http.StatusServiceUnavailable, "this member has its limit of %d subscribers: try another", s.limits.Subscribers)
	}
	defer s.subscribers.Release(1)
	sub, err := peer.Subscribe(req.options)
	if err != nil {
		return err
	}
	defer sub.Close()
	// Closing also stops a subscriber that is too far behind ever to wait.
	defer context.AfterFunc(r.Context(), func() { sub.Close() })()
	defer context.AfterFunc(token.valid, func() { sub.Close() })()

	w.Header().Set(apijson.CursorHeader, string(sub.Cursor()))
	w.Header().Set("X-Accel-Buffering", "no") // or nginx would hold events back
	w.Header().Set("Content-Type", "application/x-ndjson")
	if req.framing == apijson.ServerSentEvents {
		w.Header().Set("Content-Type", "text/event-stream")
	}
	if r.Method == http.MethodHead {
		return nil
	}

	st := &stream{sub: sub, body: w, control: http.NewResponseController(w), stall: s.limits.Stall}
	st.events = apijson.NewEventWriter(st, req.framing, sub, &s.buffers)
	if req.options.From == actors.FromNow {
		st.events.Mark()
	}
	err = st.run(r.Context(), req.heartbeat)
	stopped := errors.Is(err, actors.ErrClosed) || errors.Is(err, context.Canceled)
	if (errors.Is(err, io.EOF) || stopped && !req.options.NoFollow) && st.flush() == nil {
		return nil
	}
	s.log.Debug("subscriber cut off", "client", r.RemoteAddr, "err", err)
	// The status has been sent. Only a broken connection can now tell the
	// client that it has not seen everything.
	panic(http.ErrAbortHandler)
}

// stream copies a subscription to a client.
type stream struct {
	sub   *actors.Subscription
	stall time.Duration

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
	_ = st.control.SetWriteDeadline(time.Now().Add(st.stall))
	return st.body.Write(p)
}

func (st *stream) flush() error {
	st.mu.Lock()
	defer st.mu.Unlock()
	if err := st.events.Flush(); err != nil {
		return err
	}
	_ = st.control.SetWriteDeadline(time.Now().Add(st.stall))
	return st.control.Flush()
}
