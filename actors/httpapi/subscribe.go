package httpapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apibin"
	"github.com/urbcast/urbcast/actors/internal/apijson"
	"github.com/urbcast/urbcast/internal/textio"
)

// streamRequest is what a client asks of /v1/messages.
type streamRequest struct {
	options   actors.SubscribeOptions
	framing   apijson.Framing
	heartbeat time.Duration // 0: none
	sync      bool
	timeout   time.Duration // of the sync; 0 if the request names none
}

func parseStreamRequest(r *http.Request) (req streamRequest, err error) {
	query, err := parseQuery(r, "topic", "prefix", "from", "since", "follow", "heartbeat", "progress", "sync", "timeout")
	if err != nil {
		return req, err
	}
	req.options = actors.SubscribeOptions{
		Select: &actors.Selection{Topics: query["topic"], Prefixes: query["prefix"]},
		// An EventSource reconnects to its first URL, so the header must win.
		From: actors.Cursor(cmp.Or(r.Header.Get("Last-Event-ID"), query.Get("from"))),
	}
	if slices.Equal(slices.Concat(query["topic"], query["prefix"]), []string{""}) {
		req.options.Select = nil
	}
	if query.Has("since") {
		// A space is the + of a time zone that was not encoded.
		if req.options.Since, err = actors.ParseSince(strings.ReplaceAll(query.Get("since"), " ", "+"), time.Now()); err != nil {
			return req, refuse(http.StatusBadRequest, "bad since %w", err)
		}
	}
	if err := req.options.Check(); err != nil {
		return req, err
	}
	follow, err := boolParam(query, "follow", true)
	if err != nil {
		return req, err
	}
	if req.sync, err = boolParam(query, "sync", false); err != nil {
		return req, err
	}
	if req.timeout, err = durationParam(query, "timeout", time.Nanosecond); err != nil {
		return req, err
	}
	if req.options.Progress, err = durationParam(query, "progress", minPeriod); err != nil {
		return req, err
	}
	req.options.NoFollow = !follow
	if req.heartbeat, err = durationParam(query, "heartbeat", minPeriod); err != nil {
		return req, err
	}
	switch accept := strings.ToLower(r.Header.Get("Accept")); {
	case strings.ReplaceAll(accept, " ", "") == strings.ReplaceAll(apibin.SequelsType, " ", ""):
		req.framing = apijson.BinarySequels
	case strings.Contains(accept, apibin.EventsType):
		req.framing = apijson.Binary
	case strings.Contains(accept, "text/event-stream"):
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
	if req.sync {
		if err := h.sync(w, r, peer, cmp.Or(req.timeout, defaultTimeout)); err != nil {
			return err
		}
	}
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
	switch req.framing {
	case apijson.ServerSentEvents:
		w.Header().Set("Content-Type", "text/event-stream")
	case apijson.Binary, apijson.BinarySequels:
		w.Header().Set("Content-Type", apibin.EventsType)
	}
	if r.Method == http.MethodHead {
		return nil
	}
	if req.framing == apijson.BinarySequels && !req.options.NoFollow && r.ProtoMajor == 1 {
		// Chunks would double the system calls at both ends, to mark an end that never comes.
		w.Header().Set("Transfer-Encoding", "identity")
	}

	st := &stream{sub: sub, body: w, control: http.NewResponseController(w), stall: h.limits.Stall}
	defer st.hurryWhen(r.Context())()
	st.events = apijson.NewEventWriter(st, req.framing, sub, &h.buffers)
	if from := req.options.From; from == "" || from == actors.FromNow || !req.options.Since.IsZero() {
		st.events.Mark()
	}
	if req.options.Progress > 0 {
		_ = st.events.Write(&actors.Event{Progress: &actors.Progress{Current: peer.Current()}}) // run meets the error again
	}
	err = st.run(r.Context(), req.heartbeat)
	if whole := errors.Is(err, io.EOF); req.options.Progress > 0 && (whole || errors.Is(err, actors.ErrNotCurrent)) {
		err = cmp.Or(st.events.End(whole && (req.sync || peer.Current())), io.EOF)
	}
	stopped := errors.Is(err, actors.ErrClosed) || errors.Is(err, context.Canceled)
	if st.flush() == nil && (errors.Is(err, io.EOF) || stopped && !req.options.NoFollow) {
		return nil
	}
	h.log.Debug("subscriber cut off", "client", r.RemoteAddr, "err", err)
	// The status has been sent. Only a broken connection can now tell the
	// client that it has not seen everything.
	panic(http.ErrAbortHandler)
}

func (h *Handler) sync(w http.ResponseWriter, r *http.Request, peer *actors.Peer, timeout time.Duration) error {
	// Time spent waiting for the cluster is not the client's slowness.
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(timeout + h.limits.Stall))
	ctx, cancel := withTimeout(r, timeout)
	defer cancel()
	if err := peer.Sync(ctx); err != nil {
		return refuse(http.StatusServiceUnavailable, "%w", err)
	}
	return nil
}
