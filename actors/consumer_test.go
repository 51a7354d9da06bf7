package actors_test

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/actorstest"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/bolt"
)

// subscribeFunc subscribes an ordinary actor, which knows nothing of acknowledgments.
func subscribeFunc(t *testing.T, peer *actors.Peer, options actors.ConsumerOptions, handle func(actor.Context, int64), props ...actor.PropsOption) *actors.Consumer {
	t.Helper()
	pid := peer.System().Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
		var n wrapperspb.Int64Value
		if d, ok := ctx.Message().(*actors.Delivery); ok && proto.Unmarshal(d.Payload, &n) == nil {
			handle(ctx, n.GetValue())
		}
	}, props...))
	c, err := peer.SubscribePID(pid, actors.SubscribeOptions{Topic: numbersTopic}, options)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func (h *numbers) receive(_ actor.Context, n int64) { h.Add(nil, wrapperspb.Int64(n)) }

// consumerGauge records the most that a mailbox has held.
type consumerGauge struct {
	held, most atomic.Int64
	touched    atomic.Bool
}

func (g *consumerGauge) MailboxStarted()     {}
func (g *consumerGauge) MailboxEmpty()       {}
func (g *consumerGauge) MessageReceived(any) { g.held.Add(-1) }
func (g *consumerGauge) MessagePosted(message any) {
	g.most.Store(max(g.most.Load(), g.held.Add(1)))
	if _, ok := actor.UnwrapEnvelopeMessage(message).(*actor.Touch); ok {
		g.touched.Store(true)
	}
}

func TestSlowActorHasABoundedMailbox(t *testing.T) {
	t.Parallel()
	peer := actorstest.Start(t, 1).Peer(0)
	addNumbers(t, peer, 1, 1000)
	release := make(chan struct{})
	h := numbers{before: func(*actors.Delivery, int64) { <-release }}
	var gauge consumerGauge
	c := subscribeFunc(t, peer, actors.ConsumerOptions{}, h.receive, actor.WithMailbox(actor.Unbounded(&gauge)))
	addNumbers(t, peer, 1001, 5000) // the stuck actor holds nobody up
	consumerEventually(t, "the feed to notice the stall", gauge.touched.Load)
	close(release)
	h.expect(t, numbersFrom(1, 5000))
	// Beside a batch there may be the Touch, and messages answered but not yet counted out.
	if most := gauge.most.Load(); most > 256+4 || c.Skipped() > 0 {
		t.Errorf("the mailbox held %d messages, and %d were skipped", most, c.Skipped())
	}
}

func TestPanicInAnyActorIsReported(t *testing.T) {
	t.Parallel()
	peer := actorstest.Start(t, 1, consumerQuiet).Peer(0)
	addNumbers(t, peer, 1, 5)
	panicky := func(_ *actors.Delivery, n int64) {
		if n == 2 || n == 5 {
			panic("out of cheese")
		}
	}
	h := numbers{before: panicky}
	var skipped []uint64
	consumerCatchUp(t, subscribeFunc(t, peer, actors.ConsumerOptions{OnSkip: func(s actors.Skip) { skipped = append(skipped, s.ID.Seq) }}, h.receive))
	addNumbers(t, peer, 6, 6)
	h.expect(t, []int64{1, 3, 4, 6})
	if !slices.Equal(skipped, []uint64{2, 5}) {
		t.Errorf("skipped %v", skipped)
	}

	strict := numbers{before: panicky}
	if err := consumerEnd(t, subscribeFunc(t, peer, actors.ConsumerOptions{StopOnPanic: true}, strict.receive)); !errors.Is(err, actors.ErrPanicked) {
		t.Errorf("Close = %v", err)
	}
	strict.expect(t, []int64{1})
}

func TestActorThatItsSupervisorGivesUpEndsTheConsumer(t *testing.T) {
	t.Parallel()
	peer := actorstest.Start(t, 1, consumerQuiet).Peer(0)
	addNumbers(t, peer, 1, 100)
	stop := actor.NewOneForOneStrategy(0, 0, func(any) actor.Directive { return actor.StopDirective })
	c := subscribeFunc(t, peer, actors.ConsumerOptions{}, func(actor.Context, int64) { panic("always") }, actor.WithGuardian(stop))
	if err := consumerEnd(t, c); err == nil || !strings.Contains(err.Error(), "stopped before message 1 ") {
		t.Errorf("Close = %v", err)
	}
}

