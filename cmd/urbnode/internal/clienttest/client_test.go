package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/remote"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/devcluster"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/devcluster/devclustertest"
	"github.com/urbcast/urbcast/internal/freeport"
)

const patience = devclustertest.Patience

func connect(t *testing.T, cfg remote.Config, nodes ...string) *remote.Client {
	cfg.Nodes = strings.Join(nodes, ",")
	if cfg.Patience == 0 {
		cfg.Patience = patience
	}
	c, err := remote.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func single(t *testing.T) *devcluster.Member {
	return devclustertest.Start(t, devcluster.Config{Nodes: 1}).Members[0]
}

func nobody(t *testing.T) string {
	addrs, err := freeport.Addrs(1)
	if err != nil {
		t.Fatal(err)
	}
	return addrs[0]
}

// proxy stands in front of a member, and lets a test spoil its replies.
func proxy(t *testing.T, m *devcluster.Member, spoil func(*http.Response) error) string {
	target, err := url.Parse(m.URL)
	if err != nil {
		t.Fatal(err)
	}
	p := httputil.NewSingleHostReverseProxy(target)
	p.ModifyResponse = spoil
	p.ErrorHandler = func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) }
	server := httptest.NewServer(p)
	t.Cleanup(server.Close)
	return server.URL
}

var errEnough = errors.New("enough")

// collector keeps payloads until it has enough of them.
type collector struct {
	got    []string
	enough int
}

func (c *collector) Flush() error { return nil }

func (c *collector) Event(ev remote.Event) error {
	if c.got = append(c.got, string(ev.Payload)); len(c.got) == c.enough {
		return errEnough
	}
	return nil
}

func history(t *testing.T, m *devcluster.Member) []string {
	var all collector
	if err := connect(t, remote.Config{}, m.URL).Subscribe(t.Context(), actors.SubscribeOptions{From: actors.FromStart, NoFollow: true}, &all); err != nil {
		t.Fatal(err)
	}
	return all.got
}

func numbered(n int) (lines []string) {
	for i := range n {
		lines = append(lines, fmt.Sprintf("%d \t\"%0100d\"", i, 0))
	}
	return lines
}

func wantProgress(t *testing.T, err error, acknowledged, unknown int) {
	t.Helper()
	if e, ok := errors.AsType[*remote.PublishError](err); !ok || e.Acknowledged != acknowledged || e.Unknown != unknown {
		t.Fatalf("got %v\nwant %d acknowledged and %d unknown", err, acknowledged, unknown)
	}
}

func TestLinesKeepTheirOrderAcrossBatches(t *testing.T) {
	m, lines := single(t), numbered(40_000)
	lines = append(lines, " ", "caf\xe9", "lone\rreturn", strings.Repeat("\x01", actors.MaxPayload), "no newline")
	input := "\ufeff\r\n" + strings.Join(lines, "\r\n")
	n, err := connect(t, remote.Config{}, m.URL).PublishLines(t.Context(), "t", strings.NewReader(input), patience)
	if err != nil || n != len(lines) {
		t.Fatal(n, err)
	}
	if got := history(t, m); !slices.Equal(got, lines) {
		t.Errorf("%d lines arrived, and not the %d sent", len(got), len(lines))
	}
}

func TestOversizedLineStopsAfterThoseBeforeIt(t *testing.T) {
	m := single(t)
	input := "one\n\ntwo\n" + strings.Repeat("x", actors.MaxPayload+1) + "\nthree\n"
	_, err := connect(t, remote.Config{}, m.URL).PublishLines(t.Context(), "t", strings.NewReader(input), patience)
	wantProgress(t, err, 2, 0)
	if got := history(t, m); !strings.Contains(err.Error(), "line 4") || !slices.Equal(got, []string{"one", "two"}) {
		t.Errorf("got %v, and %.20q", err, got)
	}
}

func TestSlowPipeFailsOverInOrder(t *testing.T) {
	members := devclustertest.Start(t, devcluster.Config{Nodes: 3}).Members
	a, b, c := members[0], members[1], members[2]
	var (
		orders   = make(chan string, 2)
		asked    atomic.Int32
		finished = make(chan error, 1)
	)
	viaB := proxy(t, b, func(r *http.Response) error {
		if asked.Add(1); r.Request.Method == http.MethodPost {
			orders <- r.Request.URL.Query().Get("order")
		}
		return nil
	})
	var replies atomic.Int32
	viaA := proxy(t, a, func(*http.Response) error { replies.Add(1); return nil })
	input, pipe := io.Pipe()
	defer pipe.Close()
	devclustertest.Do(t, b, devcluster.Partition)
	publisher := connect(t, remote.Config{}, nobody(t), viaA, viaB)
	go func() {
		_, err := publisher.PublishLines(t.Context(), "t", input, patience)
		finished <- err
	}()

	fmt.Fprintln(pipe, "first")
	devclustertest.Await(t, "a lone line to go out at once", func() bool { return replies.Load() == 2 })
	devclustertest.Do(t, a, devcluster.Crash)
	fmt.Fprintln(pipe, "second")
	devclustertest.Await(t, "b, which lacks the first line, to be asked again", func() bool { return asked.Load() >= 3 })
	if len(orders) > 0 {
		t.Error("b was sent the second line before it had the first")
	}
	devclustertest.Do(t, b, devcluster.Heal)
	pipe.Close()
	if err := <-finished; err != nil {
		t.Fatal(err)
	}
	if order := <-orders; order != "causal" {
		t.Errorf("the second origin began with order %q", order)
	}
	devclustertest.Await(t, "both lines, in order", func() bool { return slices.Equal(history(t, c), []string{"first", "second"}) })
}

