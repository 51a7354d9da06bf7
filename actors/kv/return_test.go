package kv_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/actorstest"
	"github.com/urbcast/urbcast/actors/kv"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

// volume is a store that outlives its member, and takes no record beyond its room.
type volume struct {
	storage.Store
	room int64
	// slow keeps the first records back until the map is open, as a link would.
	slow atomic.Pointer[chan struct{}]
}

func (*volume) Close() error { return nil }

func (v *volume) Commit(b storage.Batch) error {
	if slow := v.slow.Load(); slow != nil && len(b.Puts) > 0 {
		<-*slow
	}
	size := v.Size()
	for _, p := range b.Puts {
		size += int64(len(p.Value))
	}
	if len(b.Puts) > 0 && size > v.room {
		return errors.New("no space left on device")
	}
	return v.Store.Commit(b)
}

func TestMemberThatReturnsTrimsWhileItCatchesUp(t *testing.T) {
	const retain = 32 << 20
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var last actors.Config
	cluster := actorstest.Start(t, 3, func(c *actors.Config) {
		c.Retain, c.Dir, c.Store = retain, "", &volume{Store: memory.New(), room: retain + retain/2 + 6<<20}
		last = *c
	})
	for _, p := range cluster.Peers() {
		_, err := kv.Open(ctx, p, kv.Options{})
		check(t, err)
	}
	send := func(mebibytes int) {
		for range 4 * mebibytes {
			_, err := cluster.Peer(0).Broadcast(ctx, "noise", make([]byte, 256<<10))
			check(t, err)
		}
	}
	send(34)
	check(t, cluster.Peer(2).Sync(ctx))
	time.Sleep(2 * time.Second) // it saves its cursor
	cluster.Stop(2)
	send(28)

	opened := make(chan struct{})
	last.Store.(*volume).slow.Store(&opened)
	peer, err := actors.Start(ctx, last)
	check(t, err)
	defer peer.Close()
	_, err = kv.Open(ctx, peer, kv.Options{})
	close(opened)
	check(t, err)
	limited, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	if err := peer.WaitReady(limited); err != nil {
		t.Fatalf("with %d MiB stored under a limit of 32: %v; %+v", last.Store.Size()>>20, err, peer.Status().States)
	}
}
