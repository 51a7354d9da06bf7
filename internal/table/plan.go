package table

import (
	"errors"
	"fmt"
)

// Limits bounds a table. Only a writer checks them, so replicas never disagree about a refusal.
type Limits struct {
	Keys  int
	Bytes int64
}

// ErrFull marks a put that would take a table past its limits.
var ErrFull = errors.New("the map is full")

// Plan turns changes into a write. The caller has synced since they were asked
// for, and makes no other plan before it knows this one's outcome.
//
// verdict is called for each change in order: it is written, or refused, or, with
// neither, is the deletion of a key that is not there.
func (t *Table) Plan(self string, changes []Change, limits Limits, verdict func(i int, written bool, refusal error)) Write {
	w := Write{Version: max(t.clock, t.floor, t.marks[self]), Changes: make([]Change, 0, len(changes))}
	keys, bytes, deleted := t.Size()
	// put holds the keys of the first planned changes. It is needed only for a deletion.
	put, planned := map[string]bool{}, 0
	for i, c := range changes {
		if i%prefetchSize == 0 {
			t.prefetch(changes[i:])
		}
		old, growth := t.find(c.Key), int64(len(c.Key)+len(c.Value))
		live := t.isLive(old)
		if w.Version = max(w.Version, t.all[old].version); live {
			growth -= int64(t.all[old].size())
		}
		var refusal error
		switch {
		case c.Deleted && !live:
			for ; planned < len(w.Changes); planned++ {
				put[w.Changes[planned].Key] = true
			}
			if !put[c.Key] {
				verdict(i, false, nil)
				continue
			}
		case c.Deleted:
		case !live && keys >= limits.Keys:
			refusal = fmt.Errorf("%w: it has its limit of %d keys, so delete some", ErrFull, limits.Keys)
		case old == 0 && deleted >= limits.Keys:
			refusal = fmt.Errorf("%w: %d deleted keys are kept until every member has seen them go, so start or remove the one that is away", ErrFull, deleted)
		case growth > 0 && bytes+growth > limits.Bytes:
			refusal = fmt.Errorf("%w: its keys and values have %d bytes and the limit is %d, so delete some", ErrFull, bytes, limits.Bytes)
		case live:
			bytes += max(growth, 0)
		default:
			keys, bytes = keys+1, bytes+growth
		}
		if verdict(i, refusal == nil, refusal); refusal == nil {
			w.Changes = append(w.Changes, c)
		}
	}
	if w.Renumber = w.Version >= maxVersion-uint64(len(changes)); w.Renumber {
		w.Version = 0
	}
	w.Version++
	return w
}

// Chores is what a member must broadcast so that deleted keys take no room. 0 is nothing.
type Chores struct{ Mark, Sweep uint64 }

// IsTidy reports whether no chore is due, whoever the members are.
func (t *Table) IsTidy() bool { return len(t.dead) == 0 && len(t.marks) == 0 }

// Chores returns what is due. The caller syncs before it broadcasts that, and
// plans no write meanwhile.
func (t *Table) Chores(self string, members []string) (c Chores) {
	agreed := t.marked(self, members)
	if agreed > t.floor {
		c.Sweep = agreed
	}
	for n := range t.dead {
		e := &t.all[n]
		if e.version > max(t.marks[self], t.floor) {
			c.Mark = max(c.Mark, t.clock, e.version)
		}
		if e.version <= agreed {
			c.Sweep = max(agreed, 1)
		}
	}
	return c
}
