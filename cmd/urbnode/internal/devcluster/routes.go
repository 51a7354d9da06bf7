package devcluster

import (
	"errors"
	"net/http"
	"slices"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/httpapi"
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
	routes := []httpapi.Route{{Method: http.MethodGet, Path: "/dev/members", Handle: c.list}}
	for _, action := range []Action{Crash, Restart, Partition, Heal, Scramble} {
		routes = append(routes, httpapi.Route{
			Method: http.MethodPost,
			Path:   "/dev/" + string(action) + "/{member}",
			Handle: func(w http.ResponseWriter, r *http.Request) error { return c.act(w, r, action) },
		})
	}
	return routes
}

func (c *Cluster) list(w http.ResponseWriter, _ *http.Request) error {
	views := make([]memberView, len(c.Members))
	for i, m := range c.Members {
		views[i] = m.view()
	}
	return httpapi.Reply(w, views)
}

func (c *Cluster) act(w http.ResponseWriter, r *http.Request, action Action) error {
	name := r.PathValue("member")
	i := slices.IndexFunc(c.Members, func(m *Member) bool { return m.Name == name })
	if i < 0 {
		return httpapi.Errorf(http.StatusNotFound, "no member %.64q: GET /dev/members lists them", name)
	}
	err := c.Members[i].Do(r.Context(), action)
	if errors.Is(err, ErrWrongState) {
		return httpapi.Errorf(http.StatusConflict, "%w", err)
	}
	if err != nil {
		return err
	}
	return httpapi.Reply(w, c.Members[i].view())
}