func TestLostReplyIsNeverRetried(t *testing.T) {
	m := single(t)
	lossy := proxy(t, m, func(r *http.Response) error {
		if r.Request.Method == http.MethodPost {
			return errors.New("lost")
		}
		return nil
	})
	wantProgress(t, connect(t, remote.Config{}, lossy, m.URL).Publish(t.Context(), "t", []byte("once"), patience), 0, 1)
	if got := history(t, m); !slices.Equal(got, []string{"once"}) {
		t.Errorf("got %q", got)
	}
}

func TestFrozenNodeIsPassedOver(t *testing.T) {
	frozen, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer frozen.Close()
	m := single(t)
	var notices []string
	c := connect(t, remote.Config{Patience: 2 * time.Second, Notice: func(text string) { notices = append(notices, text) }}, frozen.Addr().String(), m.URL)
	if err := c.Publish(t.Context(), "t", []byte("x"), patience); err != nil {
		t.Fatal(err)
	}
	if len(notices) != 1 || !strings.Contains(notices[0], "no answer within 2s") {
		t.Errorf("notices: %q", notices)
	}
}

// spoiled is a body that ends early, and then breaks or falls silent.
type spoiled struct {
	io.Reader
	io.Closer
}

type silent struct{ ctx context.Context }

func (s silent) Read([]byte) (int, error) {
	<-s.ctx.Done()
	return 0, io.EOF
}

func TestSubscriberResumesWhereverItIsCut(t *testing.T) {
	m, lines := single(t), numbered(12)
	direct := connect(t, remote.Config{}, m.URL)
	if err := direct.Publish(t.Context(), "t", []byte("before"), patience); err != nil {
		t.Fatal(err)
	}
	var connections atomic.Int64
	flaky := proxy(t, m, func(r *http.Response) error {
		switch n := connections.Add(1); n {
		case 1: // before the first event, with messages sent before it is back
			r.Body = spoiled{bytes.NewReader(nil), r.Body}
			_, err := direct.PublishLines(t.Context(), "t", strings.NewReader(strings.Join(lines, "\n")), patience)
			return err
		case 2:
			r.Body = spoiled{io.MultiReader(io.LimitReader(r.Body, 400), silent{r.Request.Context()}), r.Body}
		default: // in the middle of lines
			r.Body = spoiled{io.LimitReader(r.Body, 300+n*37), r.Body}
		}
		return nil
	})

	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	sink := collector{enough: len(lines)}
	err := connect(t, remote.Config{Patience: 3 * time.Second}, nobody(t), flaky).Subscribe(ctx, actors.SubscribeOptions{From: actors.FromNow}, &sink)
	if !errors.Is(err, errEnough) || !slices.Equal(sink.got, lines) || connections.Load() < 5 {
		t.Errorf("after %d connections: %v, %.4q", connections.Load(), err, sink.got)
	}
}

func TestTokenIsReadAgainWhenRefused(t *testing.T) {
	m := devclustertest.Start(t, devcluster.Config{Nodes: 1, Token: "new"}).Members[0]
	tokens := []string{"old", "new"}
	c := connect(t, remote.Config{Token: func() (token string, _ error) {
		token, tokens = tokens[0], tokens[1:]
		return token, nil
	}}, m.URL)
	if status, err := c.Status(t.Context()); err != nil || status.Name != "a" {
		t.Errorf("got %q, %v", status.Name, err)
	}
}

func TestOtherServersAreNotTakenForMembers(t *testing.T) {
	for _, body := range []string{"<html>", "{}"} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, body) }))
		defer server.Close()
		c := connect(t, remote.Config{}, server.URL)
		_, statusErr := c.Status(t.Context())
		for _, err := range []error{statusErr, c.Publish(t.Context(), "t", nil, patience), c.Subscribe(t.Context(), actors.SubscribeOptions{}, new(collector))} {
			if err == nil || !strings.Contains(err.Error(), "does not answer as a member") {
				t.Errorf("%s: got %v", body, err)
			}
		}
	}
}
