package withremote

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/httpapi"
	"github.com/urbcast/urbcast/actors/remote"
)

func pipeline(t *testing.T, c *remote.Client, payloads ...string) *remote.Pipeline {
	t.Helper()
	p, err := c.Pipeline(t.Context())
	must(t, err)
	for _, payload := range payloads {
		must(t, p.Send(t.Context(), "t", []byte(payload)))
	}
	return p
}

func wantCounts(t *testing.T, p *remote.Pipeline, acknowledged, unknown int) {
	t.Helper()
	if a, u := p.Close(); a != acknowledged || u != unknown {
		t.Fatalf("got %d acknowledged and %d unknown; want %d and %d", a, u, acknowledged, unknown)
	}
}

func TestOverlappingCallsShareARequest(t *testing.T) {
	m := single(t)
	var posts atomic.Int32
	gate := make(chan struct{})
	c := connect(t, remote.Config{}, proxy(t, m, func(r *http.Response) error {
		if r.Request.Method == http.MethodPost && posts.Add(1) == 1 {
			<-gate
		}
		return nil
	}))
	last, err := c.BroadcastAsync(t.Context(), "t", nil)
	must(t, err)
	await(t, "a lone message to leave at once", func() bool { return posts.Load() == 1 })
	for range 1000 {
		last, err = c.BroadcastAsync(t.Context(), "t", nil)
		must(t, err)
	}
	close(gate)
	if id, err := last.Wait(patient(t)); err != nil || id.Seq != 1001 || posts.Load() != 2 {
		t.Errorf("got %v, %v, in %d requests", id, err, posts.Load())
	}
}

func TestEveryCallerGetsItsOwnMessagesIdentity(t *testing.T) {
	const clients, callers, each = 3, 4, 3000
	m := single(t)
	var (
		wg       sync.WaitGroup
		receipts [clients * callers][each]remote.Receipt
	)
	for i := range clients {
		c := connect(t, remote.Config{}, m.url)
		for caller := i * callers; caller < (i+1)*callers; caller++ {
			wg.Go(func() {
				for n := range each {
					var err error
					if receipts[caller][n], err = c.BroadcastAsync(t.Context(), fmt.Sprint(caller), fmt.Append(nil, n), actors.Order(n%2)); err != nil {
						t.Error(err)
					}
				}
			})
		}
	}
	wg.Wait()
	sent, ctx := map[actors.ID]string{}, patient(t)
	for caller := range receipts {
		var before actors.ID
		for n, r := range receipts[caller] {
			id, err := r.Wait(ctx)
			if err != nil || id.Seq <= before.Seq {
				t.Fatalf("%v after %v: %v", id, before, err)
			}
			sent[id], before = fmt.Sprint(caller, "=", n), id
		}
	}
	events := m.events(t)
	if len(events) != clients*callers*each {
		t.Errorf("%d were delivered", len(events))
	}
	for _, ev := range events {
		if got := ev.Topic + "=" + string(ev.Payload); got != sent[ev.ID] {
			t.Fatalf("%v is %q, but was given for %q", ev.ID, got, sent[ev.ID])
		}
	}
}

func TestPipelineFailsOverInOrder(t *testing.T) {
	members := cluster(t, 3, actors.Config{})
	a, b, c := members[0], members[1], members[2]
	var (
		orders = make(chan string, 2)
		asked  atomic.Int32
	)
	viaB := proxy(t, b, func(r *http.Response) error {
		if asked.Add(1); r.Request.Method == http.MethodPost {
			orders <- r.Request.URL.Query().Get("order")
		}
		return nil
	})
	b.hooks.Isolate(true)
	p := pipeline(t, connect(t, remote.Config{}, nobody(t), a.url, viaB), "first")
	must(t, p.Flush(patient(t)))
	a.crash()
	must(t, p.Send(t.Context(), "t", []byte("second")))
	await(t, "b, which lacks the first line, to be asked again", func() bool { return asked.Load() >= 3 })
	if len(orders) > 0 {
		t.Error("b was sent the second line before it had the first")
	}
	b.hooks.Isolate(false)
	await(t, "the second line to be acknowledged", func() bool { return p.Flush(patient(t)) == nil })
	wantCounts(t, p, 2, 0)
	if order := <-orders; order != "causal" {
		t.Errorf("the second origin began with order %q", order)
	}
	await(t, "both lines, in order", func() bool { return slices.Equal(c.history(t), []string{"first", "second"}) })
}

func TestPipelineStopsOnceItGivesUpOnALostReply(t *testing.T) {
	m := single(t)
	arrived, lose := make(chan struct{}, 2), make(chan struct{})
	c := connect(t, remote.Config{Retry: patience, RetryUnknown: -1}, proxy(t, m, func(r *http.Response) error {
		if r.Request.Method != http.MethodPost {
			return nil
		}
		arrived <- struct{}{}
		<-lose
		return errors.New("lost")
	}))
	p := pipeline(t, c, "once")
	<-arrived
	must(t, p.Send(t.Context(), "t", []byte("must not follow")))
	close(lose)
	<-p.Done()
	if err := p.Send(t.Context(), "t", []byte("nor this")); !errors.Is(err, actors.ErrNotAccepted) || p.Flush(t.Context()) == nil {
		t.Errorf("after the failure: %v", err)
	}
	wantCounts(t, p, 0, 1)
	if _, err := c.Broadcast(t.Context(), "t", []byte("also once")); !errors.Is(err, actors.ErrOutcomeUnknown) || errors.Is(err, actors.ErrNotAccepted) {
		t.Errorf("got %v", err)
	}
	if got := m.history(t); !slices.Equal(got, []string{"once", "also once"}) {
		t.Errorf("got %q", got)
	}
}