func TestActorThatStopsItselfLeavesAnExactCursor(t *testing.T) {
	t.Parallel()
	peer := actorstest.Start(t, 1).Peer(0)
	addNumbers(t, peer, 1, 100)
	options := actors.ConsumerOptions{Name: "once"}
	h := numbers{before: func(d *actors.Delivery, n int64) {
		if n%30 == 0 {
			d.Actor.Stop(d.Actor.Self())
		}
	}}
	for last := int64(30); last < 100; last += 30 {
		if err := consumerEnd(t, h.spawn(t, peer, options)); err != nil {
			t.Fatal(err)
		}
		h.expect(t, numbersFrom(1, last))
	}
}

func TestNamedConsumerResumesAfterRestart(t *testing.T) {
	t.Parallel()
	cluster := actorstest.Start(t, 1)
	addNumbers(t, cluster.Peer(0), -5, 0)
	options := actors.ConsumerOptions{Name: "mailer", From: actors.FromNow}
	var spawned, plain numbers
	for round := range int64(4) {
		peer := cluster.Restart(0)
		spawned.spawn(t, peer, options)
		subscribeFunc(t, peer, actors.ConsumerOptions{Name: "plain", From: actors.FromNow}, plain.receive)
		addNumbers(t, peer, round*1000+1, round*1000+1000) // the restart comes while they are being handled
	}
	spawned.expect(t, numbersFrom(1, 4000))
	plain.expect(t, numbersFrom(1, 4000))
}

