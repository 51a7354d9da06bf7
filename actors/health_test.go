package actors_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/router"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/faultinject"
	"github.com/urbcast/urbcast/storage/memory"
)

// logBook is a log that may be read while it is written.
type logBook struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *logBook) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logBook) has(text string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Contains(l.text.String(), text)
}

func TestHungCommitIsNoticedAndPasses(t *testing.T) {
	t.Parallel()
	store, log := &faultyStore{Store: memory.New()}, &logBook{}
	r := startRig(t, 3, func(c *actors.Config, h *faultinject.Hooks) {
		if c.Window = 16; c.Name == "c" {
			c.Store, c.Logger, h.StallLimit = store, slog.New(slog.NewTextHandler(log, nil)), 2*time.Second
		}
	})
	store.stall.Lock()
	r.publish(0, "m", 200)
	r.await(2, "the hang", func(st actors.Status) bool {
		return strings.Contains(st.Reason, "Store.Commit has hung") && !st.Ready && !st.CanBroadcast && !st.Current
	})
	if _, err := r.peers[2].Broadcast(r.ctx, "t", nil); !errors.Is(err, actors.ErrNotAccepted) || r.peers[2].Health(r.ctx) == nil {
		t.Errorf("broadcast: %v; health: %v", err, r.peers[2].Health(r.ctx))
	}
	r.await(0, "c degraded", func(st actors.Status) bool { return st.Members[2].Degraded && !st.Members[2].Pacing })
	consumerEventually(t, "a line in the log", func() bool { return log.has("Store.Commit has hung") })
	store.stall.Unlock()
	r.expect(r.replay(2), "m", 0, 200)
	r.publish(2, "c", 1)
	if err := r.peers[2].Health(r.ctx); err != nil {
		t.Error(err)
	}
}

func TestBlockedObserverIsNoticed(t *testing.T) {
	t.Parallel()
	for name, observer := range map[string]func(block func()) actors.Observer{
		"Observer.Commit": func(block func()) actors.Observer { return actors.Observer{Commit: func(time.Duration) { block() }} },
		"Observer.Delivery": func(block func()) actors.Observer {
			return actors.Observer{Delivery: func(time.Duration, int) { block() }}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var started atomic.Bool
			block := func() {
				if started.Load() {
					<-t.Context().Done()
				}
			}
			r := startRig(t, 1, func(c *actors.Config, h *faultinject.Hooks) {
				c.Store, c.Observer, h.StallLimit = memory.New(), observer(block), time.Second
			})
			r.publish(0, "first", 1) // so that the commits of the start are over
			started.Store(true)
			p := r.peers[0]
			_, _ = p.BroadcastAsync(r.ctx, "t", nil) // it is refused if a commit of the counters has blocked already
			consumerEventually(t, "the member to stop being current", func() bool { return !p.Current() })
			r.await(0, "the cause", func(st actors.Status) bool { return !st.Ready && strings.Contains(st.Reason, name) })
			if _, err := p.Broadcast(r.ctx, "t", nil); !errors.Is(err, actors.ErrNotAccepted) || p.Health(r.ctx) == nil {
				t.Errorf("broadcast: %v; health: %v", err, p.Health(r.ctx))
			}
			if r.peers[0] = nil; p.Close() == nil {
				t.Error("Close does not say what it left behind")
			}
		})
	}
}

type writerFunc func()

func (f writerFunc) Write(p []byte) (int, error) { f(); return len(p), nil }

func TestBadLogSinkAndPanickingCommitObserverCostNothing(t *testing.T) {
	t.Parallel()
	sinks := map[string]writerFunc{"a": func() { <-t.Context().Done() }, "b": func() { panic("the sink's bug") }}
	r := startRig(t, 2, func(c *actors.Config, _ *faultinject.Hooks) {
		c.Logger = slog.New(slog.NewTextHandler(sinks[c.Name], nil))
		c.Observer.Commit = func(time.Duration) { panic("the application's bug") }
	})
	r.publish(0, "m", 10)
	r.expect(r.replay(1), "m", 0, 10)
	r.stop(0)
}

func TestCloseAfterSystemShutdown(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, nil)
	r.peers[0].System().Shutdown()
	if err := r.peers[0].Close(); err != nil {
		t.Error(err)
	}
}

func TestRouterIsRefused(t *testing.T) {
	t.Parallel()
	p := startRig(t, 1, nil).peers[0]
	pool := p.System().Root.Spawn(router.NewRoundRobinPool(2, actor.WithFunc(func(actor.Context) {})))
	if _, err := p.SubscribePID(pool, actors.SubscribeOptions{}, actors.ConsumerOptions{}); err == nil || !strings.Contains(err.Error(), "router") {
		t.Errorf("error %v", err)
	}
}

func explodeOnDelivery(c actor.Context) {
	if d, ok := c.Message().(*actors.Delivery); ok {
		panic("cannot digest " + string(d.Payload))
	}
}

func TestActorsPanicIsLoggedWithCauseAndStack(t *testing.T) {
	t.Parallel()
	silent := actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) })
	for _, system := range []*actor.ActorSystem{nil, actor.NewActorSystem(silent)} {
		log := &logBook{}
		r := startRig(t, 1, func(c *actors.Config, _ *faultinject.Hooks) {
			c.System, c.Logger = system, slog.New(slog.NewTextHandler(log, nil))
		})
		r.publish(0, "m", 2)
		pid := r.peers[0].System().Root.Spawn(actor.PropsFromFunc(explodeOnDelivery))
		consumerCatchUp(t, must(r.peers[0].SubscribePID(pid, actors.SubscribeOptions{}, actors.ConsumerOptions{})))
		r.stop(0)
		for _, want := range []string{`seq=1 error="handler panicked: cannot digest m0`, `seq=2 error="handler panicked: cannot digest m1`, "explodeOnDelivery"} {
			if !log.has(want) {
				t.Errorf("the log lacks %q: %s", want, &log.text)
			}
		}
	}
}

func TestDiscardingLoggerSilencesSkips(t *testing.T) {
	log := &logBook{}
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(log, nil)))
	r := startRig(t, 1, func(c *actors.Config, _ *faultinject.Hooks) { c.Logger = slog.New(slog.DiscardHandler) })
	must(r.peers[0].Broadcast(context.Background(), "test.Numbers/Unknown", nil))
	c := new(numbers).spawn(t, r.peers[0], actors.ConsumerOptions{})
	consumerCatchUp(t, c)
	if r.stop(0); c.Skipped() != 1 || log.has("skipped") {
		t.Errorf("%d skipped; the default log has %q", c.Skipped(), &log.text)
	}
}
