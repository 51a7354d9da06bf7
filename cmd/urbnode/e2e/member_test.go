//go:build linux

package e2e

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/urbcast/urbcast/actors"
)

// member is one "urbnode run", across its restarts.
type member struct {
	host
	c          *cluster
	name, dir  string
	addr, http string
	flags      []string
	runs       []*process
	// program, if set, is another urbnode that its next start runs.
	program string
	// live follows the member from its first start on.
	live *subscriber
}

func (m *member) url() string        { return "http://" + m.http }
func (m *member) configFile() string { return filepath.Join(m.c.dir, m.name+".toml") }
func (m *member) process() *process  { return m.runs[len(m.runs)-1] }

// log returns the log of the latest run.
func (m *member) log() string { return m.process().stderr.String() }

// list writes a member list to the member's config file.
func (m *member) list(members ...*member) {
	m.t.Helper()
	var entries []string
	for _, other := range members {
		entries = append(entries, fmt.Sprintf("%q", other.name+"="+other.addr))
	}
	must(m.t, os.WriteFile(m.configFile(), fmt.Appendf(nil, "members = [%s]\n", strings.Join(entries, ", ")), 0o600))
}

func (m *member) arguments() []string {
	return slices.Concat([]string{"run", "--name", m.name, "--config", m.configFile(), "--data", m.dir, "--http", m.http}, m.flags)
}

// start returns once the members answer, which is before they are ready.
func start(members ...*member) {
	members[0].t.Helper()
	for _, m := range members {
		p, err := m.spawnProgram(cmp.Or(m.program, urbnode), nil, m.arguments()...)
		must(m.t, err)
		m.runs = append(m.runs, p)
	}
	for _, m := range members {
		m.awaitLog("serving HTTP")
		if m.live == nil {
			m.live = m.follow("--node", m.url(), "--from", "start")
			// A subscriber gives up if its first attempt fails.
			m.await("has its subscriber", func(s actors.Status) bool { return s.Subscribers > 0 })
		}
	}
}

// kill ends the members at once, with no warning.
func kill(members ...*member) {
	members[0].t.Helper()
	for _, m := range members {
		m.process().signal(syscall.SIGKILL)
	}
	for _, m := range members {
		m.process().wait()
	}
}

// freeze returns once SIGSTOP has stopped every thread of the members. Their
// connections stay open, so the others take a while to notice.
func freeze(members ...*member) {
	members[0].t.Helper()
	for _, m := range members {
		m.process().signal(syscall.SIGSTOP)
		await(m.t, m.name+" is stopped", func() error {
			threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/stat", m.process().cmd.Process.Pid))
			for _, thread := range threads {
				if stat, _ := os.ReadFile(thread); !strings.Contains(string(stat), ") T ") {
					return fmt.Errorf("a thread runs: %s", stat)
				}
			}
			return err
		})
	}
}

// stop ends the member as a service manager would.
func (m *member) stop() {
	m.t.Helper()
	m.process().signal(syscall.SIGTERM)
	if code := m.process().wait(); code != 0 {
		m.t.Fatalf("%s exits with %d on SIGTERM", m.name, code)
	}
}

// reload sends SIGHUP, and returns the line in which the member answers.
func (m *member) reload() (answer string, refused bool) {
	m.t.Helper()
	before := len(m.log())
	m.process().signal(syscall.SIGHUP)
	await(m.t, m.name+" answers SIGHUP", func() error {
		for answer = range strings.Lines(m.log()[before:]) {
			if refused = strings.Contains(answer, "reload refused"); refused || strings.Contains(answer, "msg=reloaded") {
				return nil
			}
		}
		return errors.New("its log has no answer")
	})
	return answer, refused
}

func (m *member) mustReload() {
	m.t.Helper()
	if answer, refused := m.reload(); refused {
		m.t.Fatalf("%s: %s", m.name, answer)
	}
}

func (m *member) mustRun() {
	m.t.Helper()
	if !m.process().running() {
		m.t.Fatalf("%s has ended: %v", m.name, m.process().cmd.ProcessState)
	}
}

func (m *member) awaitLog(text string) {
	m.t.Helper()
	await(m.t, fmt.Sprintf("%s logs %q", m.name, text), func() error {
		m.mustRun()
		if !strings.Contains(m.log(), text) {
			return errors.New("it has not")
		}
		return nil
	})
}

// request makes an HTTP request of a member that is not in a namespace.
func (m *member) request(method, path, body string) (code int, reply string) {
	m.t.Helper()
	req, err := http.NewRequestWithContext(m.t.Context(), method, m.url()+path, strings.NewReader(body))
	must(m.t, err)
	client := http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}
	resp, err := client.Do(req)
	must(m.t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	must(m.t, err)
	return resp.StatusCode, string(text)
}

func (m *member) status() (s actors.Status) {
	m.t.Helper()
	m.mustRun()
	var text string
	if m.namespace == "" {
		_, text = m.request(http.MethodGet, "/v1/status", "")
	} else {
		text = m.output("status", "--json", "--node", m.url())
	}
	if err := json.Unmarshal([]byte(text), &s); err != nil || s.Name != m.name {
		m.t.Fatalf("the status of %s: %v\n%s", m.name, err, text)
	}
	return s
}

// await returns the first status that satisfies ok.
func (m *member) await(what string, ok func(actors.Status) bool) (s actors.Status) {
	m.t.Helper()
	await(m.t, m.name+" "+what, func() error {
		if s = m.status(); !ok(s) {
			return fmt.Errorf("its status is %+v", s)
		}
		return nil
	})
	return s
}

func about(s actors.Status, m *member) actors.MemberStatus {
	for _, other := range s.Members {
		if other.Name == m.name {
			return other
		}
	}
	return actors.MemberStatus{}
}

// awaitLinked waits until the members are ready, and hear and trust each other.
func awaitLinked(members ...*member) {
	members[0].t.Helper()
	for _, m := range members {
		m.await("is ready and linked", func(s actors.Status) bool {
			return s.Ready && !slices.ContainsFunc(members, func(other *member) bool {
				seen := about(s, other)
				return !seen.Linked || !seen.Trusted
			})
		})
	}
}

// stored returns how many messages "urbnode check" finds in a sound directory.
func (m *member) stored() (messages int) {
	m.t.Helper()
	_, err := fmt.Sscanf(m.output("check", m.dir), "ok: %d messages", &messages)
	must(m.t, err)
	return messages
}
