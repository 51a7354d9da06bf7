package bolt

import "testing"

func TestDefaultLimitFitsTheVolume(t *testing.T) {
	for name, c := range map[string]struct{ size, free, own, stored, want int64 }{ // MiB
		"a large volume":                  {100_000, 50_000, 0, 0, 1024},
		"just large enough":               {1286, 1286, 0, 0, 1024},
		"a small volume":                  {48, 48, 0, 0, 28},
		"the same at a restart":           {48, 15, 33, 28, 28},
		"filled by a higher limit":        {48, 0, 48, 47, 28},
		"mostly taken by others":          {100_000, 306, 0, 0, 200},
		"filled by others, history stays": {100_000, 0, 1030, 1000, 1000},
		"no room at all":                  {4, 3, 1, 0, 1},
	} {
		v := volume{c.size * mebibyte, c.free * mebibyte}
		if got := v.choose(1<<30, c.own*mebibyte, c.stored*mebibyte); got != c.want*mebibyte {
			t.Errorf("%s: got %.1f MiB, want %d", name, inMiB(got), c.want)
		}
	}
}

func TestGrowthSlowsAtTheLimit(t *testing.T) {
	for _, c := range [][3]int64{{224, 0, 40}, {224, 1024, 40}, {224, 240, 16}, {224, 226, 7}, {224, 100, 7}} {
		if got := growth(c[0]*mebibyte, c[1]*mebibyte); got != c[2]*mebibyte {
			t.Errorf("%d MiB with a limit of %d grow by %.1f, want %d", c[0], c[1], inMiB(got), c[2])
		}
	}
}
