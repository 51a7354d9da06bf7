package actors_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"go.uber.org/goleak"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/actorstest"
)

const numbersTopic = "test.Numbers/Add"

// numbers is a handler, bound to its service as generated code would bind it.
type numbers struct {
	before func(d *actors.Delivery, n int64)

	mu   sync.Mutex
	got  []int64
	gaps []actors.Gap
}

func (h *numbers) Add(d *actors.Delivery, n *wrapperspb.Int64Value) {
	if h.before != nil {
		h.before(d, n.GetValue())
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.got = append(h.got, n.GetValue())
}

func (h *numbers) OnGap(_ *actors.Delivery, gap actors.Gap) { h.gaps = append(h.gaps, gap) }

func (h *numbers) service() actors.Service {
	return actors.Service{Name: "test.Numbers", Handler: h, Methods: map[string]actors.Method{"Add": actors.MethodOf(h.Add)}}
}

func (h *numbers) spawn(t *testing.T, peer *actors.Peer, options actors.ConsumerOptions) *actors.Consumer {
	t.Helper()
	c, err := peer.Spawn(h.service(), options)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// expect waits for the last of want, and then demands exactly want.
func (h *numbers) expect(t *testing.T, want []int64) {
	t.Helper()
	var got []int64
	consumerEventually(t, "the last number", func() bool {
		h.mu.Lock()
		defer h.mu.Unlock()
		got = slices.Clone(h.got)
		return slices.Contains(got, want[len(want)-1])
	})
	if !slices.Equal(got, want) {
		t.Fatalf("handled %v, want %v", got, want)
	}
}

func numbersFrom(first, last int64) (all []int64) {
	for n := first; n <= last; n++ {
		all = append(all, n)
	}
	return all
}

func addNumbers(t *testing.T, peer *actors.Peer, first, last int64) {
	t.Helper()
	var receipt actors.Receipt
	var err error
	ctx := consumerContext(t)
	for n := first; n <= last && err == nil; n++ {
		receipt, err = peer.BroadcastProtoAsync(ctx, numbersTopic, wrapperspb.Int64(n))
	}
	if err == nil {
		_, err = receipt.Wait(ctx)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func consumerContext(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func consumerEventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func consumerCatchUp(t *testing.T, c *actors.Consumer) {
	t.Helper()
	if err := c.CatchUp(consumerContext(t)); err != nil {
		t.Fatal(err)
	}
}

func consumerEnd(t *testing.T, c *actors.Consumer) error {
	t.Helper()
	select {
	case <-c.Done():
	case <-consumerContext(t).Done():
		t.Fatal("the consumer did not end")
	}
	return c.Close()
}

func TestSpawnRebuildsStateAfterRestart(t *testing.T) {
	t.Parallel()
	cluster := actorstest.Start(t, 3)
	var before, after numbers
	before.spawn(t, cluster.Peer(2), actors.ConsumerOptions{})
	addNumbers(t, cluster.Peer(0), 1, 600)
	before.expect(t, numbersFrom(1, 600))

	cluster.Stop(2)
	addNumbers(t, cluster.Peer(0), 601, 700)
	after.spawn(t, cluster.Restart(2), actors.ConsumerOptions{})
	after.expect(t, numbersFrom(1, 700))
}

func TestCatchUpIncludesOwnBroadcast(t *testing.T) {
	t.Parallel()
	peer := actorstest.Start(t, 1).Peer(0)
	var h numbers
	c := h.spawn(t, peer, actors.ConsumerOptions{})
	for n := range int64(50) {
		addNumbers(t, peer, n, n)
		consumerCatchUp(t, c)
		if len(h.got) != int(n)+1 {
			t.Fatalf("after broadcast %d the handler has %v", n, h.got)
		}
	}
	if err := errors.Join(c.Close(), c.Close()); err != nil {
		t.Fatal(err)
	}
	if err := c.CatchUp(consumerContext(t)); !errors.Is(err, actors.ErrClosed) {
		t.Errorf("CatchUp after Close = %v", err)
	}
}

func TestSkipsAreReportedAndTheRestGoesOn(t *testing.T) {
	t.Parallel()
	peer := actorstest.Start(t, 1).Peer(0)
	for _, m := range [][2]string{{"test.Numbers/Newer", ""}, {numbersTopic, "\xff"}, {"test.NumbersTwo/Add", ""}} {
		if _, err := peer.Broadcast(consumerContext(t), m[0], []byte(m[1])); err != nil {
			t.Fatal(err)
		}
	}
	// More panics than Proto.Actor's default supervisor puts up with.
	addNumbers(t, peer, 1, 22)
	h := numbers{before: func(_ *actors.Delivery, n int64) {
		if n > 1 && n < 22 {
			panic("out of cheese")
		}
	}}
	var skips []actors.Skip
	c := h.spawn(t, peer, actors.ConsumerOptions{OnSkip: func(skip actors.Skip) { skips = append(skips, skip) }})
	h.expect(t, []int64{1, 22})
	if len(skips) != 22 || c.Skipped() != 22 {
		t.Fatalf("%d skips reported and %d counted, want 22", len(skips), c.Skipped())
	}
	for i, want := range []error{actors.ErrUnknownMethod, actors.ErrUndecodable, actors.ErrPanicked} {
		if !errors.Is(skips[i].Err, want) {
			t.Errorf("skip %d: %v, want %v", i, skips[i].Err, want)
		}
	}
	if text := skips[2].Err.Error(); skips[2].ID.Seq != 5 || !strings.Contains(text, "out of cheese") || !strings.Contains(text, "service_test.go") {
		t.Errorf("the panic at %v is told as: %s", skips[2].ID, text)
	}
}

func TestSkipIsHeardWithNoLoggerAndNoHook(t *testing.T) {
	var log bytes.Buffer
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))

	peer := actorstest.Start(t, 1).Peer(0)
	for range 3 {
		if _, err := peer.Broadcast(consumerContext(t), "test.Numbers/Newer", nil); err != nil {
			t.Fatal(err)
		}
	}
	addNumbers(t, peer, 1, 1)
	h := numbers{before: func(*actors.Delivery, int64) { panic("out of cheese") }}
	consumerCatchUp(t, h.spawn(t, peer, actors.ConsumerOptions{}))
	if text := log.String(); !strings.Contains(text, "out of cheese") || strings.Count(text, "unknown method") != 1 {
		t.Errorf("the log has:\n%s", text)
	}
}

// consumerQuiet keeps expected failures off standard error.
func consumerQuiet(c *actors.Config) { c.Logger = slog.New(slog.NewTextHandler(&bytes.Buffer{}, nil)) }

func TestStopOnPanicResumesAtTheMessage(t *testing.T) {
	t.Parallel()
	peer := actorstest.Start(t, 1, consumerQuiet).Peer(0)
	addNumbers(t, peer, 1, 9)
	options := actors.ConsumerOptions{Name: "strict", StopOnPanic: true}
	h := numbers{before: func(_ *actors.Delivery, n int64) {
		if n == 4 {
			panic("the database is down")
		}
	}}
	if err := consumerEnd(t, h.spawn(t, peer, options)); !errors.Is(err, actors.ErrPanicked) {
		t.Fatalf("Close = %v", err)
	}
	h.expect(t, numbersFrom(1, 3))
	h.before = nil
	h.spawn(t, peer, options)
	h.expect(t, numbersFrom(1, 9))
}

func TestGapReachesTheHook(t *testing.T) {
	t.Parallel()
	cluster := actorstest.Start(t, 1, func(c *actors.Config) { c.Retain = 1 << 20 })
	peer := cluster.Peer(0)
	addNumbers(t, peer, 1, 3)
	consumerEventually(t, "retention", func() bool {
		if _, err := peer.Broadcast(consumerContext(t), "filler", make([]byte, 256<<10)); err != nil {
			t.Fatal(err)
		}
		return peer.Status().Streams[0].Floor >= 3
	})
	peer = cluster.Restart(0) // memory may still hold what the store has dropped
	addNumbers(t, peer, 4, 4)
	var h numbers
	h.spawn(t, peer, actors.ConsumerOptions{})
	h.expect(t, []int64{4})
	if len(h.gaps) == 0 || h.gaps[0].Origin != "a" || h.gaps[0].From != 1 || h.gaps[0].To < 3 {
		t.Errorf("gaps: %+v", h.gaps)
	}
}

// countingNumbers answers questions through its mailbox.
type countingNumbers struct{ numbers }

func (h *countingNumbers) Receive(ctx actor.Context) {
	switch ctx.Message() {
	case "count":
		ctx.Respond(len(h.got))
	case "panic":
		panic("as asked")
	}
}

func TestClustersShareTheAppsActorSystem(t *testing.T) {
	t.Parallel()
	system := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }))
	var consumers []*actors.Consumer
	var clusters []*actorstest.Cluster
	for i := range 2 {
		cluster := actorstest.Start(t, 2, consumerQuiet, func(c *actors.Config) { c.System = system })
		h := &countingNumbers{}
		service := h.service()
		service.Handler = h
		c, err := cluster.Peer(0).Spawn(service, actors.ConsumerOptions{Name: "same"})
		if err != nil {
			t.Fatal(err)
		}
		addNumbers(t, cluster.Peer(0), 1, int64(i+5))
		clusters, consumers = append(clusters, cluster), append(consumers, c)
	}
	for i, c := range consumers {
		consumerCatchUp(t, c)
		system.Root.Send(c.PID(), "panic")
		if count, err := system.Root.RequestFuture(c.PID(), "count", time.Minute).Result(); err != nil || count != i+5 {
			t.Errorf("cluster %d counts %v (%v), want %d", i, count, err, i+5)
		}
		if err := errors.Join(clusters[i].Close(), consumerEnd(t, c)); err != nil || system.IsStopped() {
			t.Fatalf("closing: %v, system stopped: %v", err, system.IsStopped())
		}
		if _, alive := system.ProcessRegistry.Get(c.PID()); alive {
			t.Error("the handler's actor outlives its peer")
		}
	}
}

func TestConsumersLeaveNoGoroutine(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	cluster := actorstest.Start(t, 1)
	peer := cluster.Peer(0)
	var h numbers
	h.spawn(t, peer, actors.ConsumerOptions{Name: "n"})
	subscribeFunc(t, peer, actors.ConsumerOptions{}, func(actor.Context, int64) {})
	addNumbers(t, peer, 1, 2000)
	if err := cluster.Close(); err != nil {
		t.Fatal(err)
	}
	if _, err := peer.Spawn(h.service(), actors.ConsumerOptions{}); !errors.Is(err, actors.ErrClosed) {
		t.Errorf("Spawn after Close = %v", err)
	}
}

func TestUnencodableRequestIsNotAccepted(t *testing.T) {
	t.Parallel()
	_, err := actorstest.Start(t, 1).Peer(0).BroadcastProto(consumerContext(t), "t", wrapperspb.String("\xff"))
	if !errors.Is(err, actors.ErrNotAccepted) {
		t.Errorf("got %v", err)
	}
}
