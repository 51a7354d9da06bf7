package table

import (
	"bytes"
	"hash/maphash"
	"runtime"
	"slices"
	"sync"

	"github.com/google/btree"
)

// entry is a key's last change. A deleted key has one until it is swept.
type entry struct {
	version uint64
	// The key and then the value lie in a block.
	block, offset uint32
	valueSize     uint32
	keySize       uint8
	deleted       bool
}

func (e *entry) size() int { return int(e.keySize) + int(e.valueSize) }

// entries holds a table's entries, by key and in order. It has no pointer to any
// one of them, so the garbage collector's work does not grow with the keys.
type entries struct {
	arena
	all   []entry
	spare []id

	seed  maphash.Seed
	index index
	order *btree.BTreeG[id]
	// sought is the key of id 0. It is the one thing that readers write.
	sought  []byte
	seeking sync.Mutex

	dead map[id]struct{}
	// bytes sums the keys and values that are not deleted.
	bytes int64
}

func newEntries() *entries {
	s := &entries{all: make([]entry, 1), seed: maphash.MakeSeed(), dead: map[id]struct{}{}}
	s.blocks, s.index.slots = make([]block, 1), make([]slot, 8)
	s.order = btree.NewG(32, func(a, b id) bool { return bytes.Compare(s.key(a), s.key(b)) < 0 })
	return s
}

func (s *entries) key(n id) []byte {
	if n == 0 {
		return s.sought
	}
	return s.bytesOf(&s.all[n])[:s.all[n].keySize]
}

func (s *entries) value(n id) []byte { return s.bytesOf(&s.all[n])[s.all[n].keySize:] }

func (s *entries) hash(key string) uint32 { return uint32(maphash.String(s.seed, key)) }

// find returns 0 if a key has no entry.
func (s *entries) find(key string) id {
	n, _ := s.index.find(s.hash(key), func(n id) bool { return string(s.key(n)) == key })
	return n
}

func (s *entries) isLive(n id) bool { return n != 0 && !s.all[n].deleted }

// prefetchSize is how many entries are worth fetching at once.
const prefetchSize = 64

// prefetch brings the entries of the first changes into the cache. A search misses
// it three times in a row; here the misses of many overlap, and cost little more than one.
func (s *entries) prefetch(changes []Change) {
	var hashes [prefetchSize]uint32
	var ids [prefetchSize]id
	count := min(len(changes), prefetchSize)
	for i := range count {
		hashes[i] = s.hash(changes[i].Key)
	}
	for i := range count {
		ids[i] = s.index.slots[s.index.wrap(hashes[i])].id
	}
	for i := range count {
		if ids[i] != 0 {
			ids[i], _ = s.index.find(hashes[i], func(id) bool { return true })
		}
	}
	s.touch(ids[:count])
}

func (s *entries) touch(ids []id) {
	var sum uint32
	for _, n := range ids {
		sum += s.all[n].block
	}
	for _, n := range ids {
		if data := s.bytesOf(&s.all[n]); len(data) > 0 {
			sum += uint32(data[0]) + uint32(data[len(data)-1])
		}
	}
	runtime.KeepAlive(sum)
}

// ascend visits the entries in order, from the first whose key is at least from, until visit returns false.
func (s *entries) ascend(from string, visit func(id) bool) {
	var first id
	s.seeking.Lock()
	s.sought = []byte(from)
	s.order.AscendGreaterOrEqual(0, func(n id) bool { first = n; return false })
	if s.seeking.Unlock(); first == 0 {
		return
	}
	run := make([]id, 0, prefetchSize)
	flush := func() bool {
		s.touch(run)
		stopped := slices.ContainsFunc(run, func(n id) bool { return !visit(n) })
		run = run[:0]
		return !stopped
	}
	s.order.AscendGreaterOrEqual(first, func(n id) bool {
		run = append(run, n)
		return len(run) < prefetchSize || flush()
	})
	flush()
}

// set makes a change the entry of its key, whose id is n, or 0 if it has none. The key has 1 to 255 bytes.
func (s *entries) set(n id, c Change, version uint64) {
	isNew := n == 0
	if isNew {
		n = takeSpare(&s.spare, &s.all)
	} else {
		s.discount(n)
	}
	if c.Deleted {
		c.Value, s.dead[n] = nil, struct{}{}
	} else {
		s.bytes += int64(len(c.Key) + len(c.Value))
	}
	s.all[n] = entry{version: version, keySize: uint8(len(c.Key)), valueSize: uint32(len(c.Value)), deleted: c.Deleted}
	room := s.allot(n, &s.all[n])
	copy(room[copy(room, c.Key):], c.Value)
	if isNew {
		s.index.add(slot{s.hash(c.Key), n})
		s.order.ReplaceOrInsert(n)
	}
	s.compact(s.all)
}

func (s *entries) discount(n id) {
	e := &s.all[n]
	if s.release(e); e.deleted {
		delete(s.dead, n)
	} else {
		s.bytes -= int64(e.size())
	}
}

func (s *entries) remove(n id) {
	s.index.remove(slot{s.hash(string(s.key(n))), n})
	s.order.Delete(n)
	s.discount(n)
	s.all[n], s.spare = entry{}, append(s.spare, n)
	s.compact(s.all)
}
