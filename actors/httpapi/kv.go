package httpapi

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/kv"
)

const kvPath = "/v1/kv"

// SetMap gives the routes under /v1/kv the peer's map, or takes it away. Without one they answer 503.
func (h *Handler) SetMap(m *kv.Map) { h.kv.Store(m) }

func (h *Handler) kvRoutes() []Route {
	return []Route{
		{Method: http.MethodGet, Path: kvPath, Handler: h.answer(h.listKeys)},
		{Method: http.MethodGet, Path: kvPath + "/{key}", Handler: h.answer(h.getKey)},
		{Method: http.MethodPut, Path: kvPath + "/{key}", Handler: h.answer(h.writeKey)},
		{Method: http.MethodDelete, Path: kvPath + "/{key}", Handler: h.answer(h.writeKey)},
	}
}

func (h *Handler) replicatedMap() (*kv.Map, error) {
	if _, err := h.member(); err != nil {
		return nil, err
	}
	if m := h.kv.Load(); m != nil {
		return m, nil
	}
	return nil, refuse(http.StatusServiceUnavailable, "this member does not run the map: try another")
}

// mapError gives an error of the map its status.
func mapError(err error) error {
	switch {
	case errors.Is(err, kv.ErrBadKey):
		return refuse(http.StatusBadRequest, "%w", err)
	case errors.Is(err, kv.ErrNotFound):
		return refuse(http.StatusNotFound, "%w", err)
	case errors.Is(err, kv.ErrFull):
		return refuse(http.StatusInsufficientStorage, "%w", err)
	case err != nil && statusOf(err) == http.StatusInternalServerError:
		return refuse(http.StatusServiceUnavailable, "%w", err) // a read that could not sync
	}
	return err
}

// mapTimeout returns the request's timeout, and gives the reply time to follow it.
func (h *Handler) mapTimeout(w http.ResponseWriter, query url.Values) (time.Duration, error) {
	timeout, err := durationParam(query, "timeout", time.Nanosecond)
	timeout = cmp.Or(timeout, defaultTimeout)
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(2*timeout + h.limits.Body + h.limits.Stall))
	return timeout, err
}

func (h *Handler) getKey(w http.ResponseWriter, r *http.Request) error {
	query, err := parseQuery(r, "stale", "timeout")
	if err != nil {
		return err
	}
	stale, badStale := boolParam(query, "stale", false)
	timeout, badTimeout := h.mapTimeout(w, query)
	m, down := h.replicatedMap()
	if err := cmp.Or(badStale, badTimeout, down); err != nil {
		return err
	}
	var value []byte
	if stale {
		value, err = m.GetStale(r.PathValue("key"))
	} else {
		ctx, cancel := withTimeout(r, timeout)
		defer cancel()
		value, err = m.Get(ctx, r.PathValue("key"))
	}
	if err != nil {
		return mapError(err)
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Length", strconv.Itoa(len(value)))
	_, _ = w.Write(value) // a client that has gone cannot be told
	return nil
}

func (h *Handler) writeKey(w http.ResponseWriter, r *http.Request) error {
	key := r.PathValue("key")
	query, err := parseQuery(r, "timeout")
	timeout, badTimeout := h.mapTimeout(w, query)
	if err := cmp.Or(err, badTimeout, mapError(kv.CheckKey(key))); err != nil {
		return err
	}
	write := func(ctx context.Context, m *kv.Map) error { return m.Delete(ctx, key) }
	if r.Method == http.MethodPut {
		value, release, err := h.readBody(w, r, "value", actors.MaxPayload, timeout)
		if statusOf(err) == http.StatusRequestEntityTooLarge {
			return refuse(http.StatusRequestEntityTooLarge, "value too large: the limit is %d bytes", kv.MaxValue)
		} else if err != nil {
			return err
		}
		defer release()
		write = func(ctx context.Context, m *kv.Map) error { return m.Put(ctx, key, value) }
	}
	if r.Context().Err() != nil || !h.broadcasts.TryAcquire(1) {
		return refuse(http.StatusServiceUnavailable, "not accepted: this member is stopping, so try another")
	}
	defer h.broadcasts.Release(1)
	m, err := h.replicatedMap()
	if err != nil {
		return err
	}
	ctx, cancel := withTimeout(r, timeout)
	defer cancel()
	if err := write(ctx, m); err != nil {
		return mapError(err)
	}
	return reply(w, health{"ok"})
}
