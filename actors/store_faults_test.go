package actors_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/faultinject"
	"github.com/urbcast/urbcast/internal/history"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

// trapStore fails, panics or hangs at one of its calls. It outlives its peers.
type trapStore struct {
	inner storage.Store
	fault string
	at    int64

	calls        atomic.Int64
	hung, closed chan struct{}
	released     context.Context
}

// listError cannot be compared, as a Store's error need not be.
type listError []string

func (e listError) Error() string { return e[0] }

func (s *trapStore) trap() error {
	if s.calls.Add(1) != s.at {
		return nil
	}
	switch s.fault {
	case "panic":
		panic("the store's bug")
	case "hang":
		close(s.hung)
		<-s.released.Done()
		return nil
	}
	return listError{"the store's failure"}
}

func (s *trapStore) Commit(b storage.Batch) error {
	if err := s.trap(); err != nil {
		return err
	}
	return s.inner.Commit(b)
}

func (s *trapStore) Scan(log storage.Log, from uint64, visit func(uint64, []byte) bool) error {
	if err := s.trap(); err != nil {
		return err
	}
	return s.inner.Scan(log, from, visit)
}

func (s *trapStore) Logs() ([]storage.Extent, error) {
	if err := s.trap(); err != nil {
		return nil, err
	}
	return s.inner.Logs()
}

func (s *trapStore) Get(name string) ([]byte, error) {
	if err := s.trap(); err != nil {
		return nil, err
	}
	return s.inner.Get(name)
}

func (s *trapStore) Size() int64 {
	_ = s.trap() // it has no way to fail
	return s.inner.Size()
}

func (s *trapStore) Close() error {
	defer func() { s.closed <- struct{}{} }()
	return s.trap()
}

func TestStoreFailsPanicsAndHangsAtEachCall(t *testing.T) {
	t.Parallel()
	calls := liveThroughFault(t, "none", 0)
	if calls < 20 {
		t.Fatalf("the store was called only %d times", calls)
	}
	// The runs mostly wait for ticks, so more of them run at once than t.Parallel would allow.
	var runs sync.WaitGroup
	slots := make(chan struct{}, 24)
	for at := range calls {
		for _, fault := range []string{"fail", "panic", "hang"} {
			slots <- struct{}{}
			runs.Go(func() {
				defer func() { <-slots }()
				t.Run(fmt.Sprint(fault, at+1), func(t *testing.T) { liveThroughFault(t, fault, at+1) })
			})
		}
	}
	runs.Wait()
}

// liveThroughFault takes a member through a start, a broadcast, a reload, the
// repair of a record and Close. It returns how often the store was called.
func liveThroughFault(t *testing.T, fault string, at int64) int64 {
	t.Helper()
	r := startRig(t, 2, func(c *actors.Config, _ *faultinject.Hooks) { c.Store = keptOpen{memory.New()} })
	disk := r.configs[0].Store
	for _, prefix := range []string{"x", "y", "z"} {
		r.publish(1, prefix, 1)
	}
	r.await(0, "three delivered", func(st actors.Status) bool { return st.Counters.Delivered == 3 })
	r.stop(0)
	if err := disk.Commit(storage.Batch{Puts: []storage.Put{{Log: storage.Log{Origin: "b", Epoch: r.peers[1].Status().Epoch}, Key: 2, Value: []byte("bit rot")}}}); err != nil {
		t.Fatal(err)
	}
	released, release := context.WithCancel(r.ctx)
	defer release()
	store := &trapStore{inner: disk, fault: fault, at: at, hung: make(chan struct{}), closed: make(chan struct{}, 2), released: released}
	r.configs[0].Store, r.hooks[0].StallLimit = store, 400*time.Millisecond

	p := startOnTrap(r, store, release)
	running, stopWatching := context.WithCancel(r.ctx)
	var watching sync.WaitGroup
	defer watching.Wait()
	defer stopWatching()
	watching.Go(func() {
		select {
		case <-running.Done():
			return
		case <-store.hung:
		}
		for released.Err() == nil && (p.Health(r.ctx) == nil || p.Status().Ready || p.Current()) {
			time.Sleep(10 * time.Millisecond)
		}
		if release(); r.ctx.Err() != nil {
			t.Error("the member never said that it was unwell")
		}
	})

	r.persist("broadcast", func() error {
		_, err := p.Broadcast(r.ctx, "t", []byte("own"))
		if errors.Is(err, actors.ErrOutcomeUnknown) {
			t.Error(err)
		}
		return err
	})
	r.hooks[0].Panic()
	r.persist("recover", func() error { return errors.Join(p.WaitReady(r.ctx), p.Health(r.ctx)) })
	sub, got := r.replay(0), map[string]string{}
	for range 4 {
		r.persist("read", func() error {
			ev, err := sub.Next(r.ctx)
			got[ev.ID.Origin] += string(ev.Payload)
			return err
		})
	}
	if got["a"] != "own" || got["b"] != "x0y0z0" {
		t.Errorf("read %q", got)
	}

	r.await(0, "the repair", func(actors.Status) bool {
		found, err := history.Verify(disk)
		return err == nil && found.Messages == 4
	})

	stopWatching()
	watching.Wait()
	_ = p.Close() // it may report the fault, but must return
	release()
	<-store.closed
	r.peers[0] = nil
	if found, err := history.Verify(disk); err != nil || found.Messages != 4 || len(found.Damage) > 0 {
		t.Errorf("the store holds %+v, error %v", found, err)
	}
	return store.calls.Load()
}

// startOnTrap starts member 0, a second time if the fault falls in the first.
func startOnTrap(r *rig, store *trapStore, release func()) *actors.Peer {
	r.tb.Helper()
	ctx, cancel := context.WithCancel(r.ctx)
	defer cancel()
	go func() {
		select {
		case <-store.hung:
			cancel()
		case <-ctx.Done():
		}
	}()
	p, err := actors.Start(faultinject.With(ctx, r.hooks[0]), r.configs[0])
	if r.peers[0] = p; err != nil {
		if store.at == 0 || store.calls.Load() < store.at {
			r.tb.Fatal(err)
		}
		release()
		<-store.closed
		r.start(0)
	}
	return r.peers[0]
}

// persist calls try until it succeeds.
func (r *rig) persist(what string, try func() error) {
	r.tb.Helper()
	for err := try(); err != nil; err = try() {
		if r.ctx.Err() != nil {
			r.tb.Fatalf("cannot %s: %v", what, err)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

type panicsOnceWhileLoading struct {
	storage.Store
	armed atomic.Bool
}

func (s *panicsOnceWhileLoading) Get(name string) ([]byte, error) {
	if name == "identity" && s.armed.CompareAndSwap(true, false) {
		panic("one panic in the store")
	}
	return s.Store.Get(name)
}

func TestFaultPanicWhileLoadingDeadlocks(t *testing.T) {
	t.Parallel()
	store := &panicsOnceWhileLoading{Store: memory.New()}
	r := startRig(t, 1, func(c *actors.Config, h *faultinject.Hooks) { c.Store, h.ScrubPause = store, time.Hour })
	r.publish(0, "m", 1)
	p := r.peers[0]
	store.armed.Store(true)
	r.hooks[0].Panic()
	r.await(0, "the panic in the store", func(actors.Status) bool { return !store.armed.Load() })
	r.publish(0, "n", 1)
	r.peers[0] = nil
	closed := make(chan error, 1)
	go func() { closed <- p.Close() }()
	select {
	case err := <-closed:
		if err != nil {
			t.Error(err)
		}
	case <-time.After(10 * time.Second):
		t.Error("Close hangs")
	}
}
