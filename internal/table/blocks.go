package table

import "runtime"

const (
	// The blocks that entries share double in size up to maxBlock. An entry above maxShared has its own.
	maxBlock  = 256 << 10
	maxShared = maxBlock / 8
)

// block holds keys and values. Its bytes are never changed, so readers may keep them.
type block struct {
	data []byte
	// live counts the bytes that are in use, all by some of owners.
	live   int
	owners []id
}

// arena is the blocks. Number 0 is none.
type arena struct {
	blocks []block
	// open is the block that is being filled, and spare the numbers that have none.
	open  uint32
	spare []uint32
	// suspects may have become less than half live.
	suspects []uint32
}

func (a *arena) bytesOf(e *entry) []byte {
	end := e.offset + uint32(e.keySize) + e.valueSize
	return a.blocks[e.block].data[e.offset:end:end]
}

// allot gives an entry new room for its key and value, for the caller to fill.
func (a *arena) allot(n id, e *entry) []byte {
	size, open := e.size(), a.blocks[a.open].data
	switch {
	case size > maxShared:
		e.block = a.newBlock(size)
	case size > cap(open)-len(open):
		a.suspects = append(a.suspects, a.open)
		a.open = a.newBlock(min(2*cap(open)+4*size, maxBlock))
		fallthrough
	default:
		e.block = a.open
	}
	b := &a.blocks[e.block]
	e.offset = uint32(len(b.data))
	b.data, b.live, b.owners = b.data[:len(b.data)+size], b.live+size, append(b.owners, n)
	return b.data[e.offset:]
}

func (a *arena) newBlock(size int) uint32 {
	number := takeSpare(&a.spare, &a.blocks)
	a.blocks[number].data = make([]byte, 0, size)
	return number
}

// takeSpare returns the number of a zero element of all.
func takeSpare[N ~uint32, E any](spare *[]N, all *[]E) N {
	if len(*spare) == 0 {
		*all = append(*all, *new(E))
		return N(len(*all) - 1)
	}
	n := (*spare)[len(*spare)-1]
	*spare = (*spare)[:len(*spare)-1]
	return n
}

func (a *arena) release(e *entry) {
	a.blocks[e.block].live -= e.size()
	a.suspects = append(a.suspects, e.block)
}

// compact drops the blocks that are less than half live, once it has moved their entries.
func (a *arena) compact(all []entry) {
	for len(a.suspects) > 0 {
		number := a.suspects[len(a.suspects)-1]
		a.suspects = a.suspects[:len(a.suspects)-1]
		b := a.blocks[number]
		if number == a.open || 2*b.live >= len(b.data) {
			continue
		}
		var sum uint32
		for _, n := range b.owners {
			sum += all[n].block // see entries.prefetch
		}
		runtime.KeepAlive(sum)
		for _, n := range b.owners {
			if e := &all[n]; e.block == number {
				old := a.bytesOf(e)
				copy(a.allot(n, e), old)
			}
		}
		a.blocks[number], a.spare = block{}, append(a.spare, number)
	}
}
