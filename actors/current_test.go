package actors_test

import (
	"errors"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/faultinject"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

func inMemory(c *actors.Config, _ *faultinject.Hooks) { c.Store = memory.New() }

// slowStore takes as long over a commit as a slow disk.
type slowStore struct{ storage.Store }

func (s slowStore) Commit(b storage.Batch) error {
	time.Sleep(20 * time.Millisecond)
	return s.Store.Commit(b)
}

func delivered(p *actors.Peer) (total uint64) {
	for _, s := range p.Status().Streams {
		total += s.Delivered
	}
	return total
}

func TestRollingRestartOnEmptyStoresLosesNothing(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, func(c *actors.Config, _ *faultinject.Hooks) { c.Store, c.Window = memory.New(), 64 })
	r.publish(2, "m", 2000)
	for i := range 3 {
		r.stop(i)
		r.configs[i].Store = slowStore{memory.New()}
		r.start(i)
		check(r.peers[i].WaitReady(r.ctx))
		if got := delivered(r.peers[i]); got != 2000 {
			t.Fatalf("member %d is ready with %d of 2000 messages", i, got)
		}
	}
	for i := range 3 {
		r.expect(r.replay(i), "m", 0, 2000)
	}
}

func TestRefillingMemberBroadcastsAndHidesItsBacklog(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, func(c *actors.Config, _ *faultinject.Hooks) { c.Store, c.Window = memory.New(), 16 })
	r.publish(0, "old", 2000)
	r.stop(2)
	r.configs[2].Store = slowStore{memory.New()}
	r.start(2)
	now := r.subscribe(2, actors.SubscribeOptions{From: actors.FromNow})
	all := r.subscribe(2, actors.SubscribeOptions{From: actors.FromStart, NoFollow: true})
	r.await(2, "that it catches up", func(st actors.Status) bool {
		return st.CanBroadcast && !st.Current && !st.Ready && strings.Contains(st.Reason, "not up to date")
	})
	must(r.peers[2].Broadcast(r.ctx, "t", []byte("own0")))
	r.expect(now, "own", 0, 1)
	old := 0
	ev, err := all.Next(r.ctx)
	for ; err == nil; ev, err = all.Next(r.ctx) {
		if ev.ID.Origin == "a" {
			old++
		}
	}
	if old != 2000 || !errors.Is(err, io.EOF) {
		t.Errorf("NoFollow ended after %d of 2000 with %v", old, err)
	}
	r.publish(0, "new", 1)
	r.expect(now, "new", 0, 1)
}

func TestCutOffMemberSaysSo(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, inMemory)
	r.publish(2, "m", 1)
	r.hooks[2].Isolate(true)
	r.publish(0, "n", 1)
	if err := r.peers[2].Sync(r.ctx); !errors.Is(err, actors.ErrNoQuorum) {
		t.Errorf("Sync: %v", err)
	}
	if p := r.next(r.subscribe(2, actors.SubscribeOptions{Progress: time.Millisecond})).Progress; p == nil || p.Current {
		t.Errorf("progress %+v", p)
	}
	all := r.subscribe(2, actors.SubscribeOptions{From: actors.FromStart, NoFollow: true})
	r.expect(all, "m", 0, 1)
	if _, err := all.Next(r.ctx); !errors.Is(err, actors.ErrNotCurrent) || !errors.Is(err, actors.ErrNoQuorum) {
		t.Errorf("NoFollow ended with %v", err)
	}
	if err := r.peers[2].Health(r.ctx); err != nil {
		t.Error(err)
	}
	r.hooks[2].Isolate(false)
	check(r.peers[2].WaitReady(r.ctx))
	r.expect(all, "n", 0, 1)
}

