package withremote

import (
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/remote"
)

// The client makes most cursors itself, and a member names a batch's messages in runs.
// The small window makes the batches of several clients fall between each other.
func TestCursorsAndIdentitiesAreThoseOfThePeer(t *testing.T) {
	const clients, each = 4, 1500
	members := cluster(t, 2, actors.Config{Window: 700})
	var (
		sending sync.WaitGroup
		ids     sync.Map
	)
	for k := range clients {
		c := connect(t, remote.Config{}, members[k%2].url)
		sending.Go(func() {
			receipts := map[string]actors.Receipt{}
			for i := range each {
				payload := strconv.Itoa(k*each+i) + strings.Repeat(".", i%300)
				r, err := c.BroadcastAsync(patient(t), "t"+strconv.Itoa(i/400), []byte(payload))
				if err != nil {
					t.Error(err)
					return
				}
				receipts[payload] = r
			}
			for payload, r := range receipts {
				id, err := r.Wait(patient(t))
				if ids.Store(id, payload); err != nil {
					t.Error(err)
				}
			}
		})
	}
	sending.Wait()
	m, ctx, opts := members[0], patient(t), actors.SubscribeOptions{From: actors.FromStart}
	must(t, m.Sync(ctx))
	own, err := m.Subscribe(opts)
	must(t, err)
	defer own.Close()
	sub := subscribe(t, connect(t, remote.Config{}, m.url), opts)
	for range clients * each {
		want, err := own.Next(ctx)
		must(t, err)
		got, err := sub.Next(ctx)
		must(t, err)
		if got.ID != want.ID || got.Topic != want.Topic || string(got.Payload) != string(want.Payload) || sub.Cursor() != own.Cursor() {
			t.Fatalf("got %+v at %s, want %+v at %s", got, sub.Cursor(), want, own.Cursor())
		}
		if sent, _ := ids.Load(want.ID); sent != string(want.Payload) {
			t.Fatalf("%v is %q, but its sender was told that of %q", want.ID, want.Payload, sent)
		}
	}
}
