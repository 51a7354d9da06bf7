package dedupe

import (
	"hash/maphash"
	"iter"
)

// span bounds the messages of a piece, and so how many pieces can share a name.
const span = 1024

// name stands for up to span consecutive messages of one batch.
type name struct {
	sum  [16]byte
	part uint32
}

// piece says where a copy of some of a name's messages is.
type piece struct {
	name
	// first and last count from the name's first message.
	first, last uint16
	// stream indexes Index.streams, and seq is the position of first.
	stream uint32
	// next is the number of the piece that came to the bucket before.
	next uint32
	seq  uint64
}

func (p *piece) overlaps(o *piece) bool {
	return p.name == o.name && p.first <= o.last && o.first <= p.last
}

// implies reports whether a reader that has passed a message of o has passed it in p too.
func (p *piece) implies(o *piece) bool {
	return p.stream == o.stream && p.first <= o.first && o.last <= p.last && p.seq+uint64(o.first-p.first) <= o.seq
}

// hashed is a piece on its way into the rings.
type hashed struct {
	piece
	hash uint64
	// again says that its sender knows of an earlier attempt.
	again bool
}

// bucket is the head of a list of pieces.
type bucket struct {
	newest uint32
	// marks is a Bloom filter of the list's names. Nearly every key is new, and this
	// shows it without a walk, each step of which would miss the processor's cache.
	marks uint32
}

// marksOf takes the bits of a hash that do not choose the bucket.
func marksOf(hash uint64) uint32 { return 1<<(hash>>59) | 1<<(hash>>54&31) }

// mayHave is false only if no piece in the list has a name with this hash.
func (b bucket) mayHave(hash uint64) bool { return marksOf(hash)&^b.marks == 0 }

// perBucket is how long the lists of a full ring are, on average.
const perBucket = 2

// blockSize is how many pieces lie together. A ring grows a block at a time, and never moves a full one.
const blockSize = 4096

// ring is a hash table of the pieces that were added last. Its blocks have no
// pointers, so the collector never walks them, and it takes 44 bytes a piece.
//
// Pieces are numbered as they come, and a bucket lists its own from the newest. So
// the oldest is dropped just by writing over it: a list ends at a number that old.
type ring struct {
	capacity int
	seed     maphash.Seed
	blocks   [][]piece
	buckets  []bucket
	// size counts the pieces. The newest has the number last, and lies before the place end.
	size, end int
	last      uint32
}

func (r *ring) hash(n name) uint64 { return maphash.Comparable(r.seed, n) }

func (r *ring) bucket(hash uint64) *bucket { return &r.buckets[hash&uint64(len(r.buckets)-1)] }

func (r *ring) at(place int) *piece { return &r.blocks[uint(place)/blockSize][uint(place)%blockSize] }

// numbered returns nil for a piece that has been dropped.
func (r *ring) numbered(number uint32) *piece {
	age := r.last - number
	if age >= uint32(r.size) {
		return nil
	}
	place := r.end - 1 - int(age)
	if place < 0 {
		place += r.capacity
	}
	return r.at(place)
}

func (r *ring) add(p *piece, hash uint64) {
	switch {
	case r.size < r.capacity:
		r.grow()
	case r.end == r.capacity:
		r.end = 0
	}
	r.last++
	to := r.at(r.end)
	*to = *p
	r.link(to, hash, r.last)
	r.end++
}

// link puts a piece at the head of its list.
func (r *ring) link(p *piece, hash uint64, number uint32) {
	b := r.bucket(hash)
	if r.last-b.newest >= uint32(r.size) {
		b.marks = 0 // all its pieces have been dropped
	}
	p.next, b.newest, b.marks = b.newest, number, b.marks|marksOf(hash)
}

// grow makes room for one more piece, in a ring that has dropped none.
func (r *ring) grow() {
	if r.size == perBucket*len(r.buckets) {
		r.buckets = make([]bucket, max(4*len(r.buckets), 8))
		for place := range r.size {
			p := r.at(place)
			r.link(p, r.hash(p.name), r.last-uint32(r.size-1-place))
		}
	}
	if r.size%blockSize == 0 {
		r.blocks = append(r.blocks, make([]piece, 0, min(r.size, blockSize)))
	}
	block := &r.blocks[len(r.blocks)-1]
	*block = append(*block, piece{})
	r.size++
}

// warm reads what the lookups of some pieces will. In a large ring each such read
// misses the processor's cache, and here they wait together and not in turn. The
// result only keeps the compiler from dropping them.
//
//go:noinline
func (r *ring) warm(batch []hashed) (noise uint32) {
	if r.size < blockSize {
		return 0
	}
	var heads [batchSize]bucket
	for i := range batch {
		heads[i] = *r.bucket(batch[i].hash)
	}
	numbers := make([]uint32, 0, batchSize)
	for i := range batch {
		if heads[i].mayHave(batch[i].hash) {
			numbers = append(numbers, heads[i].newest)
		}
	}
	for range 2 * perBucket { // few lists are longer
		pieces := make([]*piece, 0, batchSize)
		for _, number := range numbers {
			if p := r.numbered(number); p != nil {
				pieces = append(pieces, p)
			}
		}
		numbers = numbers[:len(pieces)]
		for i, p := range pieces {
			numbers[i], noise = p.next, noise+uint32(p.sum[0])
		}
	}
	return noise
}

// overlapping yields the pieces that share a message with p, whose name has this hash.
func (r *ring) overlapping(p *piece, hash uint64) iter.Seq[*piece] {
	return func(yield func(*piece) bool) {
		if r.size == 0 || !r.bucket(hash).mayHave(hash) {
			return
		}
		for number := r.bucket(hash).newest; ; {
			o := r.numbered(number)
			// Numbers wrap round, so a very old one can pass for a recent one. It leads
			// to pieces of other names, and never in a circle if each must be older.
			if o == nil || o.overlaps(p) && !yield(o) || r.last-o.next <= r.last-number {
				return
			}
			number = o.next
		}
	}
}

// keep adds a piece, unless another implies it.
func (r *ring) keep(p *piece, hash uint64) {
	for o := range r.overlapping(p, hash) {
		if o.implies(p) {
			return
		}
	}
	r.add(p, hash)
}
