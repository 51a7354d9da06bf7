package httpapi

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/urbcast/urbcast/actors"
)

const topicsPath = "/v1/topics/"

// Route is one method on one path.
type Route struct {
	Method string
	// Path is matched exactly, unless it ends in a {name}: that takes the rest
	// of the path, slashes included, and Request.PathValue returns it.
	Path string
	// Public routes need no token, and may be linked to from other sites.
	Public bool
	// Handler is called once the request has passed the checks.
	Handler http.Handler
}

func (h *Handler) apiRoutes() []Route {
	return []Route{
		{Method: http.MethodPost, Path: topicsPath + "{topic}", Handler: h.answer(h.publish)},
		{Method: http.MethodPost, Path: "/v1/batch", Handler: h.answer(h.publishBatch)},
		{Method: http.MethodGet, Path: "/v1/messages", Handler: h.answer(h.subscribe)},
		{Method: http.MethodGet, Path: "/v1/status", Handler: h.answer(h.status)},
		{Method: http.MethodGet, Path: "/healthz", Public: true, Handler: h.answer(h.alive)},
		{Method: http.MethodGet, Path: "/readyz", Public: true, Handler: h.answer(h.ready)},
	}
}

// answer adapts a function that either writes a reply or returns an error.
func (h *Handler) answer(handle func(http.ResponseWriter, *http.Request) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		r, release := until(h.open, r)
		defer release()
		if err := handle(w, r); err != nil {
			h.fail(w, r, err)
		}
	}
}

// Routes lists what the handler answers.
func (h *Handler) Routes() []Route { return slices.Clone(h.routes) }

func (route Route) matches(r *http.Request) bool {
	prefix, name, wild := strings.Cut(route.Path, "{")
	if !wild {
		return r.URL.Path == route.Path
	}
	rest, ok := strings.CutPrefix(r.URL.Path, prefix)
	if ok {
		r.SetPathValue(strings.TrimSuffix(name, "}"), rest)
	}
	return ok
}

// ServeHTTP implements http.Handler. Give it requests directly if topics may
// look like "a//b" or "a/../b": an http.ServeMux redirects those to other topics.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cache-Control", "no-store")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	if h.allowPage(w, r) {
		return
	}
	if r.ContentLength != 0 {
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(h.limits.Body))
	}
	if err := h.dispatch(w, r); err != nil {
		h.fail(w, r, err)
	}
}

func (h *Handler) dispatch(w http.ResponseWriter, r *http.Request) error {
	if err := h.checkSite(r); err != nil {
		return err
	}
	var allowed []string
	for _, route := range h.routes {
		if !route.matches(r) {
			continue
		}
		if r.Method != route.Method && (r.Method != http.MethodHead || route.Method != http.MethodGet) {
			allowed = append(allowed, route.Method)
			continue
		}
		if !route.Public {
			if _, err := h.authorize(r); err != nil {
				return err
			}
		}
		route.Handler.ServeHTTP(w, r)
		return nil
	}
	if allowed == nil {
		return refuse(http.StatusNotFound, "no such route: the API has POST /v1/topics/{topic}, POST /v1/batch, GET /v1/messages, /v1/kv and GET /v1/status")
	}
	w.Header().Set("Allow", strings.Join(allowed, ", "))
	return refuse(http.StatusMethodNotAllowed, "this route takes %s", strings.Join(allowed, " or "))
}

// member returns the peer, unless it is down.
func (h *Handler) member() (*actors.Peer, error) {
	if peer := h.peer.Load(); peer != nil {
		return peer, nil
	}
	return nil, refuse(http.StatusServiceUnavailable, "this member is down: try another")
}

func (h *Handler) status(w http.ResponseWriter, _ *http.Request) error {
	peer, err := h.member()
	if err != nil {
		return err
	}
	return reply(w, peer.Status())
}

type health struct {
	Status string `json:"status"`
}

func (h *Handler) alive(w http.ResponseWriter, r *http.Request) error {
	peer, err := h.member()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(r.Context(), healthTimeout, fmt.Errorf("no answer within %v", healthTimeout))
	defer cancel()
	if err := peer.Health(ctx); err != nil {
		return h.unwell(r, "not healthy", err.Error())
	}
	return reply(w, health{"ok"})
}

func (h *Handler) ready(w http.ResponseWriter, r *http.Request) error {
	peer, err := h.member()
	if err != nil {
		return err
	}
	status := peer.Status()
	switch {
	case status.Ready:
		return reply(w, health{"ok"})
	case status.CanBroadcast:
		return h.unwell(r, "not ready (can broadcast, but is not up to date)", status.Reason)
	case status.Current:
		return h.unwell(r, "not ready (is up to date, but cannot broadcast)", status.Reason)
	}
	return h.unwell(r, "not ready (cannot broadcast, and is not up to date)", status.Reason)
}

// unwell keeps from strangers the reason, which may name members and files.
func (h *Handler) unwell(r *http.Request, verdict, reason string) error {
	if _, err := h.authorize(r); err != nil {
		reason = "ask with the token to learn why"
	}
	return refuse(http.StatusServiceUnavailable, "%s: %s", verdict, reason)
}
