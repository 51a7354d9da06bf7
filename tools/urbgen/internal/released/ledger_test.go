package released

import (
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/actorstest"
)

type calls chan string

func (c calls) Enter(d *actors.Delivery, e *Entry)         { c <- d.ID.Origin + " enters " + e.GetText() }
func (c calls) Clear(d *actors.Delivery, _ *emptypb.Empty) { c <- d.ID.Origin + " clears" }
func (c calls) OnGap(*actors.Delivery, actors.Gap)         { c <- "gap" }

func TestReleasedCodeRunsOnEveryMember(t *testing.T) {
	cluster := actorstest.Start(t, 3)
	ledger := NewLedgerBroadcaster(cluster.Peer(1))
	if _, err := ledger.EnterAsync(t.Context(), &Entry{Text: "one"}); err != nil {
		t.Fatal(err)
	}
	if _, err := ledger.Enter(t.Context(), &Entry{Text: "two"}, actors.Causal); err != nil {
		t.Fatal(err)
	}
	if _, err := ledger.Clear(t.Context(), &emptypb.Empty{}); err != nil {
		t.Fatal(err)
	}
	for i, peer := range cluster.Peers() {
		handled := make(calls, 8)
		if _, err := SpawnLedger(peer, handled, actors.ConsumerOptions{}); err != nil {
			t.Fatal(err)
		}
		for _, want := range []string{"b enters one", "b enters two", "b clears"} {
			select {
			case got := <-handled:
				if got != want {
					t.Fatalf("member %d: %q, want %q", i, got, want)
				}
			case <-time.After(time.Minute):
				t.Fatalf("member %d never sees that %s", i, want)
			}
		}
	}
}