func TestFrozenNodeIsPassedOver(t *testing.T) {
	m := single(t)
	frozen, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer frozen.Close()
	var notices journal
	// It retries, since on a busy machine the sound member may be as slow as that.
	c := connect(t, remote.Config{Patience: 2 * time.Second, Retry: patience, Logger: notices.logger()}, frozen.Addr().String(), m.url)
	_, err = c.Broadcast(t.Context(), "t", []byte("x"))
	must(t, err)
	if text := notices.String(); strings.Count(text, "\n") != 1 || !strings.Contains(text, "no answer within 2s") {
		t.Errorf("notices: %q", text)
	}
}

func TestClientWaitsForAMemberToReturn(t *testing.T) {
	m := single(t)
	m.api.SetPeer(nil)
	if _, err := connect(t, remote.Config{}, m.url).Broadcast(t.Context(), "t", []byte("refused")); !errors.Is(err, actors.ErrNotAccepted) {
		t.Errorf("with no retry: %v", err)
	}
	var attempts atomic.Int32
	c := connect(t, remote.Config{Retry: patience}, proxy(t, m, func(*http.Response) error {
		if attempts.Add(1) == 3 {
			m.api.SetPeer(m.Peer)
		}
		return nil
	}))
	_, err := c.Broadcast(t.Context(), "t", []byte("patient"))
	must(t, err)
	must(t, c.Close())
	if _, err := c.Broadcast(t.Context(), "t", nil); !errors.Is(err, actors.ErrClosed) || !errors.Is(err, actors.ErrNotAccepted) {
		t.Errorf("after Close: %v", err)
	}
	if got := m.history(t); !slices.Equal(got, []string{"patient"}) {
		t.Errorf("got %q", got)
	}
}

func TestRequestsShrinkToWhatAProxyPasses(t *testing.T) {
	const limit = 10_000
	m, lines := single(t), append(numbered(2000), strings.Repeat("x", limit))
	c := connect(t, remote.Config{Retry: patience}, serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength > limit {
			http.Error(w, "<html>", http.StatusRequestEntityTooLarge)
		} else {
			m.api.ServeHTTP(w, r)
		}
	})))
	p := pipeline(t, c, append(lines, strings.Repeat("x", limit+1))...)
	if err := p.Flush(patient(t)); !errors.Is(err, actors.ErrTooLarge) || !strings.Contains(err.Error(), "proxy") {
		t.Errorf("got %v", err)
	}
	wantCounts(t, p, len(lines), 0)
	if got := m.history(t); !slices.Equal(got, lines) {
		t.Errorf("%d lines arrived, and not the %d sent", len(got), len(lines))
	}
}

func TestTokenIsReadAgainWhenRefused(t *testing.T) {
	m := single(t)
	must(t, m.api.SetTokens(httpapi.Tokens{Full: "new"}))
	c := connect(t, remote.Config{Token: "old", RenewToken: func() (string, error) { return "new", nil }}, m.url)
	if status, err := c.Status(t.Context()); err != nil || status.Name != "a" {
		t.Errorf("got %q, %v", status.Name, err)
	}
	// Trying again would not help, and would outlast the context.
	_, err := connect(t, remote.Config{Token: "old", Retry: time.Hour}, m.url).Broadcast(patient(t), "t", nil)
	if !errors.Is(err, actors.ErrNotAccepted) || !strings.Contains(err.Error(), "wrong token") {
		t.Errorf("got %v", err)
	}
}

func TestOtherServersAreNotTakenForMembers(t *testing.T) {
	for _, body := range []string{"<html>", "{}"} {
		c := connect(t, remote.Config{}, serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, body) })))
		_, statusErr := c.Status(t.Context())
		_, broadcastErr := c.Broadcast(t.Context(), "t", nil)
		_, subscribeErr := c.Subscribe(t.Context(), actors.SubscribeOptions{})
		_, syncErr := c.Sync(t.Context())
		for _, err := range []error{statusErr, broadcastErr, subscribeErr, syncErr} {
			if err == nil || !strings.Contains(err.Error(), "does not answer as a member") {
				t.Errorf("%s: got %v", body, err)
			}
		}
	}
}

func TestImpossibleRepliesLeaveTheOutcomeUnknown(t *testing.T) {
	for reply, status := range map[string]int{
		`{"count":1}`: 200,
		`{"ids":[{"origin":"a","count":2},{"origin":"a","count":-1}]}`:                 200,
		`{"error":"x","accepted":9,"acknowledged":9,"ids":[{"origin":"a","count":9}]}`: 504,
		`{"error":"x","accepted":-1,"acknowledged":0}`:                                 504,
	} {
		c := connect(t, remote.Config{RetryUnknown: -1}, serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodGet {
				fmt.Fprint(w, `{"name":"a","ready":true}`)
				return
			}
			w.WriteHeader(status)
			fmt.Fprint(w, reply)
		})))
		if _, err := c.Broadcast(t.Context(), "t", nil); !errors.Is(err, actors.ErrOutcomeUnknown) {
			t.Errorf("%s: got %v", reply, err)
		}
	}
}