func TestConsumerNames(t *testing.T) {
	t.Parallel()
	peer := actorstest.Start(t, 1).Peer(0)
	addNumbers(t, peer, 1, 2)
	var h numbers
	options := actors.ConsumerOptions{Name: "n"}
	c := h.spawn(t, peer, options)
	consumerCatchUp(t, c)
	for want, options := range map[string]actors.ConsumerOptions{"is running": options, "at most 255": {Name: strings.Repeat("n", 256)}, "bad cursor": {Name: "m", From: "?"}} {
		if _, err := peer.Spawn(h.service(), options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := peer.SubscribePID(peer.System().NewLocalPID("nobody"), actors.SubscribeOptions{}, actors.ConsumerOptions{}); err == nil {
		t.Error("a PID with no actor was subscribed")
	}
	if peer.DeleteCursor("n") == nil {
		t.Error("a running consumer's cursor was deleted")
	}
	if err := errors.Join(c.Close(), peer.DeleteCursor("n"), peer.DeleteCursor("m")); err != nil {
		t.Fatal(err)
	}
	consumerCatchUp(t, h.spawn(t, peer, options))
	h.expect(t, []int64{1, 2, 1, 2})
}

// consumerStore counts the writes of one consumer's cursor, and can lose them as a crash would.
type consumerStore struct {
	storage.Store
	*consumerFaults
}

type consumerFaults struct {
	saves, written, others atomic.Int64 // tries and successes for "watched"; tries for "other"
	crashed, failing       atomic.Bool
}

func (s consumerStore) Commit(batch storage.Batch) error {
	writes := func(name string) bool {
		return slices.ContainsFunc(batch.Values, func(v storage.Value) bool { return strings.HasSuffix(v.Name, name) })
	}
	if writes("other") {
		s.others.Add(1)
	}
	if !writes("watched") {
		return s.Store.Commit(batch)
	}
	defer s.saves.Add(1)
	switch {
	case s.crashed.Load():
		return nil
	case s.failing.Load():
		return errors.New("the disk is full")
	}
	defer s.written.Add(1)
	return s.Store.Commit(batch)
}

func startWithConsumerFaults(t *testing.T) (*actorstest.Cluster, *consumerFaults) {
	faults := &consumerFaults{}
	return actorstest.Start(t, 1, func(c *actors.Config) {
		store, err := bolt.Open(c.Dir, bolt.Options{Cluster: "urbcast", Member: c.Name})
		if err != nil {
			t.Fatal(err)
		}
		c.Store = consumerStore{store, faults}
	}), faults
}

func TestCrashRepeatsOnlyWhatFollowsTheLastSave(t *testing.T) {
	t.Parallel()
	cluster, faults := startWithConsumerFaults(t)
	options := actors.ConsumerOptions{Name: "watched"}
	var before, after numbers
	addNumbers(t, cluster.Peer(0), 1, 1)
	faults.failing.Store(true)
	before.spawn(t, cluster.Peer(0), options)
	consumerEventually(t, "a failed save", func() bool { return faults.saves.Load() > 0 })
	faults.failing.Store(false)
	consumerEventually(t, "the save to be tried again", func() bool { return faults.written.Load() > 0 })

	faults.crashed.Store(true)
	addNumbers(t, cluster.Peer(0), 2, 5)
	before.expect(t, numbersFrom(1, 5))
	after.spawn(t, cluster.Restart(0), options)
	after.expect(t, numbersFrom(2, 5))
}

func TestCrashBeforeTheFirstSaveLosesNothingFromNow(t *testing.T) {
	t.Parallel()
	cluster, faults := startWithConsumerFaults(t)
	options := actors.ConsumerOptions{Name: "watched", From: actors.FromNow}
	var before, after numbers
	addNumbers(t, cluster.Peer(0), 1, 2)
	before.spawn(t, cluster.Peer(0), options)
	faults.crashed.Store(true)
	addNumbers(t, cluster.Peer(0), 3, 4)
	after.spawn(t, cluster.Restart(0), options)
	after.expect(t, numbersFrom(3, 4))
}

func TestCursorSavesAreGroupedAndStopWhenIdle(t *testing.T) {
	t.Parallel()
	cluster, faults := startWithConsumerFaults(t)
	options := actors.ConsumerOptions{Name: "watched"}
	addNumbers(t, cluster.Peer(0), 1, 2000)
	var h numbers
	c := h.spawn(t, cluster.Peer(0), options)
	consumerCatchUp(t, c)
	if err := c.Close(); err != nil {
		t.Fatal(err)
	}
	busy := faults.saves.Load()
	if busy < 1 || busy > 200 {
		t.Fatalf("2000 messages took %d saves", busy)
	}

	// A second consumer's save shows that the delay has passed for the idle one too.
	consumerCatchUp(t, h.spawn(t, cluster.Peer(0), options))
	var other numbers
	other.spawn(t, cluster.Peer(0), actors.ConsumerOptions{Name: "other"})
	consumerEventually(t, "the other's save", func() bool { return faults.others.Load() > 0 })
	cluster.Stop(0)
	if idle := faults.saves.Load() - busy; idle > 0 {
		t.Errorf("an idle consumer saved %d times", idle)
	}
}

// The member's own cursor plays no part here, so every stop is as good as a crash.
func TestCursorSavedWithTheStateGivesEachEffectOnce(t *testing.T) {
	t.Parallel()
	cluster := actorstest.Start(t, 3, consumerQuiet)
	addNumbers(t, cluster.Peer(0), 1, 20)
	addNumbers(t, cluster.Peer(1), 21, 40)
	path := filepath.Join(t.TempDir(), "ledger")

	var state ledger
	for life := 0; state.Entries < 40; life++ {
		state = loadLedger(path)
		calls := 0
		h := numbers{before: func(d *actors.Delivery, n int64) {
			calls++
			if calls == 7 && life%2 == 0 {
				panic("a crash before the save")
			}
			state = ledger{Entries: state.Entries + 1, Sum: state.Sum + n, Cursor: d.Cursor}
			state.save(path)
			if calls == 7 || state.Entries == 40 {
				panic("a crash after the save")
			}
		}}
		// A cursor is valid on every member.
		_ = consumerEnd(t, h.spawn(t, cluster.Peer(life%3), actors.ConsumerOptions{From: state.Cursor, StopOnPanic: true}))
	}
	if state = loadLedger(path); state.Sum != 40*41/2 {
		t.Errorf("ledger: %+v", state)
	}
}
