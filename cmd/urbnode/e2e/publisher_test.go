//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/urbcast/urbcast/internal/promises"
)

// fileLines is the length of a whole file.
const fileLines = 21000

// text returns the next n lines of the sources. They are numbered, as by
// "cat -n", so that no two are alike.
func (c *cluster) text(n int) []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	lines := make([]string, n)
	for i := range lines {
		c.lines++
		lines[i] = strconv.Itoa(c.lines) + "\t" + sources[c.lines%len(sources)]
	}
	return lines
}

// longText returns n lines of a size each.
func (c *cluster) longText(n, size int) []string {
	lines := c.text(n)
	for i, line := range lines {
		lines[i] = strings.ToValidUTF8(strings.Repeat(line, size/len(line)+1)[:size], "")
	}
	return lines
}

// drawn returns the number of the last line handed out.
func (c *cluster) drawn() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.lines
}

func lineNumber(line string) int {
	digits, _, _ := strings.Cut(line, "\t")
	number, _ := strconv.Atoi(digits)
	return number
}

func (m *member) newPublication() *promises.Publication {
	m.c.mu.Lock()
	defer m.c.mu.Unlock()
	p := &promises.Publication{Origin: m.name, Topic: fmt.Sprintf("%s/%d", m.name, len(m.c.publications))}
	m.c.publications = append(m.c.publications, p)
	return p
}

// publisher is an "urbnode pub" that reads its standard input.
type publisher struct {
	*promises.Publication
	process *process
	pouring sync.WaitGroup
}

func (m *member) tryPub(timeout time.Duration) (p *publisher, err error) {
	p = &publisher{Publication: m.newPublication()}
	args := []string{"pub", p.Topic, "--node", m.url(), "--timeout", timeout.String()}
	if m.clients == "" { // the release's pub never retries
		args = append(args, "--retry", "0")
	}
	p.process, err = m.spawn(nil, args...)
	return p, err
}

func (m *member) pub() *publisher {
	m.t.Helper()
	p, err := m.tryPub(patience)
	must(m.t, err)
	return p
}

// write ignores a broken pipe: end says how far the publisher got.
func (p *publisher) write(lines []string) {
	p.Payloads = append(p.Payloads, lines...)
	_, _ = io.WriteString(p.process.stdin, strings.Join(lines, "\n")+"\n")
}

// pour writes in the background, fast, but in parts, so that acknowledgments
// come all along.
func (p *publisher) pour(lines []string) *publisher {
	p.pouring.Go(func() {
		for part := range slices.Chunk(lines, 100) {
			p.write(part)
			time.Sleep(5 * time.Millisecond)
		}
	})
	return p
}

var progress = regexp.MustCompile(`(\d+) acknowledged; (?:the next (\d+) may still be delivered|no other was accepted)`)

// end writes the last lines, and records what the publisher says of them all.
// It returns the publisher's complaint, if any.
func (p *publisher) end(last ...string) error {
	p.pouring.Wait()
	p.write(last)
	_ = p.process.stdin.Close()
	code := p.process.wait()
	if code == 0 {
		p.Acknowledged = len(p.Payloads)
		return nil
	}
	complaint := p.process.stderr.String()
	if counts := progress.FindStringSubmatch(complaint); counts != nil {
		p.Acknowledged, _ = strconv.Atoi(counts[1])
		p.Unknown, _ = strconv.Atoi(counts[2])
	} else if p.process.t.Context().Err() == nil {
		p.process.t.Errorf("pub exits with %d, and does not say how far it got: %s", code, complaint)
	}
	return fmt.Errorf("pub on %s: %s", p.Origin, complaint)
}

// rest returns the lines that were not accepted, and so are safe to send again.
func (p *publisher) rest() []string { return p.Payloads[p.Acknowledged+p.Unknown:] }

// send publishes lines that must all be acknowledged.
func (m *member) send(lines []string) {
	m.t.Helper()
	must(m.t, m.pub().end(lines...))
}

// publish sends n new lines from each member, all at once.
func publish(n int, members ...*member) {
	members[0].t.Helper()
	var publishers []*publisher
	for _, m := range members {
		publishers = append(publishers, m.pub().pour(m.c.text(n)))
	}
	for _, p := range publishers {
		must(members[0].t, p.end())
	}
}

// post publishes one line over HTTP, and records what the status code promises.
func (m *member) post(line string, timeout time.Duration) (code int, reply string) {
	m.t.Helper()
	p := m.newPublication()
	p.Payloads = []string{line}
	code, reply = m.request(http.MethodPost, fmt.Sprintf("/v1/topics/%s?timeout=%v", p.Topic, timeout), line)
	switch code {
	case http.StatusOK:
		p.Acknowledged, p.IDs = 1, make([]promises.ID, 1)
		must(m.t, json.Unmarshal([]byte(reply), &p.IDs[0]))
	case http.StatusGatewayTimeout:
		p.Unknown = 1
	}
	return code, reply
}

func (m *member) mustPost(line string) {
	m.t.Helper()
	if code, reply := m.post(line, patience/2); code != http.StatusOK {
		m.t.Fatalf("%s answers %d: %s", m.name, code, reply)
	}
}

// awaitRefusal waits until the member is not ready, and then demands a 503.
func (m *member) awaitRefusal() (reply string) {
	m.t.Helper()
	await(m.t, m.name+" is not ready", func() error {
		if code, reply := m.request(http.MethodGet, "/readyz", ""); code != http.StatusServiceUnavailable {
			return fmt.Errorf("/readyz answers %d: %s", code, reply)
		}
		return nil
	})
	code, reply := m.post(m.c.text(1)[0], 300*time.Millisecond)
	if code != http.StatusServiceUnavailable {
		m.t.Fatalf("%s answers %d, not 503: %s", m.name, code, reply)
	}
	return reply
}
