package table

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestTableIsAMapWhoseValuesNeverChangeAndWhoseRoomIsBounded(t *testing.T) {
	rng, table := rand.New(rand.NewPCG(1, 0)), New()
	want := map[string][]byte{}
	var kept, copies [][]byte
	for version := uint64(1); version <= 60_000; version++ {
		// The map grows and shrinks in turn, and one key is hot.
		c := Change{Key: fmt.Sprint(rng.IntN(5000) * min(rng.IntN(4), 1)), Deleted: rng.IntN(10) < []int{1, 9}[version/10_000%2]}
		if delete(want, c.Key); !c.Deleted {
			size := rng.IntN(300)
			if rng.IntN(200) == 0 {
				size = maxShared - 8 + rng.IntN(16)
			}
			c.Value = bytes.Repeat([]byte{byte(version)}, size)
			want[c.Key] = c.Value
		}
		apply(table, version, c)
		if got, found := table.Get(c.Key); found == c.Deleted || !bytes.Equal(got, c.Value) {
			t.Fatalf("write %d does not show", version)
		} else if version%100 == 0 {
			kept, copies = append(kept, got), append(copies, c.Value)
		}
		if version%2000 == 0 {
			table.raiseFloor(version - 500)
			loaded, err := Load(bytes.NewReader(saved(t, table)))
			if err != nil {
				t.Fatal(err)
			}
			expect(t, table, want)
			expect(t, loaded, want)
		}
	}
	if !slices.EqualFunc(kept, copies, bytes.Equal) {
		t.Error("a value changed under its reader")
	}
}

func expect(t *testing.T, table *Table, want map[string][]byte) {
	t.Helper()
	for _, prefix := range []string{"", "1", "49", "x"} {
		var got []string
		table.Each(prefix, func(key string, value []byte) bool {
			if found, _ := table.Get(key); !bytes.Equal(value, want[key]) || !bytes.Equal(found, value) {
				t.Fatalf("%s has the wrong value", key)
			}
			got = append(got, key)
			return len(got) < 3000
		})
		keys := slices.DeleteFunc(slices.Sorted(maps.Keys(want)), func(key string) bool { return !strings.HasPrefix(key, prefix) })
		if !slices.Equal(got, keys[:min(len(keys), 3000)]) {
			t.Fatalf("%d keys begin with %q, and %d are listed", len(keys), prefix, len(got))
		}
	}
	var size, room int
	for key, value := range want {
		size += len(key) + len(value)
	}
	for _, b := range table.blocks {
		room += cap(b.data)
	}
	keys, counted, deleted := table.Size()
	if keys != len(want) || counted != int64(size) || table.order.Len() != keys+deleted || room > size*5/2+2*maxBlock {
		t.Fatalf("%d keys of %d bytes count as %d of %d, and take %d", len(want), size, keys, counted, room)
	}
}
