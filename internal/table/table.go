// Package table is the state of the replicated map, and its rules. It is a pure
// state machine, which package kv and the simulator share.
//
// Each key is the register of Attiya, Bar-Noy and Dolev: a writer syncs, and then
// broadcasts a version above all that it has seen; the highest version wins. The
// three calls, Write, Mark and Sweep, give one state in any order that broadcast allows.
package table

import (
	"bytes"
	"cmp"
	"maps"
	"strings"

	"github.com/google/btree"

	"github.com/urbcast/urbcast/internal/record"
)

// maxVersion is where a writer renumbers the table. Only corruption comes near it.
const maxVersion = 1 << 63

// Change sets or deletes a key.
type Change struct {
	Key     string
	Value   []byte
	Deleted bool
}

// entry is a key's last change. A deleted key has one until it is swept.
type entry struct {
	Change
	version uint64
}

// Table is one replica of the map.
type Table struct {
	index map[string]*entry
	order *btree.BTreeG[*entry]
	dead  map[*entry]struct{}
	// bytes sums the keys and values that are not deleted.
	bytes int64

	// clock is the highest version seen. Every write up to floor has been applied,
	// and those of one origin up to its mark.
	clock, floor uint64
	marks        map[string]uint64
}

// New returns an empty table.
func New() *Table {
	return &Table{
		index: map[string]*entry{}, dead: map[*entry]struct{}{}, marks: map[string]uint64{},
		order: btree.NewG(32, func(a, b *entry) bool { return a.Key < b.Key }),
	}
}

// Get returns a value, which must not be changed.
func (t *Table) Get(key string) ([]byte, bool) {
	if e := t.index[key]; e != nil && !e.Deleted {
		return e.Value, true
	}
	return nil, false
}

// Each visits the keys that have a prefix, in order, until visit returns false.
func (t *Table) Each(prefix string, visit func(key string, value []byte) bool) {
	t.order.AscendGreaterOrEqual(&entry{Change: Change{Key: prefix}}, func(e *entry) bool {
		return strings.HasPrefix(e.Key, prefix) && (e.Deleted || visit(e.Key, e.Value))
	})
}

// Size counts the keys, their bytes with their values', and the deleted keys that are yet to be swept.
func (t *Table) Size() (keys int, bytes int64, deleted int) {
	return len(t.index) - len(t.dead), t.bytes, len(t.dead)
}

// Write is a run of changes, whose versions count up from Version.
type Write struct {
	Changes []Change
	Version uint64
	// Renumber first sets every version to 0. It must be broadcast in causal order.
	Renumber bool
}

// Apply applies a write, and calls changed for each change that takes effect.
func (t *Table) Apply(w Write, changed func(Change)) {
	if w.Renumber {
		t.Sweep(^uint64(0))
		for _, e := range t.index {
			e.version = 0
		}
		t.clock, t.floor = 0, 0
	}
	for i, c := range w.Changes {
		next := entry{c, min(w.Version, maxVersion) + uint64(i)}
		if c.Deleted {
			next.Value = nil
		}
		t.clock = max(t.clock, next.version)
		old := t.index[c.Key]
		// Below the floor, a key with no entry may have been deleted since.
		if old == nil && (next.version <= t.floor || record.CheckTopic(c.Key) != nil) || old != nil && !next.beats(old) {
			continue
		}
		wasLive := old != nil && !old.Deleted
		if t.set(old, next); wasLive || !c.Deleted {
			changed(next.Change)
		}
	}
}

// beats orders concurrent writes of one version by their values, so that an entry need not name its writer.
func (e *entry) beats(o *entry) bool {
	if e.version == o.version && e.Deleted != o.Deleted {
		return e.Deleted
	}
	return cmp.Or(cmp.Compare(e.version, o.version), bytes.Compare(e.Value, o.Value)) > 0
}

func (t *Table) set(e *entry, to entry) {
	if e == nil {
		e = new(to)
		t.index[e.Key] = e
		t.order.ReplaceOrInsert(e)
	} else {
		t.discount(e)
		e.Value, e.Deleted, e.version = to.Value, to.Deleted, to.version
	}
	if e.Deleted {
		t.dead[e] = struct{}{}
	} else {
		t.bytes += int64(len(e.Key) + len(e.Value))
	}
}

func (t *Table) discount(e *entry) {
	if e.Deleted {
		delete(t.dead, e)
	} else {
		t.bytes -= int64(len(e.Key) + len(e.Value))
	}
}

func (t *Table) remove(e *entry) {
	t.discount(e)
	delete(t.index, e.Key)
	t.order.Delete(e)
}

// Mark notes an origin's promise that its later writes are above a version.
func (t *Table) Mark(origin string, version uint64) {
	if t.clock = max(t.clock, version); version > max(t.floor, t.marks[origin]) {
		t.marks[origin] = version
	}
}

// Sweep forgets the keys that were deleted up to a version which every member has
// marked. It must be broadcast in causal order, so that it follows the writes before those marks.
func (t *Table) Sweep(floor uint64) {
	t.clock, t.floor = max(t.clock, floor), max(t.floor, floor)
	for e := range t.dead {
		if e.version <= floor {
			t.remove(e)
		}
	}
	maps.DeleteFunc(t.marks, func(_ string, mark uint64) bool { return mark <= t.floor })
}
