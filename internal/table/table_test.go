package table

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func saved(t testing.TB, table *Table) []byte {
	var b bytes.Buffer
	if err := table.Save(&b); err != nil {
		t.Fatal(err)
	}
	return b.Bytes()
}

func apply(t *Table, version uint64, c Change) {
	t.Apply(Write{Changes: []Change{c}, Version: version}, func(Change) {})
}

func TestWritesCommute(t *testing.T) {
	for seed := range uint64(200) {
		rng, a, b := rand.New(rand.NewPCG(seed, 0)), New(), New()
		var writes []Write
		for range 12 {
			c := Change{Key: string(rune('a' + rng.IntN(3))), Value: []byte{byte(rng.IntN(3))}, Deleted: rng.IntN(3) == 0}
			writes = append(writes, Write{Changes: []Change{c}, Version: 1 + rng.Uint64N(3)})
		}
		for i, j := range rng.Perm(len(writes)) {
			a.Apply(writes[i], func(Change) {})
			b.Apply(writes[j], func(Change) {})
		}
		if !bytes.Equal(saved(t, a), saved(t, b)) {
			t.Fatalf("seed %d: the order matters", seed)
		}
	}
}

func TestSweepWaitsForEveryMemberAndTheKeyStaysDeleted(t *testing.T) {
	table, members := New(), []string{"a", "b"}
	apply(table, 5, Change{Key: "k", Deleted: true})
	table.Mark("a", table.Chores("a", members).Mark)
	if due := table.Chores("a", members); due != (Chores{}) {
		t.Fatalf("without the mark of b, %+v is due", due)
	}
	table.Mark("b", 5)
	table.Sweep("a", members, table.Chores("a", members).Sweep)
	apply(table, 4, Change{Key: "k", Value: []byte("late")})
	if keys, bytes, deleted := table.Size(); keys != 0 || bytes != 0 || deleted != 0 || len(table.marks) != 0 {
		t.Errorf("%d keys, %d bytes, %d deleted keys and the marks %v are left", keys, bytes, deleted, table.marks)
	}
}

func TestChoresOfACorruptedReplicaCostASoundOneNothing(t *testing.T) {
	for _, version := range []uint64{9, maxVersion - 1, ^uint64(0)} {
		table := New()
		apply(table, 3, Change{Key: "old", Deleted: true})
		table.Mark("a", version)
		table.Sweep("a", []string{"a", "b"}, version)
		apply(table, 4, Change{Key: "new", Value: []byte("in flight")})
		apply(table, 2, Change{Key: "old", Value: []byte("late")})
		_, arrived := table.Get("new")
		_, returned := table.Get("old")
		if next := table.Plan("a", []Change{{Key: "k"}}, Limits{9, 99}, func(int, bool, error) {}); !arrived || returned || next.Renumber {
			t.Errorf("after chores up to %d: the new key arrived: %v; the deleted one returned: %v; next: %+v", version, arrived, returned, next)
		}
	}
}

func TestVersionAtItsLimitFreezesNoKey(t *testing.T) {
	table := New()
	apply(table, 1, Change{Key: "other", Value: []byte("kept")})
	apply(table, ^uint64(0), Change{Key: "k", Value: []byte("zzz")})
	table.Apply(table.Plan("a", []Change{{Key: "k", Value: []byte("new")}}, Limits{9, 99}, func(int, bool, error) {}), func(Change) {})
	for key, want := range map[string]string{"k": "new", "other": "kept"} {
		if got, _ := table.Get(key); string(got) != want {
			t.Errorf("%s is %q, want %q", key, got, want)
		}
	}
}

func FuzzLoad(f *testing.F) {
	for seed := range uint64(5) {
		table := New()
		apply(table, 1, Change{Key: "k", Value: []byte("v")})
		table.Scramble(seed)
		f.Add(saved(f, table))
		f.Add(saved(f, table)[:9])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		table, err := Load(bytes.NewReader(data))
		if err != nil {
			return
		}
		again, err := Load(bytes.NewReader(saved(t, table)))
		if err != nil || !bytes.Equal(saved(t, again), saved(t, table)) {
			t.Fatalf("what was saved loads as another table: %v", err)
		}
	})
}
