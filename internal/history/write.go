package history

import (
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
		if last := len(b.Deletes) - 1; last >= 0 && b.Deletes[last].Log == r.Stream && b.Deletes[last].To+1 >= r.First {
			b.Deletes[last].To = r.Last
		} else {
			b.Deletes = append(b.Deletes, storage.Delete{Log: r.Stream, From: firstNew(c.Branches, r), To: r.Last})
		}
		put(r)
	}
	for _, r := range outermost(c.Repairs) {
		first, wins, err := h.displaces(r)
		if err != nil {
			return err
		}
		if wins {
			b.Deletes = append(b.Deletes, storage.Delete{Log: r.Stream, From: first, To: r.Last})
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

// outermost leaves out the records that lie within another of their epoch.
func outermost(records []*record.Record) (kept []*record.Record) {
	if len(records) < 2 {
		return records
	}
	byEpoch := map[record.Stream][]*record.Record{}
	for _, r := range records {
		byEpoch[r.Stream] = record.Insert(byEpoch[r.Stream], r)
	}
	for _, r := range records {
		kept = append(kept, byEpoch[r.Stream]...)
		delete(byEpoch, r.Stream)
	}
	return kept
}

// firstNew returns the first position of a record that its branch does not hold yet.
func firstNew(branches []protocol.Extent, r *record.Record) uint64 {
	for i := range branches {
		if _, ok := branches[i].Index(r.Stream); ok && branches[i].Held < r.Last {
			return max(r.First, branches[i].Held+1)
		}
	}
	return r.First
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

// displaces reports whether a record is to be stored, and returns the first key of
// those that it replaces.
//
// Only corruption makes two versions of a position, and nothing tells which is true.
// A record goes only for one that has all its positions, so settling on a version
// leaves no hole, and ends alike in any order. Those that overlap in part both stay.
func (h *History) displaces(r *record.Record) (first uint64, wins bool, err error) {
	if !record.ValidName(r.Stream.Origin) {
		return 0, false, nil
	}
	first, wins = r.First, true
	err = h.store.Scan(r.Stream, r.First, func(key uint64, value []byte) bool {
		switch stored, damage := parseEntry(r.Stream, key, value); {
		case damage != nil:
		case stored.Range() == r.Range():
			wins = r.Checksum() > stored.Checksum()
		case stored.First <= r.First && key >= r.Last:
			wins = false
		case stored.First < r.First:
			first = key + 1
		}
		return key < r.Last
	})
	return first, wins, err
}
