// Package table is the state of the replicated map, and its rules. It is a pure
// state machine, which package kv and the simulator share.
//
// Each key is the register of Attiya, Bar-Noy and Dolev: a writer syncs, and then
// broadcasts a version above all that it has seen; the highest version wins. The
// three calls, Write, Mark and Sweep, give one state in any order that broadcast allows.
package table

import (
	"bytes"
	"maps"
	"strings"

	"github.com/urbcast/urbcast/internal/record"
)

const (
	// maxVersion is where a writer renumbers the table. Only corruption comes near it.
	maxVersion = 1 << 63
	// markMargin is how far above the clock a mark may be. It is far more than is
	// ever in flight, so that replicas whose clocks differ by that give one verdict.
	markMargin = 1e12
)

// Change sets or deletes a key.
type Change struct {
	Key     string
	Value   []byte
	Deleted bool
}

// Table is one replica of the map.
type Table struct {
	*entries
	// clock is the highest version seen. Every write up to floor has been applied,
	// and those of one origin up to its mark.
	clock, floor uint64
	marks        map[string]uint64
}

// New returns an empty table.
func New() *Table {
	return &Table{entries: newEntries(), marks: map[string]uint64{}}
}

// Get returns a value, which must not be changed.
func (t *Table) Get(key string) ([]byte, bool) {
	if n := t.find(key); t.isLive(n) {
		return t.value(n), true
	}
	return nil, false
}

// Each visits the keys that have a prefix, in order, until visit returns false. It may keep the values.
func (t *Table) Each(prefix string, visit func(key string, value []byte) bool) {
	t.ascend(prefix, func(n id) bool {
		key := string(t.key(n))
		return strings.HasPrefix(key, prefix) && (!t.isLive(n) || visit(key, t.value(n)))
	})
}

// Size counts the keys, their bytes with their values', and the deleted keys that are yet to be swept.
func (t *Table) Size() (keys int, bytes int64, deleted int) {
	return t.index.count - len(t.dead), t.bytes, len(t.dead)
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
		t.raiseFloor(^uint64(0))
		for n := range t.all {
			t.all[n].version = 0
		}
		t.clock, t.floor = 0, 0
	}
	for i, c := range w.Changes {
		if i%prefetchSize == 0 {
			t.prefetch(w.Changes[i:])
		}
		if c.Deleted {
			c.Value = nil
		}
		version, old := min(w.Version, maxVersion)+uint64(i), t.find(c.Key)
		t.clock = max(t.clock, version)
		// Below the floor, a key with no entry may have been deleted since.
		if old == 0 && (version <= t.floor || record.CheckTopic(c.Key) != nil) || old != 0 && !t.beats(c, version, old) {
			continue
		}
		wasLive := t.isLive(old)
		if t.set(old, c, version); wasLive || !c.Deleted {
			changed(c)
		}
	}
}

// beats orders concurrent writes of one version by their values, so that an entry need not name its writer.
func (t *Table) beats(c Change, version uint64, old id) bool {
	switch e := &t.all[old]; {
	case version != e.version:
		return version > e.version
	case c.Deleted != e.deleted:
		return c.Deleted
	}
	return bytes.Compare(c.Value, t.value(old)) > 0
}

// Mark notes an origin's promise that its later writes are above a version. It
// must be broadcast in causal order, so that a version far above all that this table has seen is a corrupted replica's.
func (t *Table) Mark(origin string, version uint64) {
	if version-min(version, markMargin) > t.clock && version > t.lastDeletion() {
		return
	}
	if t.clock = max(t.clock, version); version > max(t.floor, t.marks[origin]) {
		t.marks[origin] = version
	}
}

func (t *Table) lastDeletion() (version uint64) {
	for n := range t.dead {
		version = max(version, t.all[n].version)
	}
	return version
}

// marked returns the version that an origin and some members have all marked.
func (t *Table) marked(origin string, members []string) uint64 {
	version := t.marks[origin]
	for _, name := range members {
		version = min(version, t.marks[name])
	}
	return max(version, t.floor)
}

// Sweep forgets the keys that were deleted up to a version which every member has marked.
// It must be broadcast in causal order, so that it follows those marks and the writes before
// them. It goes no further than this table has the marks, as its origin may be corrupted.
func (t *Table) Sweep(origin string, members []string, version uint64) {
	t.raiseFloor(min(version, t.marked(origin, members)))
}

func (t *Table) raiseFloor(floor uint64) {
	t.clock, t.floor = max(t.clock, floor), max(t.floor, floor)
	for n := range t.dead {
		if t.all[n].version <= floor {
			t.remove(n)
		}
	}
	maps.DeleteFunc(t.marks, func(_ string, mark uint64) bool { return mark <= t.floor })
}
