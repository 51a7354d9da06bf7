package history

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/internal/roster"
	"github.com/urbcast/urbcast/storage"
)

// Load reads what a node starts from: the member list, the counters, and the
// records that are not known to be delivered. It does not read the history.
func (h *History) Load(cfg protocol.Config) (stored protocol.Stored, err error) {
	logs, err := h.store.Logs()
	if err != nil {
		return stored, fmt.Errorf("list the store's logs: %w", err)
	}
	if err := h.claim(); err != nil {
		return stored, err
	}
	if stored.Roster, err = readRoster(h.store); err != nil {
		return stored, err
	}
	h.roster = rosterValue(stored.Roster).Data
	counters, unmarked, err := readCounters(h.store)
	if err != nil {
		return stored, err
	}
	h.branches = slices.Clone(counters)
	if err := h.loadArrivals(unmarked); err != nil {
		return stored, err
	}
	intact := len(counters)
	if counters, err = h.rebuild(counters, logs); err != nil {
		return stored, err
	}
	alone := roster.List{cfg.Self}
	for i, c := range counters {
		st := protocol.StoredBranch{Counters: c}
		// An origin has at most a window undelivered, so all before the last few was delivered.
		limit := protocol.Load{Messages: record.MaxSeq, Bytes: record.MaxSeq, Records: 2 * protocol.MaxWindowRecords}
		if i >= intact {
			limit.Messages, limit.Bytes = 3*cfg.Window+1, 3*cfg.WindowBytes+record.MaxSize
		}
		if c.Stream.Origin == cfg.Self && cfg.Members.Equal(alone) && (stored.Roster.Version == 0 || stored.Roster.Members.Equal(alone)) {
			limit = protocol.Load{} // a lone member has delivered all it wrote, even behind a damaged record
		}
		if err := h.loadTail(&st, limit, i >= intact); err != nil {
			return stored, fmt.Errorf("read the records of %s: %w", c.Stream.Origin, err)
		}
		stored.Branches = append(stored.Branches, st)
	}
	return stored, nil
}

// loadTail reads the records after Delivered, up to the first hole. It counts all
// but the last limit of them as delivered and, if the counters are rebuilt, all
// before a place that has no entry: only what is delivered is ever skipped.
func (h *History) loadTail(st *protocol.StoredBranch, limit protocol.Load, rebuilt bool) error {
	var load protocol.Load
	seen := st.Delivered
	for s, part := range st.Stretches(record.Range{First: st.Delivered, Last: record.MaxSeq}) {
		err := h.store.Scan(s, part.First, func(key uint64, value []byte) bool {
			r, damage := parseEntry(s, key, bytes.Clone(value))
			before := seen
			switch seen = max(seen, min(key, part.Last)); {
			case key > part.Last:
				return false
			case damage != nil:
				return true
			case r.Last == st.Delivered:
				st.Chain = r.Chain()
				return true
			case rebuilt && r.First-1 > before:
				st.Holes = st.Holes.With(record.Between(before, r.First-1)).Bounded()
				st.Delivered, st.Chain, st.Tail, load = r.First-1, 0, nil, protocol.Load{}
			}
			st.Tail = append(st.Tail, r)
			for load.Add(r); len(st.Tail) > 0 && load.Reaches(limit); st.Tail[0], st.Tail = nil, st.Tail[1:] {
				st.Delivered, st.Chain = st.Tail[0].Last, st.Tail[0].Chain()
				load.Remove(st.Tail[0])
			}
			return true
		})
		if err != nil {
			return err
		}
	}
	head := st.Delivered
	for i, r := range st.Tail {
		if r.First-1 > head {
			st.Tail = st.Tail[:i:i]
			break
		}
		head = r.Last
	}
	return nil
}

// rebuild adds counters for the logs that have none, from their first records.
func (h *History) rebuild(counters []protocol.Counters, logs []storage.Extent) ([]protocol.Counters, error) {
	// ends holds the last key of each rebuilt branch.
	ends := map[int]uint64{}
	for _, log := range logs {
		if slices.ContainsFunc(counters, func(c protocol.Counters) bool { _, ok := c.Index(log.Log); return ok }) {
			continue
		}
		r, err := h.Read(log.Log, 0)
		if err != nil {
			return nil, fmt.Errorf("read the records of %s: %w", log.Log.Origin, err)
		}
		if r == nil {
			continue
		}
		i := slices.IndexFunc(counters, func(c protocol.Counters) bool {
			return c.Stream.Origin == log.Log.Origin && c.Continues(log.Log.Epoch, r.Lineage)
		})
		if end, rebuilt := ends[i]; rebuilt && end == r.Lineage.Base {
			counters[i].Later = append(counters[i].Later, record.Epoch{Number: log.Log.Epoch, Base: r.Lineage.Base})
		} else {
			i = len(counters)
			counters = append(counters, protocol.Counters{
				Branch: record.Branch{Stream: log.Log, Lineage: r.Lineage}, Floor: r.Lineage.Base, Delivered: r.Lineage.Base,
			})
		}
		ends[i] = log.Last
	}
	return counters, nil
}
