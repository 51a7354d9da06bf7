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
	// next is one more than the index of the next piece in the bucket, or 0.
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

// ring is a hash table of the pieces that were added last. It has no pointers, so
// the collector never walks it, and it takes 44 bytes a piece.
type ring struct {
	capacity int
	seed     maphash.Seed
	pieces   []piece
	oldest   int
	buckets  []uint32
}

func newRing(capacity int) ring { return ring{capacity: capacity, seed: maphash.MakeSeed()} }

func (r *ring) bucket(n name) *uint32 {
	return &r.buckets[maphash.Comparable(r.seed, n)&uint64(len(r.buckets)-1)]
}

func (r *ring) link(i int) {
	head := r.bucket(r.pieces[i].name)
	r.pieces[i].next, *head = *head, uint32(i+1)
}

func (r *ring) add(p piece) {
	if len(r.pieces) == r.capacity {
		i := r.oldest
		at := r.bucket(r.pieces[i].name)
		for int(*at) != i+1 {
			at = &r.pieces[*at-1].next
		}
		*at, r.pieces[i], r.oldest = r.pieces[i].next, p, (i+1)%r.capacity
		r.link(i)
		return
	}
	if len(r.pieces) == len(r.buckets) {
		r.buckets = make([]uint32, max(4*len(r.buckets), 16))
		r.pieces = append(make([]piece, 0, min(len(r.buckets), r.capacity)), r.pieces...)
		for i := range r.pieces {
			r.link(i)
		}
	}
	r.pieces = append(r.pieces, p)
	r.link(len(r.pieces) - 1)
}

// overlapping yields the pieces that share a message with p.
func (r *ring) overlapping(p *piece) iter.Seq[*piece] {
	return func(yield func(*piece) bool) {
		if len(r.pieces) == 0 {
			return
		}
		for i := *r.bucket(p.name); i != 0; i = r.pieces[i-1].next {
			if o := &r.pieces[i-1]; o.overlaps(p) && !yield(o) {
				return
			}
		}
	}
}

// keep adds a piece, unless another implies it.
func (r *ring) keep(p *piece) {
	for o := range r.overlapping(p) {
		if o.implies(p) {
			return
		}
	}
	r.add(*p)
}
