package damage

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
)

// Random damages one file of a sound directory as the seed chooses, and says
// how. It aims mostly at pages in use, but like a real disk it may hit bytes
// that do not matter.
func Random(dir string, seed uint64) (what string, err error) {
	r := newRandom(seed)
	name := [...]string{Owner, Journal, Database}[min(r.IntN(10), 2)]
	if name == Database {
		err = edit(func(f *file) error {
			targets := slices.Concat([]int{0, 1, f.root, f.freelist}, f.branches)
			if r.IntN(2) == 0 {
				targets = f.leaves
			}
			f.data, what = spoil(r, f.data, targets[r.IntN(len(targets))]*pageSize)
			return nil
		})(dir)
	} else {
		err = rewrite(filepath.Join(dir, name), func(data []byte) ([]byte, error) {
			if len(data) == 0 {
				return nil, errNothing
			}
			data, what = spoil(r, data, r.IntN(1+min(len(data)/pageSize/2, 7))*pageSize)
			return data, nil
		})
	}
	return name + ": " + what, err
}

// spoil damages data in or from the page at start.
func spoil(r *rand.Rand, data []byte, start int) ([]byte, string) {
	page := data[start:min(start+pageSize, len(data))]
	// Small offsets are the likelier: headers and element tables are there.
	at := start + r.IntN(min(len(page), 16<<r.IntN(9)))
	span := data[at:min(at+1+r.IntN(1<<r.IntN(15)), len(data))]
	switch r.IntN(8) {
	case 0:
		return data[:at], fmt.Sprintf("truncated to %d bytes", at)
	case 1:
		clear(span)
		return data, fmt.Sprintf("%d zero bytes at %d", len(span), at)
	case 2, 3:
		scramble(r, span)
		return data, fmt.Sprintf("%d random bytes at %d", len(span), at)
	case 4:
		if pages := len(data) / pageSize; pages > 0 {
			from := r.IntN(pages) * pageSize
			copy(page, data[from:])
			return data, fmt.Sprintf("page at %d copied to %d", from, start)
		}
	}
	data[at] ^= 1 << r.IntN(8)
	return data, fmt.Sprintf("bit flipped at %d", at)
}

func newRandom(seed uint64) *rand.Rand {
	return rand.New(rand.NewPCG(seed, 0x64616d616765))
}

func scramble(r *rand.Rand, data []byte) {
	for i := range data {
		data[i] = byte(r.Uint32())
	}
}
