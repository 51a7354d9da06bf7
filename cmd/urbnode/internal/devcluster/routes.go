package devcluster

import (
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/httpapi"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/httpserver"
)

// memberView is a member as the dashboard sees it. The status is the member's
// own, so that any dashboard shows the repairs of all.
type memberView struct {
	Name   string         `json:"name"`
	URL    string         `json:"url"`
	State  State          `json:"state"`
	Status *actors.Status `json:"status,omitempty"`
}

func (m *Member) view() memberView {
	v := memberView{Name: m.Name, URL: m.URL, State: m.State()}
	if peer := m.Peer(); peer != nil {
		v.Status = new(peer.Status())
	}
	return v
}

func (c *Cluster) routes() []httpapi.Route {
	routes := []httpapi.Route{{Method: http.MethodGet, Path: "/dev/members", Handler: http.HandlerFunc(c.list)}}
	for _, action := range []Action{Crash, Restart, Partition, Heal, Scramble} {
		routes = append(routes, httpapi.Route{
			Method:  http.MethodPost,
			Path:    "/dev/" + string(action) + "/{member}",
			Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { c.act(w, r, action) }),
		})
	}
	return routes
}

func (c *Cluster) list(w http.ResponseWriter, _ *http.Request) {
	views := make([]memberView, len(c.Members))
	for i, m := range c.Members {
		views[i] = m.view()
	}
	httpserver.Reply(w, http.StatusOK, views)
}

func (c *Cluster) act(w http.ResponseWriter, r *http.Request, action Action) {
	name := r.PathValue("member")
	i := slices.IndexFunc(c.Members, func(m *Member) bool { return m.Name == name })
	if i < 0 {
		httpserver.Fail(w, http.StatusNotFound, fmt.Sprintf("no member %.64q: GET /dev/members lists them", name))
		return
	}
	switch err := c.Members[i].Do(r.Context(), action); {
	case errors.Is(err, ErrWrongState):
		httpserver.Fail(w, http.StatusConflict, err.Error())
	case err != nil:
		httpserver.Fail(w, http.StatusInternalServerError, err.Error())
	default:
		httpserver.Reply(w, http.StatusOK, c.Members[i].view())
	}
}
