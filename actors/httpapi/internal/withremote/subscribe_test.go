package withremote

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/remote"
)

func subscribe(t *testing.T, c *remote.Client, opts actors.SubscribeOptions) *remote.Subscription {
	t.Helper()
	sub, err := c.Subscribe(patient(t), opts)
	must(t, err)
	return sub
}

// take reads n messages, or up to an error. A gap is a failure.
func take(t *testing.T, sub *remote.Subscription, n int) (payloads []string, _ error) {
	t.Helper()
	for ctx := patient(t); len(payloads) != n; {
		ev, err := sub.Next(ctx)
		switch {
		case err != nil:
			return payloads, err
		case ev.Gap != nil:
			t.Fatalf("a gap: %+v", *ev.Gap)
		case ev.Progress == nil:
			payloads = append(payloads, string(ev.Payload))
		}
	}
	return payloads, nil
}

func want(t *testing.T, sub *remote.Subscription, payloads ...string) {
	t.Helper()
	if got, err := take(t, sub, len(payloads)); err != nil || !slices.Equal(got, payloads) {
		t.Fatalf("got %.8q, %v; want %.8q", got, err, payloads)
	}
}

func awaitProgress(t *testing.T, sub *remote.Subscription, current bool) {
	t.Helper()
	for ctx := patient(t); ; {
		ev, err := sub.Next(ctx)
		if err != nil || ev.Progress == nil {
			t.Fatalf("got %+v, %v", ev, err)
		}
		if ev.Progress.Current == current {
			return
		}
	}
}

func TestEventsAreThoseOfThePeerAndStayValid(t *testing.T) {
	m := single(t)
	for _, size := range []int{0, 1, 60 << 10, 64 << 10, actors.MaxPayload, 3} {
		m.say(t, "t/"+strings.Repeat("é", size%100), strings.Repeat("\xff", size), "between")
	}
	sub := subscribe(t, connect(t, remote.Config{}, m.url), actors.SubscribeOptions{From: actors.FromStart, NoFollow: true})
	var got []actors.Event
	ev, err := sub.Next(patient(t))
	for ; err == nil; ev, err = sub.Next(patient(t)) {
		got = append(got, ev)
	}
	if !errors.Is(err, io.EOF) || !slices.EqualFunc(got, m.events(t), func(a, b actors.Event) bool {
		return a.ID == b.ID && a.Topic == b.Topic && a.Time.Equal(b.Time) && string(a.Payload) == string(b.Payload)
	}) {
		t.Errorf("%d events, then %v", len(got), err)
	}
	must(t, sub.Close())
	if _, err := sub.Next(t.Context()); !errors.Is(err, actors.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
	if _, err := connect(t, remote.Config{}, m.url).Subscribe(t.Context(), actors.SubscribeOptions{From: "yesterday"}); !errors.Is(err, actors.ErrBadCursor) {
		t.Errorf("a bad cursor: %v", err)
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
	m, lines := single(t), numbered(20)
	m.say(t, "t", "before")
	var connections atomic.Int64
	flaky := proxy(t, m, func(r *http.Response) error {
		if n := connections.Add(1); n == 1 { // before the first event, with messages sent before it is back
			r.Body = spoiled{strings.NewReader(""), r.Body}
			m.say(t, "t", lines...)
		} else { // in the middle of frames
			r.Body = spoiled{io.LimitReader(r.Body, 600+n*37), r.Body}
		}
		return nil
	})
	// No short Patience: the first reply waits for those messages, and a client that
	// gave up on it would have no cursor yet, and rightly begin at a later "now".
	c := connect(t, remote.Config{Retry: patience}, nobody(t), flaky)
	if want(t, subscribe(t, c, actors.SubscribeOptions{}), lines...); connections.Load() < 5 {
		t.Errorf("only %d connections", connections.Load())
	}

	// The proxy ends each reply cleanly, as if it were whole.
	sub := subscribe(t, c, actors.SubscribeOptions{From: actors.FromStart, NoFollow: true})
	if got, err := take(t, sub, -1); !errors.Is(err, io.EOF) || len(got) != 1+len(lines) {
		t.Errorf("without following: %d messages, then %v", len(got), err)
	}
}

// It reads from the start, so a busy machine that exhausts its patience too costs only a retry.
func TestSubscriberLeavesAConnectionThatFallsSilent(t *testing.T) {
	m, lines := single(t), numbered(20)
	m.say(t, "t", lines...)
	var connections atomic.Int64
	flaky := proxy(t, m, func(r *http.Response) error {
		if connections.Add(1) == 1 {
			r.Body = spoiled{io.MultiReader(io.LimitReader(r.Body, 400), silent{r.Request.Context()}), r.Body}
		}
		return nil
	})
	c := connect(t, remote.Config{Patience: 2 * time.Second, Retry: patience}, flaky)
	want(t, subscribe(t, c, actors.SubscribeOptions{From: actors.FromStart}), lines...)
}

func TestQuietTopicFailsOverWithNoFalseGap(t *testing.T) {
	members := cluster(t, 3, actors.Config{Retain: 2 << 20})
	a, b := members[0], members[1]
	sub := subscribe(t, connect(t, remote.Config{}, a.url, b.url), actors.SubscribeOptions{Topic: "quiet", Progress: 100 * time.Millisecond})
	for range 20 {
		a.say(t, "noise", strings.Repeat("x", 1<<20))
		awaitProgress(t, sub, true)
	}
	here, err := a.Subscribe(actors.SubscribeOptions{})
	must(t, err)
	defer here.Close()
	for sub.Cursor() != here.Cursor() {
		awaitProgress(t, sub, true)
	}
	a.crash()
	b.say(t, "quiet", "news")
	want(t, sub, "news")
}

func TestMemberThatIsCutOffIsLeftOrOwnedUpTo(t *testing.T) {
	members := cluster(t, 3, actors.Config{})
	a, c := members[0], members[2]
	both, onlyC := connect(t, remote.Config{}, c.url, a.url), connect(t, remote.Config{}, c.url)
	moving, staying := subscribe(t, both, actors.SubscribeOptions{}), subscribe(t, onlyC, actors.SubscribeOptions{Progress: time.Hour})
	a.say(t, "t", "before")
	want(t, moving, "before")
	want(t, staying, "before")
	c.hooks.Isolate(true)
	a.say(t, "t", "after")

	// At once, while c may still think that it is up to date.
	history := actors.SubscribeOptions{From: actors.FromStart, NoFollow: true}
	if got, err := take(t, subscribe(t, both, history), -1); !errors.Is(err, io.EOF) || !slices.Equal(got, []string{"before", "after"}) {
		t.Errorf("with another member: %q, %v", got, err)
	}
	if got, err := take(t, subscribe(t, onlyC, history), -1); !errors.Is(err, actors.ErrNotCurrent) || !slices.Equal(got, []string{"before"}) {
		t.Errorf("with no other: %q, %v", got, err)
	}
	if _, err := onlyC.Sync(patient(t)); !errors.Is(err, actors.ErrNoQuorum) {
		t.Errorf("Sync: %v", err)
	}
	synced, err := both.Sync(patient(t))
	must(t, err)

	want(t, moving, "after")
	if awaitProgress(t, staying, false); staying.Current() || !moving.Current() {
		t.Errorf("current: the one that stayed %t, the one that moved %t", staying.Current(), moving.Current())
	}
	c.hooks.Isolate(false)
	want(t, staying, "after")
	await(t, "c to be up to date", staying.Current)
	a.say(t, "t", "last")
	want(t, subscribe(t, onlyC, actors.SubscribeOptions{From: synced}), "last")
}
