//go:build linux

package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/urbcast/urbcast/internal/promises"
)

// transcript parses the output of "urbnode sub --json" as it comes.
type transcript struct {
	t *testing.T

	mu       sync.Mutex
	partial  []byte
	events   []promises.Event
	cursor   string
	at       positions
	messages map[string]int // by origin
}

func newTranscript(t *testing.T) *transcript {
	return &transcript{t: t, at: positions{}, messages: map[string]int{}}
}

func (s *transcript) Write(b []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.partial = append(s.partial, b...)
	whole := bytes.LastIndexByte(s.partial, '\n') + 1
	for line := range bytes.Lines(s.partial[:whole]) {
		var e struct {
			promises.Event
			Cursor string `json:"cursor"`
		}
		if err := json.Unmarshal(line, &e); err != nil || e.Cursor == "" {
			s.t.Errorf("sub printed %.200q: %v", line, err)
		}
		s.events, s.cursor = append(s.events, e.Event), e.Cursor
		_, s.at[e.Stream] = e.Span()
		if e.Type == promises.Message {
			s.messages[e.Origin]++
		}
	}
	s.partial = slices.Delete(s.partial, 0, whole)
	return len(b), nil
}

func (s *transcript) seen() []promises.Event {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clip(s.events)
}

func (s *transcript) count(origin *member) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.messages[origin.name]
}

// subscriber is an "urbnode sub" that runs until the test ends.
type subscriber struct {
	*transcript
	name    string
	process *process
	// home is the member whose survival makes its reading complete.
	home   *member
	mayGap bool
}

func (m *member) follow(args ...string) *subscriber {
	m.t.Helper()
	return m.followOn(newTranscript(m.t), args...)
}

// followOn adds to a transcript that earlier subscribers may have begun.
func (m *member) followOn(earlier *transcript, args ...string) *subscriber {
	m.t.Helper()
	s := &subscriber{transcript: earlier, home: m, name: fmt.Sprintf("subscriber %d, on %s", len(m.c.subscribers)+1, m.name)}
	var err error
	s.process, err = m.spawn(s, append([]string{"sub", "--json"}, args...)...)
	must(m.t, err)
	m.c.subscribers = append(m.c.subscribers, s)
	return s
}

func (s *subscriber) reading(complete bool) promises.Reading {
	return promises.Reading{Name: s.name, Events: s.seen(), Complete: complete, MayGap: s.mayGap}
}

// await calls check with the transcript locked. Reading a long history may take
// any time, so every few thousand events renew its patience.
func (s *subscriber) await(what string, check func() error) {
	s.t.Helper()
	for done := false; !done; {
		renewAt := len(s.seen()) + 10000
		await(s.t, s.name+" "+what, func() error {
			if !s.process.running() {
				s.t.Fatalf("%s has ended: %v", s.name, s.process.cmd.ProcessState)
			}
			s.mu.Lock()
			defer s.mu.Unlock()
			err := check()
			if done = err == nil; len(s.events) >= renewAt {
				return nil
			}
			return err
		})
	}
}

// awaitCount waits for n messages of an origin, in all.
func (s *subscriber) awaitCount(origin *member, n int) {
	s.t.Helper()
	s.await(fmt.Sprintf("has %d messages of %s", n, origin.name), func() error {
		if got := s.messages[origin.name]; got < n {
			return fmt.Errorf("it has %d", got)
		}
		return nil
	})
}

func (s *subscriber) awaitPositions(want positions) {
	s.t.Helper()
	s.await("catches up", func() error {
		for stream, seq := range want {
			if s.at[stream] < seq {
				return fmt.Errorf("it is at %d of %d in %v", s.at[stream], seq, stream)
			}
		}
		return nil
	})
}

// awaitFlow waits until each member delivers, from each, a message that its
// origin had not yet sent at the call. Their loads must be running.
func awaitFlow(members ...*member) {
	members[0].t.Helper()
	drawn := members[0].c.drawn()
	for _, m := range members {
		for _, origin := range members {
			m.live.await("sees new messages of "+origin.name, func() error {
				for _, e := range slices.Backward(m.live.events) {
					if e.Origin == origin.name && lineNumber(e.Data) > drawn {
						return nil
					}
				}
				return fmt.Errorf("it has none after line %d", drawn)
			})
		}
	}
}

// read runs "urbnode sub --json" on the member, to its end.
func (m *member) read(into *transcript, args ...string) {
	m.t.Helper()
	_, _ = into.Write([]byte(m.output(append([]string{"sub", "--json", "--node", m.url()}, args...)...)))
}

// replay reads all that the member has delivered.
func (m *member) replay() promises.Reading {
	m.t.Helper()
	s := newTranscript(m.t)
	m.read(s, "--from", "start", "--no-follow")
	return promises.Reading{Name: "the history of " + m.name, Events: s.seen(), Complete: true, MayGap: m.c.trims}
}

func isGap(e promises.Event) bool { return e.Type == promises.Gap }
