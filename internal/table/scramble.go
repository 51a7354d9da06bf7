package table

import (
	"fmt"
	"math/rand/v2"
)

// Scramble overwrites the table with arbitrary values. It always changes it.
func (t *Table) Scramble(seed uint64) {
	rng := rand.New(rand.NewPCG(seed, 0x7ab1e))
	version := func() uint64 {
		return []uint64{0, rng.Uint64N(100), rng.Uint64(), maxVersion - rng.Uint64N(3), ^rng.Uint64N(3)}[rng.IntN(5)]
	}
	junk := func(key string) entry {
		if rng.IntN(3) == 0 {
			return entry{Change{Key: key, Deleted: true}, version()}
		}
		return entry{Change{Key: key, Value: fmt.Appendf(nil, "%x", rng.Uint64())}, version()}
	}
	var all []*entry
	t.order.Ascend(func(e *entry) bool { all = append(all, e); return true })
	for _, e := range all {
		switch rng.IntN(4) {
		case 0:
			t.remove(e)
		case 1:
			t.set(e, junk(e.Key))
		case 2:
			e.version = version()
		}
	}
	key := fmt.Sprintf("scrambled/%x", rng.Uint32())
	t.set(t.index[key], junk(key))
	if rng.IntN(2) == 0 {
		t.clock, t.floor, t.marks[fmt.Sprintf("m%02d", rng.IntN(4))] = version(), version(), version()
	}
}
