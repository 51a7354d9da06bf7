package actors_test

import (
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/actorstest"
)

// sumV1 is the README's counter. sumV2 is its next version: a Duration is an
// Int64Value with a second field, and there is a second rpc.
type (
	sumV1 struct {
		actors.Replicated[*wrapperspb.Int64Value]
		refuse atomic.Bool
		stuck  chan struct{}
	}
	sumV2 struct {
		actors.Replicated[*durationpb.Duration]
	}
)

func (s *sumV1) RestoreState(r io.Reader) error {
	err := s.Replicated.RestoreState(r)
	if s.refuse.Load() && s.State.Value != 0 {
		return errors.New("refused, with the state half replaced")
	}
	return err
}

func (s *sumV1) service() actors.Service {
	return actors.Service{Name: "Sum", Handler: s, Methods: map[string]actors.Method{
		"Add": actors.MethodOf(func(_ *actors.Delivery, r *wrapperspb.Int64Value) { s.State.Value += r.Value }),
		"Set": actors.MethodOf(func(_ *actors.Delivery, r *wrapperspb.Int64Value) {
			if s.State.Value = r.Value; s.stuck != nil {
				<-s.stuck
			}
		}),
	}}
}

func (s *sumV2) service() actors.Service {
	return actors.Service{Name: "Sum", Handler: s, Methods: map[string]actors.Method{
		"Add": actors.MethodOf(func(_ *actors.Delivery, r *durationpb.Duration) {
			s.State.Seconds, s.State.Nanos = s.State.Seconds+r.Seconds, s.State.Nanos+r.Nanos
		}),
		"Bonus": actors.MethodOf(func(*actors.Delivery, *wrapperspb.Int64Value) { s.State.Nanos += 100 }),
	}}
}

// sums is a cluster with 2 MiB of history.
type sums struct {
	*testing.T
	*actorstest.Cluster
	ctx       context.Context
	consumers [3]*actors.Consumer
	handlers  [3]*sumV1
}

func startSums(t *testing.T, members int) *sums {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	s := &sums{T: t, ctx: ctx, Cluster: actorstest.Start(t, members, func(c *actors.Config) { c.Retain = 2 << 20 })}
	for i := range members {
		s.run(i, new(sumV1))
	}
	return s
}

func (s *sums) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *sums) spawn(i int, service actors.Service) {
	s.Helper()
	var err error
	s.consumers[i], err = s.Peer(i).Spawn(service, actors.ConsumerOptions{OnSkip: func(actors.Skip) {}})
	s.must(err)
}

func (s *sums) run(i int, h *sumV1) {
	s.handlers[i] = h
	s.spawn(i, h.service())
}

func (s *sums) add(i int, amount int64) {
	s.Helper()
	_, err := s.Peer(i).BroadcastProto(s.ctx, "Sum/Add", wrapperspb.Int64(amount))
	s.must(err)
}

