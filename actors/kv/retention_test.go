package kv_test

import (
	"context"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors/kv"
)

// A map that is closed holds retention back for ten minutes, and by up to 64 MiB.
func TestClosedMapDoesNotStopBroadcasts(t *testing.T) {
	r := newRig(t, 1, kv.Options{})
	check(t, r.maps[0].Put(r.ctx, "k", []byte("v")))
	check(t, r.maps[0].Close())
	for n := range 2 * retain / (64 << 10) {
		before := r.Peer(0).Status().Counters.Commits
		ctx, cancel := context.WithTimeout(r.ctx, 5*time.Second)
		_, err := r.Peer(0).Broadcast(ctx, "noise", make([]byte, 64<<10))
		if cancel(); err != nil {
			t.Fatalf("message %d: %v; %d commits meanwhile; WaitReady: %v", n, err, r.Peer(0).Status().Counters.Commits-before, r.Peer(0).WaitReady(r.ctx))
		}
	}
}

// Member 2 publishes 12 MiB, far less than the slack, while the map on member 0 is closed.
func TestRetentionKeepsWhatTheSnapshotNeeds(t *testing.T) {
	r := newRig(t, 3, kv.Options{})
	check(t, r.maps[0].Put(r.ctx, "k", []byte("v")))
	check(t, r.maps[0].Close())
	for range 6 * retain / (256 << 10) {
		_, err := r.Peer(2).Broadcast(r.ctx, "noise", make([]byte, 256<<10))
		check(t, err)
	}
	check(t, r.Peer(0).Sync(r.ctx))
	for _, s := range r.Peer(0).Status().Streams {
		if s.Origin == r.Peer(2).Name() && s.Floor > 1 {
			t.Errorf("member 0 has trimmed up to %d of %d, none of which its snapshot includes", s.Floor, s.Held)
		}
	}
}
