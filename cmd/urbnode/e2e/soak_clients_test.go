//go:build linux

package e2e

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/promises"
)

// mostLag keeps a live subscriber within the history, so that it may have no gap.
const mostLag = gibibyte / 2

// soakClients are a publisher, a live subscriber and a replaying one for each
// member. A payload follows from its number, so they check every byte and yet
// record only that number.
type soakClients struct {
	t               *testing.T
	http            http.Client
	letters         []byte
	of              map[*member]*memberClients
	drawn           atomic.Int64
	published, read atomic.Int64 // bytes

	stopPublishing, stopReading func()

	mu      sync.Mutex
	slowest time.Duration
}

type memberClients struct {
	faults       atomic.Int64 // counts their beginnings and ends, so it is odd during one
	acknowledged atomic.Int64
	live         soakReader
	replays      []promises.Reading
}

// undisturbed returns a function that says whether no fault has touched the member since.
func (c *memberClients) undisturbed() func() bool {
	before := c.faults.Load()
	return func() bool { return before%2 == 0 && c.faults.Load() == before }
}

func startSoakClients(cl *cluster) *soakClients {
	s := &soakClients{t: cl.t, of: map[*member]*memberClients{}, letters: make([]byte, 2*actors.MaxPayload)}
	s.http.Transport = &http.Transport{MaxIdleConnsPerHost: 3}
	r := rand.New(rand.NewPCG(1, 1))
	for i := range s.letters {
		s.letters[i] = byte('a' + r.IntN(26))
	}
	for _, m := range cl.members {
		s.of[m] = &memberClients{}
	}
	forEach := func(clients ...func(context.Context, *member)) (stop func()) {
		var running sync.WaitGroup
		ctx, cancel := context.WithCancel(s.t.Context())
		for _, m := range cl.members {
			for _, client := range clients {
				running.Go(func() {
					for client(ctx, m); ctx.Err() == nil; client(ctx, m) {
						time.Sleep(100 * time.Millisecond)
					}
				})
			}
		}
		stop = func() { cancel(); running.Wait() }
		s.t.Cleanup(stop)
		return stop
	}
	s.stopPublishing, s.stopReading = forEach(s.publish), forEach(s.follow, s.replay)
	return s
}

// filler is what follows a message's number and a space: from 100 bytes to nearly 1 MiB.
func (s *soakClients) filler(number int) []byte {
	sizes := [...]int{actors.MaxPayload - 20, 100, 300 << 10, 2000, actors.MaxPayload - 20, 20 << 10, 600 << 10}
	return s.letters[number%actors.MaxPayload:][:sizes[number%len(sizes)]]
}

func pauseWhile(ctx context.Context, condition func() bool) {
	for ctx.Err() == nil && condition() {
		time.Sleep(20 * time.Millisecond)
	}
}

func (s *soakClients) subscriberLags() bool {
	for _, c := range s.of {
		if s.published.Load()-c.live.bytes.Load() > mostLag {
			return true
		}
	}
	return false
}

// publish makes one publication, which ends with the first message that fails.
func (s *soakClients) publish(ctx context.Context, m *member) {
	p, c := m.newPublication(), s.of[m]
	var body []byte
	for pauseWhile(ctx, s.subscriberLags); ctx.Err() == nil; pauseWhile(ctx, s.subscriberLags) {
		number := int(s.drawn.Add(1))
		p.Payloads = append(p.Payloads, strconv.Itoa(number))
		body = append(fmt.Appendf(body[:0], "%d ", number), s.filler(number)...)
		began, undisturbed := time.Now(), c.undisturbed()
		code, reply, err := s.post(fmt.Sprintf("%s/v1/topics/%s?timeout=%v", m.url(), p.Topic, patience/2), body)
		var id promises.ID
		var failure *net.OpError
		switch {
		case code == http.StatusOK && json.Unmarshal(reply, &id) == nil:
			p.Acknowledged, p.IDs = p.Acknowledged+1, append(p.IDs, id)
			c.acknowledged.Add(1)
			s.published.Add(int64(len(body)))
			if undisturbed() {
				s.mu.Lock()
				s.slowest = max(s.slowest, time.Since(began))
				s.mu.Unlock()
			}
			continue
		case code == http.StatusServiceUnavailable, errors.As(err, &failure) && failure.Op == "dial":
		default:
			p.Unknown = 1
			if code != 0 && undisturbed() || errors.Is(err, context.DeadlineExceeded) {
				s.t.Errorf("%s stalls or fails after %v: %d %s %v", m.name, time.Since(began), code, reply, err)
			}
		}
		return
	}
}

