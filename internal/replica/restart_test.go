package replica

import (
	"log/slog"
	"testing"

	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

func TestRestartTrimsNothingUpToASnapshotThatNoSyncFollowed(t *testing.T) {
	store, v := memory.New(), viewUpTo(5)
	r, err := New(Config{Self: "a", Service: "s", Log: slog.New(slog.DiscardHandler)}, &stateless{}, store, v, nil)
	if err == nil {
		_, err = r.Step(v)
	}
	if err != nil {
		t.Fatal(err)
	}
	r.Saved(store.Commit(storage.Batch{Values: r.NextSave(false)[0].Values}))
	hold, _, err := Stored(store, "s") // what a member goes by until the service runs
	if got := cursor.PointOf(hold).In(v, &v.Branches[0].Branch); got != 0 || err != nil {
		t.Errorf("retention may go up to %d, want 0; %v", got, err)
	}
}
