package actors_test

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/faultinject"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

// faultyStore is a store that can be made to hang or to be full.
type faultyStore struct {
	storage.Store
	stall sync.RWMutex
	full  atomic.Bool
}

func (s *faultyStore) Commit(b storage.Batch) error {
	s.stall.RLock()
	defer s.stall.RUnlock()
	if s.full.Load() {
		return syscall.ENOSPC
	}
	return s.Store.Commit(b)
}

func TestFiftyPanicsLoseNothing(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, nil)
	live := r.subscribe(0, actors.SubscribeOptions{})
	var receipts []actors.Receipt
	for range 50 {
		if err := r.peers[0].WaitReady(r.ctx); err != nil {
			t.Fatal(err)
		}
		for range 20 {
			receipt, err := r.peers[0].BroadcastAsync(r.ctx, "t", fmt.Appendf(nil, "m%d", len(receipts)))
			if err != nil {
				t.Fatal(err)
			}
			receipts = append(receipts, receipt)
		}
		r.hooks[0].Panic()
	}
	for range 50 {
		r.hooks[0].Panic() // and in a row, with nothing between
	}
	for _, receipt := range receipts {
		if _, err := receipt.Wait(r.ctx); err != nil {
			t.Fatal(err)
		}
	}
	r.publish(0, "after", 1)
	for _, sub := range []*actors.Subscription{live, r.replay(0), r.replay(1), r.replay(2)} {
		r.expect(sub, "m", 0, len(receipts))
		r.expect(sub, "after", 0, 1)
	}
	if restarts := r.peers[0].Status().Counters.Restarts; restarts != 100 {
		t.Errorf("%d restarts, want 100", restarts)
	}
}

func TestPanickingObserverCostsOneRestartEach(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, func(c *actors.Config, _ *faultinject.Hooks) {
		c.Observer.Delivery = func(time.Duration, int) { panic("the application's bug") }
	})
	r.publish(0, "m", 1)
	r.publish(0, "n", 1)
	r.await(0, "two restarts", func(st actors.Status) bool { return st.Counters.Restarts == 2 && st.Ready })
}

func TestCounterLimitUnderLoadWithAMemberAway(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, func(_ *actors.Config, h *faultinject.Hooks) { h.SeqLimit = 500 })
	live := r.subscribe(1, actors.SubscribeOptions{})
	r.publish(0, "first", 10)
	before := r.replay(2)
	r.expect(before, "first", 0, 10)
	r.stop(2)
	ids := r.publish(0, "m", 4000)
	for _, id := range ids {
		if id.Seq > 500 {
			t.Fatalf("%+v is past the limit", id)
		}
	}
	if epochs := slices.CompactFunc(ids, func(a, b actors.ID) bool { return a.Epoch == b.Epoch }); len(epochs) < 8 {
		t.Errorf("4000 messages took %d epochs", len(epochs))
	}
	r.expect(live, "first", 0, 10)
	r.expect(live, "m", 0, 4000)
	r.start(2)
	r.expect(r.subscribe(2, actors.SubscribeOptions{From: before.Cursor()}), "m", 0, 4000)
}

func TestManyCounterRestartsLoseNothing(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, func(_ *actors.Config, h *faultinject.Hooks) { h.SeqLimit = 1 })
	r.publish(0, "m", 40)
	r.expect(r.replay(0), "m", 0, 40)
}

// The hardest case of a lost disk: the only other holder is away when the origin returns.
func TestWipedOriginReusesNoIdentityWhileTheHolderIsAway(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, nil)
	r.stop(1)
	old := r.publish(0, "old", 5)
	r.stop(0)
	r.stop(2)
	if err := os.RemoveAll(r.configs[0].Dir); err != nil {
		t.Fatal(err)
	}
	r.start(0)
	r.start(1)
	fresh := r.publish(0, "new", 5)
	if fresh[0].Epoch == old[0].Epoch {
		t.Errorf("the wiped member went from %+v to %+v", old[0], fresh[0])
	}
	r.start(2)
	for i := range 3 {
		r.await(i, "all ten", func(st actors.Status) bool {
			return len(st.Streams) == 2 && st.Streams[0].Delivered == 5 && st.Streams[1].Delivered == 5
		})
		sub := r.replay(i)
		r.expect(sub, "old", 0, 5)
		r.expect(sub, "new", 0, 5)
	}
}

