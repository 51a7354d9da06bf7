package replica

import (
	"io"
	"log/slog"
	"testing"

	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

// stateless is a handler that gets through the history at once, unless it is held up.
type stateless struct{ heldUp bool }

func (s *stateless) Next(at *cursor.Reader, v *protocol.View) (cursor.Step, error) {
	if !s.heldUp {
		at.SkipToEnd(v)
	}
	return cursor.Wait, nil
}

func (*stateless) Handle(*cursor.Reader) Outcome { return Foreign }
func (*stateless) Gap(*cursor.Reader) Outcome    { return Foreign }
func (*stateless) Save(io.Writer) error          { return nil }
func (*stateless) Restore(io.Reader) error       { return nil }

func viewUpTo(delivered uint64) *protocol.View {
	var b protocol.BranchView
	b.Stream, b.Delivered = record.Stream{Origin: "b", Epoch: record.MinEpoch}, delivered
	return &protocol.View{Branches: []protocol.BranchView{b}}
}

func TestNothingIsTrimmedBeforeTheReplicaHasAllThatWasAcknowledgedAtItsSave(t *testing.T) {
	handler, store, v := &stateless{}, memory.New(), viewUpTo(5)
	r, err := New(Config{Self: "a", Service: "s", Log: slog.New(slog.DiscardHandler)}, handler, store, v, nil)
	if err != nil {
		t.Fatal(err)
	}
	expect := func(when string, trimmable uint64, sync bool) {
		t.Helper()
		_, err := r.Step(v)
		if got, syncs := cursor.PointOf(r.Hold()).In(v, &v.Branches[0].Branch), r.NextSync(); err != nil || got != trimmable || syncs != sync {
			t.Fatalf("%s, retention may go up to %d, want %d; it syncs: %v; %v", when, got, trimmable, syncs, err)
		}
	}
	expect("before the save", 0, false)
	r.Saved(store.Commit(storage.Batch{Values: r.NextSave(false)[0].Values}))
	expect("after the save", 0, true)
	expect("during the Sync", 0, false)
	handler.heldUp, v = true, viewUpTo(9)
	r.Synced(v)
	expect("with more to read", 0, false)
	handler.heldUp = false
	expect("with all read", 5, false)
}
