//go:build linux && containers

package test

import (
	"bufio"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/urbcast/urbcast/internal/promises"
)

// load has a publisher and a subscriber on each member, and keeps all that they
// send and see for the history checker.
type load struct {
	t       *testing.T
	members map[string]endpoint
	stop    func()       // ends the publishers
	size    atomic.Int64 // of a payload

	mu           sync.Mutex
	publications []*promises.Publication
	acknowledged map[string]int // batches, by origin
	seen         map[string][]promises.Event
}

const (
	batchSize    = 16
	smallPayload = 200
)

func startLoad(t *testing.T, members map[string]endpoint) *load {
	l := &load{t: t, members: members, acknowledged: map[string]int{}, seen: map[string][]promises.Event{}}
	l.size.Store(smallPayload)
	var publishers, subscribers sync.WaitGroup
	publishing, stop := context.WithCancel(t.Context())
	l.stop = func() { stop(); publishers.Wait() }
	for name := range members {
		publishers.Go(func() {
			for ; publishing.Err() == nil; time.Sleep(50 * time.Millisecond) {
				l.publish(name)
			}
		})
		subscribers.Go(func() {
			for cursor := "start"; t.Context().Err() == nil; time.Sleep(100 * time.Millisecond) {
				_ = readEvents(t.Context(), members[name], "from="+cursor, func(e promises.Event, after string) {
					l.mu.Lock()
					defer l.mu.Unlock()
					l.seen[name], cursor = append(l.seen[name], e), after
				})
			}
		})
	}
	t.Cleanup(func() { l.stop(); subscribers.Wait() })
	return l
}

// digest stands in for a large payload, to spare memory.
func digest(payload string) string {
	if len(payload) <= 2*smallPayload {
		return payload
	}
	return fmt.Sprintf("%x", sha256.Sum256([]byte(payload)))
}

// publish sends one batch, and notes what the reply promises.
func (l *load) publish(origin string) {
	l.mu.Lock()
	p := &promises.Publication{Origin: origin, Topic: fmt.Sprint("load/", len(l.publications))}
	l.publications = append(l.publications, p)
	l.mu.Unlock()
	var body strings.Builder
	for i := range batchSize {
		payload := fmt.Sprint(i, strings.Repeat("x", int(l.size.Load())))
		p.Payloads = append(p.Payloads, digest(payload))
		body.WriteString(`{"topic":"` + p.Topic + `","data":"` + payload + "\"}\n")
	}

	code, reply, err := l.members[origin].request(http.MethodPost, "/v1/batch?timeout=3s", body.String())
	var counts struct{ Acknowledged, Accepted int }
	switch {
	case err != nil:
		p.Unknown = batchSize
	case code == http.StatusOK:
		p.Acknowledged = batchSize
		l.mu.Lock()
		defer l.mu.Unlock()
		l.acknowledged[origin]++
	case code == http.StatusGatewayTimeout && json.Unmarshal([]byte(reply), &counts) == nil:
		p.Acknowledged, p.Unknown = counts.Acknowledged, counts.Accepted-counts.Acknowledged
	case code != http.StatusServiceUnavailable:
		l.t.Errorf("%s answers %d: %s", origin, code, reply)
	}
}

func readEvents(ctx context.Context, member endpoint, query string, each func(e promises.Event, cursor string)) error {
	resp, err := member.open(ctx, http.MethodGet, "/v1/messages?"+query, "")
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("subscribing gives %s", resp.Status)
	}
	for lines := json.NewDecoder(bufio.NewReader(resp.Body)); lines.More(); {
		var e struct {
			promises.Event
			Cursor string `json:"cursor"`
		}
		if err := lines.Decode(&e); err != nil {
			return err
		}
		e.Data = digest(e.Data)
		each(e.Event, e.Cursor)
	}
	return nil
}

// awaitFlow waits until each origin has had so many more batches acknowledged.
func (l *load) awaitFlow(batches int, origins ...string) {
	l.t.Helper()
	count := func(origin string) int {
		l.mu.Lock()
		defer l.mu.Unlock()
		return l.acknowledged[origin]
	}
	want := map[string]int{}
	for _, origin := range origins {
		want[origin] = count(origin) + batches
	}
	for _, origin := range origins {
		await(l.t, origin+" acknowledges", func() error {
			if got := count(origin); got < want[origin] {
				return fmt.Errorf("it is at batch %d of %d", got, want[origin])
			}
			return nil
		})
	}
}

// judge ends the load, waits until all have read as much, and checks the history
// that the subscribers saw and that each member holds.
func (l *load) judge() {
	l.t.Helper()
	l.stop()
	var h promises.History
	acknowledged := 0
	for _, p := range l.publications {
		h.Publications, acknowledged = append(h.Publications, *p), acknowledged+p.Acknowledged
	}
	await(l.t, "all have read as much", func() error {
		h.Readings = nil
		for name, member := range l.members {
			stored := promises.Reading{Name: "the history of " + name, Complete: true}
			if err := readEvents(l.t.Context(), member, "from=start&follow=false", func(e promises.Event, _ string) { stored.Events = append(stored.Events, e) }); err != nil {
				return err
			}
			l.mu.Lock()
			h.Readings = append(h.Readings, stored, promises.Reading{Name: "the subscriber on " + name, Events: l.seen[name], Complete: true})
			l.mu.Unlock()
		}
		for _, r := range h.Readings {
			if first := h.Readings[0]; len(r.Events) != len(first.Events) || len(r.Events) < acknowledged {
				return fmt.Errorf("%d were acknowledged; %s has %d events, and %s has %d", acknowledged, first.Name, len(first.Events), r.Name, len(r.Events))
			}
		}
		return nil
	})
	for _, violation := range promises.Check(h) {
		l.t.Error(violation)
	}
	l.t.Logf("judged %d messages, of which %d were acknowledged", len(h.Readings[0].Events), acknowledged)
}