func TestFullDiskStopsAcknowledgingAndResumes(t *testing.T) {
	t.Parallel()
	store := &faultyStore{Store: memory.New()}
	r := startRig(t, 3, func(c *actors.Config, _ *faultinject.Hooks) {
		if c.Window = 16; c.Name == "c" {
			c.Store = store
		}
	})
	store.full.Store(true)
	r.publish(0, "m", 200)
	st := r.await(2, "the error", func(st actors.Status) bool { return !st.Ready })
	if !strings.Contains(st.Reason, "no space") || st.Counters.Delivered != 0 {
		t.Errorf("reason %q, %d delivered", st.Reason, st.Counters.Delivered)
	}
	if _, err := r.peers[2].Broadcast(r.ctx, "t", nil); !errors.Is(err, actors.ErrNotAccepted) {
		t.Errorf("broadcast on a full disk: %v", err)
	}
	r.await(0, "c degraded", func(st actors.Status) bool { return st.Members[2].Degraded })
	store.full.Store(false)
	r.expect(r.replay(2), "m", 0, 200)
	r.publish(2, "c", 1)
}

func TestScrubRepairsARecordThatNoOneReads(t *testing.T) {
	t.Parallel()
	store := keptOpen{memory.New()}
	r := startRig(t, 3, func(c *actors.Config, h *faultinject.Hooks) {
		if h.ScrubPause = time.Millisecond; c.Name == "c" {
			c.Store = store
		}
	})
	for _, prefix := range []string{"x", "y", "z"} {
		r.publish(0, prefix, 1)
	}
	r.await(2, "three delivered", func(st actors.Status) bool { return st.Counters.Delivered == 3 })
	r.stop(2)
	log := storage.Log{Origin: "a", Epoch: r.peers[0].Status().Epoch}
	if err := store.Commit(storage.Batch{Puts: []storage.Put{{Log: log, Key: 2, Value: []byte("bit rot")}}}); err != nil {
		t.Fatal(err)
	}
	r.start(2)
	r.await(2, "one record fetched again", func(st actors.Status) bool { return st.Repairs["refetch"] == 1 })
	sub := r.replay(2)
	for _, prefix := range []string{"x", "y", "z"} {
		r.expect(sub, prefix, 0, 1)
	}
}

func TestScrambledMembersRecover(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, func(c *actors.Config, _ *faultinject.Hooks) { c.Window = 64 })
	for i := range 3 {
		r.publish(i, "before", 20)
	}
	for i := range 3 {
		r.hooks[i].Scramble(uint64(i))
	}
	// Recovery is counted in ticks, and each tick sends GOSSIP.
	for i := range 3 {
		sent := r.peers[i].Status().Counters.GossipSent
		r.await(i, "16 more ticks", func(st actors.Status) bool { return st.Counters.GossipSent > sent+2*16 && st.Ready })
	}
	past := func(ev actors.Event) bool {
		return ev.Gap != nil || ev.Topic == protocol.GarbageTopic || strings.HasPrefix(string(ev.Payload), "before")
	}
	var subs []*actors.Subscription
	for i := range 3 {
		subs = append(subs, r.replay(i))
	}
	for i := range 3 {
		prefix := fmt.Sprint("after", i, "-")
		r.publish(i, prefix, 200)
		for _, sub := range subs {
			for ev := r.next(sub); string(ev.Payload) != prefix+"0"; ev = r.next(sub) {
				if !past(ev) {
					t.Fatalf("%q came before %s0", ev.Payload, prefix)
				}
			}
			// There is no order between origins, so another's past may come in between.
			for k := 1; k < 200; {
				if ev := r.next(sub); string(ev.Payload) == fmt.Sprint(prefix, k) {
					k++
				} else if ev.ID.Origin == r.configs[i].Name || !past(ev) {
					t.Fatalf("got %q (%+v, gap %+v), want %s%d", ev.Payload, ev.ID, ev.Gap, prefix, k)
				}
			}
		}
	}
}

func TestCausalReplyFollowsItsQuestionOnReplay(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, func(c *actors.Config, _ *faultinject.Hooks) { c.Order = actors.Causal })
	r.stop(2)
	subs := []*actors.Subscription{r.replay(0), r.replay(1)}
	for turn := range 40 {
		prefix := fmt.Sprint("turn", turn, "-")
		r.publish(1-turn%2, prefix, 1)
		for _, sub := range subs {
			r.expect(sub, prefix, 0, 1)
		}
	}
	r.start(2)
	late := r.replay(2)
	for turn := range 40 {
		r.expect(late, fmt.Sprint("turn", turn, "-"), 0, 1)
	}
}
