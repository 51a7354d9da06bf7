package withremote

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/httpapi"
	"github.com/urbcast/urbcast/actors/remote"
	"github.com/urbcast/urbcast/internal/faultinject"
	"github.com/urbcast/urbcast/internal/freeport"
)

// patience is far more than anything here needs on a busy machine.
const patience = 90 * time.Second

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // the tests mostly wait, so the number of cores says little
	goleak.VerifyTestMain(m)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

// member is a real peer behind a real server.
type member struct {
	*actors.Peer
	api   *httpapi.Handler
	hooks faultinject.Hooks
	url   string
}

func cluster(t *testing.T, n int, cfg actors.Config) (members []*member) {
	t.Parallel()
	addrs, err := freeport.Addrs(n)
	must(t, err)
	for i, addr := range addrs {
		cfg.Members = append(cfg.Members, actors.Member{Name: string(rune('a' + i)), Addr: addr})
	}
	for _, self := range cfg.Members {
		m := new(member)
		cfg.Name, cfg.Dir = self.Name, t.TempDir()
		m.Peer, err = actors.Start(faultinject.With(t.Context(), &m.hooks), cfg)
		must(t, err)
		t.Cleanup(func() { m.Close() })
		m.api, err = httpapi.New(m.Peer, httpapi.Config{})
		must(t, err)
		m.url = serve(t, m.api)
		t.Cleanup(m.api.Close)
		members = append(members, m)
	}
	for _, m := range members {
		must(t, m.WaitReady(patient(t)))
	}
	return members
}

func single(t *testing.T) *member { return cluster(t, 1, actors.Config{})[0] }

func (m *member) crash() {
	m.hooks.Isolate(true)
	m.api.SetPeer(nil)
	m.Close()
}

func (m *member) say(t *testing.T, topic string, payloads ...string) {
	t.Helper()
	for _, payload := range payloads {
		_, err := m.Broadcast(patient(t), topic, []byte(payload))
		must(t, err)
	}
}

// events asks the peer itself, and not the client under test.
func (m *member) events(t *testing.T) (all []actors.Event) {
	t.Helper()
	sub, err := m.Subscribe(actors.SubscribeOptions{From: actors.FromStart, NoFollow: true})
	must(t, err)
	defer sub.Close()
	for ctx := patient(t); ; {
		ev, err := sub.Next(ctx)
		if errors.Is(err, io.EOF) {
			return all
		}
		must(t, err)
		all = append(all, ev)
	}
}

func (m *member) history(t *testing.T) (payloads []string) {
	for _, ev := range m.events(t) {
		payloads = append(payloads, string(ev.Payload))
	}
	return payloads
}

func serve(t *testing.T, h http.Handler) string {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return server.URL
}

// connect returns a client that tries each member once, unless cfg says otherwise.
func connect(t *testing.T, cfg remote.Config, urls ...string) *remote.Client {
	cfg.URLs, cfg.Timeout = urls, patience
	if cfg.Patience == 0 {
		cfg.Patience = patience
	}
	if cfg.Retry == 0 {
		cfg.Retry = -1
	}
	c, err := remote.New(cfg)
	must(t, err)
	t.Cleanup(func() { c.Close() })
	return c
}

func nobody(t *testing.T) string {
	addrs, err := freeport.Addrs(1)
	must(t, err)
	return addrs[0]
}

// proxy stands in front of a member, and lets a test spoil its replies.
func proxy(t *testing.T, m *member, spoil func(*http.Response) error) string {
	target, err := url.Parse(m.url)
	must(t, err)
	p := httputil.NewSingleHostReverseProxy(target)
	p.ModifyResponse, p.Transport = spoil, &http.Transport{DisableKeepAlives: true}
	p.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	p.ErrorHandler = func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) }
	return serve(t, p)
}

// journal collects a client's notices.
type journal struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *journal) logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

func (l *journal) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *journal) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func numbered(n int) (lines []string) {
	for i := range n {
		lines = append(lines, fmt.Sprintf("%d \xff\t\"%0100d\"", i, 0))
	}
	return lines
}
