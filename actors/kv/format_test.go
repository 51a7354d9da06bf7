package kv_test

import (
	"context"
	"encoding/json"
	"os"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/actorstest"
	"github.com/urbcast/urbcast/actors/kv"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

// The fixture is the named values of a member that was closed. It must open for ever.
func TestSnapshotOfFormat1Opens(t *testing.T) {
	t.Parallel()
	text, err := os.ReadFile("testdata/format1.json")
	check(t, err)
	var batch storage.Batch
	check(t, json.Unmarshal(text, &batch.Values))
	store := memory.New()
	check(t, store.Commit(batch))
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	m, err := kv.Open(ctx, actorstest.Start(t, 1, func(c *actors.Config) { c.Store = store }).Peer(0), kv.Options{})
	check(t, err)
	r := &rig{T: t, ctx: ctx, maps: []*kv.Map{m}}
	r.expect(0, map[string]string{"colour": "blue", "empty": ""})
	check(t, m.Put(ctx, "colour", []byte("amber")))
	r.expect(0, map[string]string{"colour": "amber", "empty": ""})
}
