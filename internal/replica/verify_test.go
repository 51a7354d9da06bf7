package replica

import (
	"log/slog"
	"testing"

	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

func TestVerifyFindsDamageInEachPartOfASnapshot(t *testing.T) {
	chunk := ChunkName("s", true, 0)
	for i, change := range []storage.Value{
		{Name: "unrelated"},
		{Name: ListName, Data: []byte("junk")},
		{Name: HeadName("s"), Data: []byte("junk")},
		{Name: chunk},
		{Name: chunk, Data: storage.Seal([]byte("of another snapshot"))},
	} {
		store := memory.New()
		r, err := New(Config{Service: "s", Log: slog.New(slog.DiscardHandler)}, &stateless{}, store, viewUpTo(0), nil)
		if err != nil {
			t.Fatal(err)
		}
		values := append(r.NextSave(false)[0].Values, storage.Value{Name: ListName, Data: storage.Seal([]byte("s\n"))}, change)
		if err := store.Commit(storage.Batch{Values: values}); err != nil {
			t.Fatal(err)
		}
		if damage, err := Verify(store); err != nil || len(damage) != min(i, 1) {
			t.Errorf("with %q as %s: %q, %v", change.Data, change.Name, damage, err)
		}
	}
}
