package kv_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/actorstest"
	"github.com/urbcast/urbcast/actors/kv"
	"github.com/urbcast/urbcast/internal/faultinject"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// rig is a cluster whose members all run the map.
type rig struct {
	*testing.T
	*actorstest.Cluster
	ctx     context.Context
	options kv.Options
	maps    []*kv.Map
	hooks   []faultinject.Hooks
}

const retain = 2 << 20

func newRig(t *testing.T, members int, options kv.Options) *rig {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	r := &rig{T: t, ctx: ctx, options: options, maps: make([]*kv.Map, members), hooks: make([]faultinject.Hooks, members)}
	r.Cluster = actorstest.Start(t, members, func(c *actors.Config) { c.Retain = retain })
	for i := range members {
		r.open(i)
	}
	return r
}

func (r *rig) open(i int) {
	var err error
	r.maps[i], err = kv.Open(faultinject.With(r.ctx, &r.hooks[i]), r.Peer(i), r.options)
	check(r, err)
}

func (r *rig) start(i int) {
	r.Restart(i)
	r.open(i)
}

func (r *rig) wipe(i int) {
	r.Stop(i)
	check(r, os.RemoveAll(r.Dir(i)))
	r.start(i)
	check(r, r.Peer(i).WaitReady(r.ctx))
}

func (r *rig) eventually(what string, holds func() bool) {
	r.Helper()
	for !holds() {
		if r.ctx.Err() != nil {
			for _, p := range r.Peers() {
				r.Logf("%s: %+v", p.Name(), p.Status().States)
			}
			r.Fatalf("never: %s", what)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// noise pushes all that came before out of the history.
func (r *rig) noise(i int) {
	r.Helper()
	var last actors.ID
	for n := range 2 * retain / (64 << 10) {
		id, err := r.Peer(i).Broadcast(r.ctx, "noise", make([]byte, 64<<10))
		if check(r, err); n == 0 {
			last = id
		}
	}
	r.eventually("the history is trimmed", func() bool {
		for _, p := range r.Peers() {
			for _, s := range p.Status().Streams {
				if s.Origin == last.Origin && s.Epoch == last.Epoch && s.Floor < last.Seq {
					return false
				}
			}
		}
		return true
	})
}

func (r *rig) state(i int) actors.StateStatus { return r.Peer(i).Status().States[0] }

func (r *rig) fill(i, count int, want map[string]string) {
	r.Helper()
	var puts []*kv.Pending
	for n := range count {
		key := fmt.Sprintf("%d/%d", len(want), n)
		want[key] = fmt.Sprintf("%0100d", n)
		p, err := r.maps[i].PutAsync(r.ctx, key, []byte(want[key]))
		check(r, err)
		puts = append(puts, p)
	}
	for _, p := range puts {
		check(r, p.Wait(r.ctx))
	}
}

func (r *rig) expect(i int, want map[string]string) {
	r.Helper()
	entries, err := r.maps[i].List(r.ctx, "")
	check(r, err)
	got := map[string]string{}
	for _, e := range entries {
		got[e.Key] = string(e.Value)
	}
	if !maps.Equal(got, want) {
		r.Fatalf("member %d has %d keys, want %d, or their values differ", i, len(got), len(want))
	}
}

func (r *rig) refused(err error, causes ...error) {
	r.Helper()
	for _, cause := range causes {
		if !errors.Is(err, cause) {
			r.Errorf("got %v, want %v", err, cause)
		}
	}
}
