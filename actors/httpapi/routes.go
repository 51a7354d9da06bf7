package httpapi

import (
	"net/http"
	"strings"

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
	// Handle either writes a reply or returns an error, which becomes a JSON
	// reply: a 500, unless Errorf made it.
	Handle func(http.ResponseWriter, *http.Request) error
}

func (s *Server) apiRoutes() []Route {
	return []Route{
		{Method: http.MethodPost, Path: topicsPath + "{topic}", Handle: s.publish},
		{Method: http.MethodPost, Path: "/v1/batch", Handle: s.publishBatch},
		{Method: http.MethodGet, Path: "/v1/messages", Handle: s.subscribe},
		{Method: http.MethodGet, Path: "/v1/status", Handle: s.status},
		{Method: http.MethodGet, Path: "/healthz", Public: true, Handle: s.alive},
		{Method: http.MethodGet, Path: "/readyz", Public: true, Handle: s.ready},
	}
}

// Routes lists what the server answers.
func (s *Server) Routes() []Route { return s.routes }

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

// route stands in for http.ServeMux, which would redirect topics such as "a//b"
// and "a/../b" to other topics, and answer 404 and 405 in plain text.
func (s *Server) route(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cache-Control", "no-store")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	if err := s.dispatch(w, r); err != nil {
		s.fail(w, r, err)
	}
}

func (s *Server) dispatch(w http.ResponseWriter, r *http.Request) error {
	if err := s.checkSite(r); err != nil {
		return err
	}
	var allowed []string
	for _, route := range s.routes {
		if !route.matches(r) {
			continue
		}
		if r.Method != route.Method && (r.Method != http.MethodHead || route.Method != http.MethodGet) {
			allowed = append(allowed, route.Method)
			continue
		}
		if !route.Public {
			if err := s.authorize(r); err != nil {
				return err
			}
		}
		return route.Handle(w, r)
	}
	if allowed == nil {
		return Errorf(http.StatusNotFound, "no such route: the API has POST /v1/topics/{topic}, POST /v1/batch, GET /v1/messages and GET /v1/status")
	}
	w.Header().Set("Allow", strings.Join(allowed, ", "))
	return Errorf(http.StatusMethodNotAllowed, "this route takes %s", strings.Join(allowed, " or "))
}

// member returns the peer, unless it is down.
func (s *Server) member() (*actors.Peer, error) {
	if peer := s.peer(); peer != nil {
		return peer, nil
	}
	return nil, Errorf(http.StatusServiceUnavailable, "this member is down: try another")
}

func (s *Server) status(w http.ResponseWriter, _ *http.Request) error {
	peer, err := s.member()
	if err != nil {
		return err
	}
	return Reply(w, peer.Status())
}

type health struct {
	Status string `json:"status"`
}

func (s *Server) alive(w http.ResponseWriter, _ *http.Request) error {
	if _, err := s.member(); err != nil {
		return err
	}
	return Reply(w, health{"ok"})
}

func (s *Server) ready(w http.ResponseWriter, r *http.Request) error {
	peer, err := s.member()
	if err != nil {
		return err
	}
	status := peer.Status()
	switch {
	case status.Ready:
		return Reply(w, health{"ok"})
	case s.authorize(r) != nil: // the reason names members
		return Errorf(http.StatusServiceUnavailable, "not ready: ask with the token to learn why")
	default:
		return Errorf(http.StatusServiceUnavailable, "not ready: %s", status.Reason)
	}
}