func (s *soakClients) post(target string, body []byte) (code int, reply []byte, err error) {
	ctx, cancel := context.WithTimeout(s.t.Context(), patience)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, target, bytes.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	req.GetBody = nil // or net/http may send it twice
	resp, err := s.http.Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	if reply, err = io.ReadAll(resp.Body); err != nil {
		return 0, nil, err
	}
	return resp.StatusCode, reply, nil
}

// follow goes on from its cursor until the connection breaks.
func (s *soakClients) follow(ctx context.Context, m *member) {
	live, from := &s.of[m].live, "start"
	if live.cursor != "" {
		from = url.QueryEscape(live.cursor)
	}
	_ = s.subscribe(ctx, m, "from="+from, live, func() {})
}

// replay reads from the start, but in all no more than has been published, which
// leaves the processors to the members.
func (s *soakClients) replay(ctx context.Context, m *member) {
	c, r := s.of[m], &soakReader{}
	from := s.published.Load()
	_ = s.subscribe(ctx, m, "from=start&follow=false", r, func() {
		pauseWhile(ctx, func() bool { return r.bytes.Load() > s.published.Load()-from })
	})
	if len(r.events) > 0 {
		c.replays = append(c.replays, promises.Reading{Name: fmt.Sprintf("replay %d of %s", len(c.replays)+1, m.name), Events: r.events, MayGap: true})
	}
}

// soakReader is what one subscriber has seen.
type soakReader struct {
	bytes  atomic.Int64
	cursor string

	mu     sync.Mutex
	events []promises.Event
	at     positions
}

func (r *soakReader) reached(want positions) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for stream, seq := range want {
		if r.at[stream] < seq {
			return fmt.Errorf("a subscriber is at %d of %d in %v", r.at[stream], seq, stream)
		}
	}
	return nil
}

func (s *soakClients) subscribe(ctx context.Context, m *member, query string, into *soakReader, pace func()) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, m.url()+"/v1/messages?"+query, nil)
	if err != nil {
		return err
	}
	resp, err := s.http.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answers %s", m.name, resp.Status)
	}
	for lines := bufio.NewReaderSize(resp.Body, 2*actors.MaxPayload); ; pace() {
		line, err := lines.ReadSlice('\n')
		if errors.Is(err, io.EOF) && len(line) == 0 {
			return nil
		} else if err != nil {
			return err
		}
		if len(bytes.TrimSpace(line)) > 0 {
			s.note(into, line)
		}
	}
}

// note takes the filler out of a line before it decodes it. One that is not as
// it was sent stays in, and the checker finds a message that no one sent.
func (s *soakClients) note(r *soakReader, line []byte) {
	size := 0
	if head, data, ok := bytes.Cut(line, []byte(`"data":"`)); ok {
		digits, rest, _ := bytes.Cut(data, []byte(" "))
		number, _ := strconv.ParseUint(string(digits), 10, 31)
		tail, intact := bytes.CutPrefix(rest, s.filler(int(number)))
		if size = len(data) - len(tail); intact && bytes.HasPrefix(tail, []byte(`"`)) {
			line = fmt.Appendf(nil, `%s"data":"%s%s`, head, digits, tail)
		}
	}
	var e struct {
		promises.Event
		Cursor string `json:"cursor"`
	}
	if err := json.Unmarshal(line, &e); err != nil || e.Cursor == "" {
		s.t.Errorf("a subscriber got %.200q: %v", line, err)
	}
	e.Data = strings.Clone(e.Data[:min(len(e.Data), 60)])
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.at == nil {
		r.at = positions{}
	}
	r.events, r.cursor = append(r.events, e.Event), e.Cursor
	_, r.at[e.Stream] = e.Span()
	r.bytes.Add(int64(size))
	s.read.Add(int64(size))
}