func (s *sums) until(i int, what string, holds func(actors.Status) bool) {
	s.Helper()
	for !holds(s.Peer(i).Status()) {
		if s.ctx.Err() != nil {
			s.Fatalf("never: %s: %+v", what, s.Peer(i).Status())
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func (s *sums) noise(i, mebibytes int) {
	s.Helper()
	for range 4 * mebibytes {
		_, err := s.Peer(i).Broadcast(s.ctx, "noise", make([]byte, 256<<10))
		s.must(err)
	}
}

// drown returns once all that came before is out of the history.
func (s *sums) drown(i, mebibytes int) {
	s.Helper()
	s.noise(i, mebibytes)
	for j := range s.Members() {
		if s.Peer(j) != nil {
			s.until(j, "the history is trimmed", func(st actors.Status) bool { return st.StoreBytes < 3<<20 })
		}
	}
}

func (s *sums) expect(i int, want int64) {
	s.Helper()
	s.must(s.Peer(i).WaitReady(s.ctx))
	s.must(s.Peer(i).Sync(s.ctx))
	var got int64
	s.must(s.consumers[i].View(s.ctx, func() { got = s.handlers[i].State.Value }))
	if state := s.Peer(i).Status().States[0]; got != want || state.Gaps > 0 {
		s.Fatalf("member %d has %d, want %d: %+v", i, got, want, state)
	}
}

func TestCounterOutlivesHistoryAbsenceAndEveryDisk(t *testing.T) {
	s := startSums(t, 3)
	s.add(2, 1)
	s.Stop(2)
	s.add(0, 2)
	s.drown(1, 20)
	s.Restart(2)
	s.run(2, new(sumV1))
	s.expect(2, 3)
	for i := range 3 {
		s.Stop(i)
		s.must(os.RemoveAll(s.Dir(i)))
		s.Restart(i)
		s.run(i, new(sumV1))
		s.add(i, 10)
		s.expect(i, int64(13+10*i))
	}
	for i := range 3 {
		s.Stop(i)
	}
	for i := range 3 {
		s.Restart(i)
	}
	s.add(0, 100)
	s.noise(0, 4) // retention waits for a service that is not spawned yet
	for i := range 3 {
		s.run(i, new(sumV1))
	}
	for i := range 3 {
		s.expect(i, 133)
	}
}

func TestRollingUpgradeLosesNeitherTheNewFieldNorTheNewCall(t *testing.T) {
	s := startSums(t, 3)
	s.add(0, 1)
	var next [3]sumV2
	for round, i := range []int{2, 0, 1} { // a tie would go to those that missed most
		s.Restart(i)
		s.spawn(i, next[i].service())
		s.must(s.Peer(i).WaitReady(s.ctx))
		_, err := s.Peer(i).BroadcastProto(s.ctx, "Sum/Add", &durationpb.Duration{Seconds: 1, Nanos: 1})
		s.must(err)
		_, err = s.Peer(i).BroadcastProto(s.ctx, "Sum/Bonus", wrapperspb.Int64(0))
		if s.must(err); round < 2 {
			s.drown(i, 4)
		}
	}
	for i := range 3 {
		s.until(i, "all agree", func(st actors.Status) bool { return len(st.States[0].Agree) == 2 && st.States[0].Calls == 7 })
		s.must(s.consumers[i].View(s.ctx, func() {
			if got := next[i].State; got.Seconds != 4 || got.Nanos != 303 {
				t.Errorf("member %d has %v", i, got)
			}
		}))
	}
}

func TestReplicasThatDifferTakeTheStateOfTheFirstByName(t *testing.T) {
	s := startSums(t, 2)
	// A handler that is not a function of the calls stands for calls that do not commute.
	s.must(s.consumers[1].Close())
	odd := s.handlers[1].service()
	odd.Methods["Add"] = actors.MethodOf(func(*actors.Delivery, *wrapperspb.Int64Value) { s.handlers[1].State.Value += 99 })
	s.spawn(1, odd)
	s.add(1, 5)
	s.until(1, "b is repaired", func(st actors.Status) bool { return st.States[0].Repairs == 1 })
	s.expect(0, 5)
	s.expect(1, 5)
}

func TestSnapshotThatCannotBeRestoredIsKeptAndNotApplied(t *testing.T) {
	s := startSums(t, 2)
	s.add(0, 7)
	s.drown(0, 4)
	s.Restart(1)
	h := new(sumV1)
	h.refuse.Store(true)
	s.run(1, h)
	s.until(1, "b refuses its own and a's", func(st actors.Status) bool {
		return !st.Ready && st.States[0].Refused > 0 && strings.Contains(st.Reason, "half replaced")
	})
	s.must(s.consumers[1].Close())
	if h.State.Value != 0 {
		t.Errorf("the handler was left with %d", h.State.Value)
	}
	s.must(s.consumers[0].Close()) // so b has only its own
	s.run(1, new(sumV1))
	s.expect(1, 7)
}

func TestStuckHandlerHoldsUpNeitherBroadcastsNorRetention(t *testing.T) {
	s := startSums(t, 1)
	s.must(s.consumers[0].Close())
	h := &sumV1{stuck: make(chan struct{})}
	defer close(h.stuck)
	s.run(0, h)
	first, err := s.Peer(0).BroadcastProto(s.ctx, "Sum/Set", wrapperspb.Int64(1))
	s.must(err)
	for range 70 {
		_, err := s.Peer(0).Broadcast(s.ctx, "noise", make([]byte, 1<<20))
		s.must(err)
	}
	s.until(0, "the call is trimmed", func(st actors.Status) bool { return st.Streams[0].Floor > first.Seq })
}

func TestSnapshotterHasOneSnapshotAndNoOtherCursor(t *testing.T) {
	s := startSums(t, 1)
	for want, options := range map[string]actors.ConsumerOptions{"close it first": {}, "leave out Name": {Name: "n"}} {
		if _, err := s.Peer(0).Spawn(new(sumV1).service(), options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