func TestSyncSeesWhatWasAcknowledgedElsewhere(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, inMemory)
	r.stop(2)
	r.configs[2].Store = slowStore{memory.New()}
	r.start(2)
	r.awaitLinks()
	for k := range uint64(20) {
		r.publish(0, "m", 1)
		check(r.peers[2].Sync(r.ctx))
		if got := delivered(r.peers[2]); got != k+1 {
			t.Fatalf("%d of %d messages after Sync", got, k+1)
		}
	}
}

func TestSyncWritesNothingAndSharesRounds(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, inMemory)
	p := r.peers[0]
	before := p.Status().Counters
	var calls sync.WaitGroup
	for range 200 {
		calls.Go(func() {
			for range 5 {
				if err := p.Sync(r.ctx); err != nil {
					t.Error(err)
				}
			}
		})
	}
	calls.Wait()
	// A round of its own for each call would take 2,000 packets.
	if after := p.Status().Counters; after.Commits != before.Commits || after.GossipSent-before.GossipSent >= 1000 {
		t.Errorf("before %+v, after %+v", before, after)
	}
}

func TestReadyHoldsUnderSustainedLoad(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, func(c *actors.Config, _ *faultinject.Hooks) { c.Store, c.Window = slowStore{memory.New()}, 32 })
	flaps := 0
	for range 4000 { // longer than a report stays fresh
		must(r.peers[0].BroadcastAsync(r.ctx, "t", nil))
		for _, p := range r.peers {
			if !p.Current() {
				flaps++
			}
		}
	}
	if flaps > 0 {
		t.Errorf("a member was not current at %d of 12000 looks", flaps)
	}
}

func TestQuietTopicGetsNoFalseGap(t *testing.T) {
	t.Parallel()
	const quiet = "test.Numbers/"
	r := startRig(t, 1, func(c *actors.Config, _ *faultinject.Hooks) { c.Retain = 1 << 20 })
	p := r.peers[0]
	var own atomic.Value
	named := new(numbers).spawn(t, p, actors.ConsumerOptions{Name: "named"})
	saver := new(numbers).spawn(t, p, actors.ConsumerOptions{OnProgress: func(c actors.Cursor, _ actors.Progress) { own.Store(c) }})
	sub := r.subscribe(0, actors.SubscribeOptions{Topic: quiet, Prefix: true, Progress: time.Millisecond})
	for range 20 {
		must(p.Broadcast(r.ctx, "noise", make([]byte, 200<<10)))
		consumerCatchUp(t, named)
		consumerCatchUp(t, saver)
		for range 2 { // the first may have been due before the noise was read
			if ev := r.next(sub); ev.Progress == nil {
				t.Fatalf("got %+v", ev.ID)
			}
		}
	}
	end := r.subscribe(0, actors.SubscribeOptions{}).Cursor()
	if sub.Cursor() != end {
		t.Errorf("the cursor is %s, and the end %s", sub.Cursor(), end)
	}
	consumerEventually(t, "progress to the end", func() bool { return own.Load() == end })
	r.stop(0)
	r.start(0)
	if r.next(r.replay(0)).Gap == nil {
		t.Fatal("retention has trimmed nothing")
	}
	saved, _ := own.Load().(actors.Cursor)
	for _, options := range []actors.ConsumerOptions{{Name: "named"}, {From: saved}} {
		var h numbers
		if consumerCatchUp(t, h.spawn(t, r.peers[0], options)); len(h.gaps) > 0 {
			t.Errorf("%+v: gaps %+v", options, h.gaps)
		}
	}
}

func TestNamedCursorIsSavedPastOtherTopics(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, inMemory)
	new(numbers).spawn(t, r.peers[0], actors.ConsumerOptions{Name: "n"})
	r.publish(0, "noise", 10)
	end := r.subscribe(0, actors.SubscribeOptions{}).Cursor()
	consumerEventually(t, "the cursor to be saved", func() bool {
		saved, _ := storage.Unseal(must(r.configs[0].Store.Get("cursor/n")))
		return actors.Cursor(saved) == end
	})
}
