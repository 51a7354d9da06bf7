package history

import (
	"cmp"
	"slices"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

// Write makes a commit durable, and trims the history.
func (h *History) Write(c *protocol.Commit) error {
	b := storage.Batch{Puts: make([]storage.Put, 0, len(c.Appends)+len(c.Repairs))}
	var incoming int64
	put := func(r *record.Record) {
		b.Puts = append(b.Puts, storage.Put{Log: r.Stream, Key: r.Last, Value: r.Bytes})
		incoming += int64(len(r.Bytes))
	}
	for _, r := range c.Appends {
		// Whatever a fault left in a record's place goes.
		if last := len(b.Deletes) - 1; last >= 0 && b.Deletes[last].Log == r.Stream && b.Deletes[last].To+1 == r.First {
			b.Deletes[last].To = r.Last
		} else {
			b.Deletes = append(b.Deletes, storage.Delete{Log: r.Stream, From: r.First, To: r.Last})
		}
		put(r)
	}
	for _, r := range c.Repairs {
		last, wins, err := h.displaces(r)
		if err != nil {
			return err
		}
		if wins {
			b.Deletes = append(b.Deletes, storage.Delete{Log: r.Stream, From: r.First, To: last})
			put(r)
		}
	}
	trims, err := h.trim(c, incoming)
	if err != nil {
		return err
	}
	b.Puts = slices.DeleteFunc(b.Puts, func(p storage.Put) bool {
		return !record.ValidName(p.Log.Origin) || len(p.Value) == 0 ||
			slices.ContainsFunc(trims, func(d storage.Delete) bool { return d.Log == p.Log && p.Key <= d.To })
	})
	b.Deletes = slices.DeleteFunc(b.Deletes, func(d storage.Delete) bool { return !record.ValidName(d.Log.Origin) })
	h.noteArrival(incoming, c.Branches)

	counters := make([]protocol.Counters, len(c.Branches))
	for i, e := range c.Branches {
		counters[i] = e.Counters
	}
	b.Values = h.values(counters)
	if len(trims) > 0 && (incoming > h.retain/16 || h.failed) {
		// A store may not reuse space in the commit that frees it, which shows when the
		// limit is small or the disk is full.
		if err := h.commit(storage.Batch{Deletes: trims, Values: b.Values}, counters); err != nil {
			return err
		}
		trims, b.Values = nil, h.values(counters)
	}
	b.Deletes = append(b.Deletes, trims...)
	roster := h.roster
	if c.Roster != nil {
		b.Values = append(b.Values, rosterValue(*c.Roster))
		roster = b.Values[len(b.Values)-1].Data
	}
	if err := h.commit(b, counters); err != nil {
		return err
	}
	h.roster = roster
	return nil
}

// values returns the counters, and the other values that have changed.
func (h *History) values(counters []protocol.Counters) []storage.Value {
	values := []storage.Value{countersValue(counters, h.arrivals.unmarked)}
	if !sameEpochs(counters, h.branches) {
		values = append(values, epochsValue(counters))
	}
	if h.arrivals.unsaved {
		values = append(values, h.arrivals.value())
	}
	return values
}

func (h *History) commit(b storage.Batch, counters []protocol.Counters) error {
	h.branches, h.failed = nil, true // a commit that fails may have been applied
	if err := h.store.Commit(b); err != nil {
		return err
	}
	h.branches, h.arrivals.unsaved, h.failed = counters, false, false
	return nil
}

// displaces reports whether a record is to be stored, in place of those that it
// overlaps, and returns the last key of those.
func (h *History) displaces(r *record.Record) (last uint64, wins bool, err error) {
	if !record.ValidName(r.Stream.Origin) {
		return 0, false, nil
	}
	last, wins = r.Last, true
	err = h.store.Scan(r.Stream, r.First, func(key uint64, value []byte) bool {
		stored, damage := parseEntry(r.Stream, key, value)
		if damage == nil && stored.First <= r.Last {
			last, wins = max(last, key), outranks(rankOf(r), rankOf(stored))
		}
		return wins && key < r.Last
	})
	return last, wins, err
}

// rank chooses between two versions of a position, which only corruption can make.
// Nothing tells which is true, so any order serves that all members share. The
// longer record wins, as that leaves fewer holes.
type rank struct{ count, checksum, key uint64 }

func rankOf(r *record.Record) rank { return rank{r.Count(), uint64(r.Checksum()), r.Last} }

func outranks(a, b rank) bool {
	return cmp.Or(cmp.Compare(a.count, b.count), cmp.Compare(a.checksum, b.checksum), cmp.Compare(a.key, b.key)) > 0
}
