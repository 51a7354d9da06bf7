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
	junk := func(key string) {
		c := Change{Key: key, Deleted: rng.IntN(3) == 0}
		if !c.Deleted {
			c.Value = fmt.Appendf(nil, "%x", rng.Uint64())
		}
		t.set(t.find(key), c, version())
	}
	var all []id
	t.ascend("", func(n id) bool { all = append(all, n); return true })
	for _, n := range all {
		switch rng.IntN(4) {
		case 0:
			t.remove(n)
		case 1:
			junk(string(t.key(n)))
		case 2:
			t.all[n].version = version()
		}
	}
	junk(fmt.Sprintf("scrambled/%x", rng.Uint32()))
	if rng.IntN(2) == 0 {
		t.clock, t.floor, t.marks[fmt.Sprintf("m%02d", rng.IntN(4))] = version(), version(), version()
	}
}
