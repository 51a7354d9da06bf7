package actors_test

import (
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/faultinject"
)

func (r *rig) sendKeyed(i int, payload string) {
	r.tb.Helper()
	if err := r.peers[i].WaitReady(r.ctx); err != nil {
		r.tb.Fatal(err)
	}
	if _, err := r.peers[i].WithKey("k").Broadcast(r.ctx, "t", []byte(payload)); err != nil {
		r.tb.Fatal(err)
	}
}

// rest returns the payloads that a member has after a cursor.
func (r *rig) rest(i int, from actors.Cursor) (payloads []string) {
	r.tb.Helper()
	if err := r.peers[i].Sync(r.ctx); err != nil {
		r.tb.Fatal(err)
	}
	for sub := r.subscribe(i, actors.SubscribeOptions{From: from, NoFollow: true}); ; {
		ev, err := sub.Next(r.ctx)
		if errors.Is(err, io.EOF) {
			return payloads
		} else if err != nil {
			r.tb.Fatal(err)
		}
		payloads = append(payloads, string(ev.Payload))
	}
}

func TestFirstCopyOnADeadMemberIsNotDeliveredAgain(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, nil)
	r.publish(0, "warm", 1)
	live, before := r.replay(1), r.peers[0].Status().Streams[0].Held
	r.expect(live, "warm", 0, 1)
	r.hooks[0].Isolate(true)
	if _, err := r.peers[0].WithKey("k").BroadcastAsync(r.ctx, "t", []byte("once0")); err != nil {
		t.Fatal(err)
	}
	r.await(0, "the first copy on its disk", func(st actors.Status) bool { return st.Streams[0].Held > before })
	r.stop(0)
	r.sendKeyed(1, "once0")
	r.expect(live, "once", 0, 1)
	between := live.Cursor()

	r.start(0)
	r.publish(0, "last", 1)
	r.expect(live, "last", 0, 1)
	r.stop(2)
	r.start(2) // it has to find the copies in its store
	for i := range r.peers {
		if got := r.rest(i, between); !slices.Equal(got, []string{"last0"}) {
			t.Errorf("resuming on member %d gives %q", i, got)
		}
		if got := r.rest(i, actors.FromStart); !slices.Equal(got, []string{"warm0", "once0", "last0"}) {
			t.Errorf("a replay on member %d gives %q", i, got)
		}
	}
}

func TestCursorFromAnotherClusterHoldsNoKeyedMessageBack(t *testing.T) {
	t.Parallel()
	var cursor actors.Cursor
	for range 2 {
		r := startRig(t, 1, nil)
		sub := r.subscribe(0, actors.SubscribeOptions{From: cursor})
		r.sendKeyed(0, "once0")
		r.expect(sub, "once", 0, 1)
		cursor = sub.Cursor()
	}
}

func TestRetainAgeRemovesOldHistoryButNotItsKeys(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, func(cfg *actors.Config, _ *faultinject.Hooks) { cfg.RetainAge = time.Second })
	began := time.Now()
	r.sendKeyed(0, "once")
	r.await(0, "an empty history", func(st actors.Status) bool { return st.Streams[0].Floor == 1 })
	if took := time.Since(began); took < time.Second {
		t.Errorf("it went after %v", took)
	}
	sub := r.subscribe(0, actors.SubscribeOptions{})
	r.sendKeyed(0, "once")
	r.publish(0, "next", 1)
	r.expect(sub, "next", 0, 1)
}
