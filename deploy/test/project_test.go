//go:build linux && containers

package test

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
)

func unique() string { return "urbcast-test-" + strings.ToLower(rand.Text()[:8]) }

func docker(t *testing.T, args ...string) string {
	t.Helper()
	return run(t, nil, "docker", args...)
}

func buildImage(t *testing.T, source string) (tag string) {
	t.Helper()
	tag = unique()
	run(t, nil, "../image", tag, source)
	t.Cleanup(func() { _, _ = try(nil, "docker", "rmi", tag) })
	return tag
}

// project is a Compose project of the test's own.
type project struct {
	t       *testing.T
	name    string
	env     []string
	members map[string]endpoint
}

func newProject(t *testing.T, env ...string) *project {
	p := &project{t: t, name: unique(), members: map[string]endpoint{}}
	p.env = append(env, "COMPOSE_PROJECT_NAME="+p.name, fmt.Sprint("URBCAST_PATIENCE=", patience.Seconds()))
	t.Cleanup(func() {
		if t.Failed() {
			logs, err := try(p.env, "../compose/compose", "logs", "--no-color", "--tail", "60")
			t.Log(logs, err)
		}
		p.compose("down", "--volumes", "--timeout", "1")
	})
	return p
}

// publish gives a member a port on loopback.
func (p *project) publish(member, token string) (port string) {
	if _, ok := p.members[member]; !ok {
		p.members[member] = endpoint{freeAddr(p.t), token}
	}
	_, port, _ = net.SplitHostPort(p.members[member].addr)
	return port
}

func (p *project) compose(args ...string) {
	p.t.Helper()
	run(p.t, p.env, "../compose/compose", args...)
}

func (p *project) network() string { return p.name + "_default" }

func (p *project) container(member string) string {
	p.t.Helper()
	return docker(p.t, "ps", "--all", "--quiet", "--no-trunc",
		"--filter", "label=com.docker.compose.project="+p.name, "--filter", "label=com.docker.compose.service="+member)
}

func (p *project) inspect(member, format string) string {
	p.t.Helper()
	return docker(p.t, "inspect", "--format", format, p.container(member))
}

// visitor runs one more container on the project's network, until remove is called.
func (p *project) visitor(args ...string) (id string, remove func()) {
	p.t.Helper()
	id = docker(p.t, append([]string{"run", "--detach", "--no-healthcheck", "--dns", "127.0.0.1", "--network", p.network()}, args...)...)
	remove = func() { _, _ = try(nil, "docker", "rm", "--force", "--volumes", id) }
	p.t.Cleanup(remove)
	return id, remove
}

// status is the part of a member's status that these tests read.
type status struct {
	ChangeSafe bool `json:"change_safe"`
	Members    []memberStatus
}

type memberStatus struct {
	Name, Problem string
	Linked        bool
}

func (s status) of(name string) memberStatus {
	if i := slices.IndexFunc(s.Members, func(m memberStatus) bool { return m.Name == name }); i >= 0 {
		return s.Members[i]
	}
	return memberStatus{}
}

func (p *project) awaitStatus(member, what string, ok func(status) bool) {
	p.t.Helper()
	await(p.t, member+" "+what, func() error {
		var s status
		reply, err := p.members[member].expect(http.StatusOK, http.MethodGet, "/v1/status", "")
		if err == nil && (json.Unmarshal([]byte(reply), &s) != nil || !ok(s)) {
			err = fmt.Errorf("its status is %s", reply)
		}
		return err
	})
}
