package table

// id is an entry's place in entries.all. 0 is none.
type id uint32

// index finds ids by the hashes of their keys, with linear probing. Unlike a Go
// map it lets a caller fetch many slots at once.
type index struct {
	// slots has a power of two of them, and at least half are empty.
	slots []slot
	count int
}

type slot struct {
	hash uint32
	id   id
}

func (x *index) wrap(i uint32) uint32 { return i & uint32(len(x.slots)-1) }

// find returns the first id with a hash that matches accepts, and its slot. With none, that is an empty one.
func (x *index) find(hash uint32, matches func(id) bool) (id, uint32) {
	for i := x.wrap(hash); ; i = x.wrap(i + 1) {
		if s := x.slots[i]; s.id == 0 || s.hash == hash && matches(s.id) {
			return s.id, i
		}
	}
}

func (x *index) add(s slot) {
	if x.count++; 2*x.count > len(x.slots) {
		old := x.slots
		x.slots = make([]slot, 2*len(old))
		for _, s := range old {
			if s.id != 0 {
				x.place(s)
			}
		}
	}
	x.place(s)
}

func (x *index) place(s slot) {
	_, i := x.find(s.hash, func(id) bool { return false })
	x.slots[i] = s
}

// remove moves back each later slot that a search would no longer reach.
func (x *index) remove(s slot) {
	_, hole := x.find(s.hash, func(n id) bool { return n == s.id })
	for i := x.wrap(hole + 1); x.slots[i].id != 0; i = x.wrap(i + 1) {
		if x.wrap(i-x.slots[i].hash) >= x.wrap(i-hole) {
			x.slots[hole], hole = x.slots[i], i
		}
	}
	x.slots[hole] = slot{}
	x.count--
}
