package actors_test

import (
	"context"
	"flag"
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/faultinject"
	"github.com/urbcast/urbcast/internal/freeport"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // the tests mostly wait, so the number of cores says little
	m.Run()
}

// rig is a cluster on loopback and bbolt whose members can be broken on purpose.
type rig struct {
	tb      testing.TB
	ctx     context.Context
	configs []actors.Config
	hooks   []*faultinject.Hooks
	peers   []*actors.Peer
}

// newRig prepares n members, named a, b, c and so on, and starts none.
func newRig(tb testing.TB, n int, adjust func(*actors.Config, *faultinject.Hooks)) *rig {
	tb.Helper()
	addrs, err := freeport.Addrs(n)
	if err != nil {
		tb.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	r, dir := &rig{tb: tb, ctx: ctx, peers: make([]*actors.Peer, n)}, tb.TempDir()
	var members []actors.Member
	for i, addr := range addrs {
		members = append(members, actors.Member{Name: string(rune('a' + i)), Addr: addr})
	}
	for _, m := range members {
		cfg, hooks := actors.Config{Name: m.Name, Members: members, Dir: filepath.Join(dir, m.Name)}, &faultinject.Hooks{}
		if adjust != nil {
			adjust(&cfg, hooks)
		}
		r.configs, r.hooks = append(r.configs, cfg), append(r.hooks, hooks)
	}
	tb.Cleanup(func() {
		cancel()
		for i := range r.peers {
			r.stop(i)
		}
	})
	return r
}

// startRig returns a running cluster in which every member is linked to every other.
func startRig(tb testing.TB, n int, adjust func(*actors.Config, *faultinject.Hooks)) *rig {
	tb.Helper()
	r := newRig(tb, n, adjust)
	for i := range n {
		r.start(i)
	}
	r.awaitLinks()
	return r
}

func (r *rig) start(i int) {
	r.tb.Helper()
	p, err := actors.Start(faultinject.With(r.ctx, r.hooks[i]), r.configs[i])
	if err != nil {
		r.tb.Fatal(err)
	}
	r.peers[i] = p
}

func (r *rig) stop(i int) {
	r.tb.Helper()
	if p := r.peers[i]; p != nil {
		if err := p.Close(); err != nil {
			r.tb.Error(err)
		}
		r.peers[i] = nil
	}
}

func (r *rig) awaitLinks() {
	r.tb.Helper()
	for i := range r.peers {
		r.await(i, "links to all", func(st actors.Status) bool {
			all := st.Ready
			for _, m := range st.Members {
				all = all && m.Linked && m.Pacing
			}
			return all
		})
	}
}

func (r *rig) await(i int, what string, ok func(actors.Status) bool) actors.Status {
	r.tb.Helper()
	for {
		st := r.peers[i].Status()
		if ok(st) {
			return st
		}
		select {
		case <-time.After(5 * time.Millisecond):
		case <-r.ctx.Done():
			r.tb.Fatalf("member %s never showed %s: %+v", st.Name, what, st)
		}
	}
}

// publish broadcasts "prefix0", "prefix1" and so on, pipelined, and waits for them all.
func (r *rig) publish(i int, prefix string, count int) (ids []actors.ID) {
	r.tb.Helper()
	if err := r.peers[i].WaitReady(r.ctx); err != nil {
		r.tb.Fatal(err)
	}
	var receipts []actors.Receipt
	for k := range count {
		receipt, err := r.peers[i].BroadcastAsync(r.ctx, "t", fmt.Appendf(nil, "%s%d", prefix, k))
		if err != nil {
			r.tb.Fatal(err)
		}
		receipts = append(receipts, receipt)
	}
	for _, receipt := range receipts {
		id, err := receipt.Wait(r.ctx)
		if err != nil {
			r.tb.Fatal(err)
		}
		ids = append(ids, id)
	}
	return ids
}

func (r *rig) subscribe(i int, opts actors.SubscribeOptions) *actors.Subscription {
	r.tb.Helper()
	sub, err := r.peers[i].Subscribe(opts)
	if err != nil {
		r.tb.Fatal(err)
	}
	r.tb.Cleanup(func() { _ = sub.Close() })
	return sub
}

func (r *rig) replay(i int) *actors.Subscription {
	r.tb.Helper()
	return r.subscribe(i, actors.SubscribeOptions{From: actors.FromStart})
}

func (r *rig) next(sub *actors.Subscription) actors.Event {
	r.tb.Helper()
	ev, err := sub.Next(r.ctx)
	if err != nil {
		r.tb.Fatal(err)
	}
	return ev
}

// expect reads what publish sent, from index first up to count.
func (r *rig) expect(sub *actors.Subscription, prefix string, first, count int) {
	r.tb.Helper()
	for k := first; k < count; k++ {
		if ev, want := r.next(sub), fmt.Sprintf("%s%d", prefix, k); string(ev.Payload) != want {
			r.tb.Fatalf("got %q (%+v, gap %+v), want %q", ev.Payload, ev.ID, ev.Gap, want)
		}
	}
}
