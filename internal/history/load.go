package history

import (
	"fmt"
	"slices"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

// Load reads what a node starts from: the counters, and the records that are not
// known to be delivered. It does not read the history.
func (h *History) Load(cfg protocol.Config) ([]protocol.Stored, error) {
	logs, err := h.store.Logs()
	if err != nil {
		return nil, fmt.Errorf("list the store's logs: %w", err)
	}
	if err := h.claim(); err != nil {
		return nil, err
	}
	counters, err := h.readCounters()
	if err != nil {
		return nil, err
	}
	intact := len(counters)
	for _, log := range logs {
		i := slices.IndexFunc(counters, func(c protocol.Counters) bool { return c.Stream == log.Log })
		if i < 0 {
			c, ok, err := h.rebuild(log, cfg)
			if err != nil {
				return nil, err
			}
			if !ok {
				continue
			}
			i, counters = len(counters), append(counters, c)
		}
		if slices.Equal(cfg.Members, []string{cfg.Self}) && log.Log.Origin == cfg.Self {
			// A lone member has delivered all it wrote, even what lies behind a damaged record.
			if last, err := h.Read(log.Log, log.Last); err == nil && last != nil {
				counters[i].Delivered = max(counters[i].Delivered, last.Last)
			}
		}
	}
	var all []protocol.Stored
	h.streams = nil
	for i, c := range counters {
		st, err := h.loadTail(c)
		if err != nil {
			return nil, err
		}
		st.Rebuilt = i >= intact
		all, h.streams = append(all, st), append(h.streams, c.Stream)
	}
	return all, nil
}

// loadTail reads the records after Delivered, up to the first hole.
func (h *History) loadTail(c protocol.Counters) (protocol.Stored, error) {
	st, head := protocol.Stored{Counters: c}, c.Delivered
	err := h.scan(c.Stream, head, func(r *record.Record) bool {
		switch {
		case r.Last == c.Delivered:
			st.Chain = r.Chain()
		case r.First-1 > head:
			return false
		default:
			st.Tail, head = append(st.Tail, r), r.Last
		}
		return true
	})
	if err != nil {
		return st, fmt.Errorf("read the records of %s: %w", c.Stream.Origin, err)
	}
	return st, nil
}

// rebuild derives lost counters from a log's records. A buffer never holds much
// more than two windows, so all before the last three was delivered.
func (h *History) rebuild(log storage.Extent, cfg protocol.Config) (c protocol.Counters, ok bool, err error) {
	type entry struct{ last, size uint64 }
	var tail []entry
	var size uint64
	err = h.store.Scan(log.Log, 0, func(key uint64, value []byte) bool {
		r, damage := parseEntry(log.Log, key, value)
		if damage != nil {
			return true
		}
		if !ok {
			c, ok = protocol.Counters{Stream: log.Log, Lineage: r.Lineage, Floor: r.Lineage.Base, Delivered: r.First - 1}, true
		}
		tail, size = append(tail, entry{key, uint64(len(value))}), size+uint64(len(value))
		for key-tail[0].last >= 3*cfg.Window || size-tail[0].size >= 3*cfg.WindowBytes+record.MaxSize {
			c.Delivered, size, tail = tail[0].last, size-tail[0].size, tail[1:]
		}
		return true
	})
	if err != nil {
		err = fmt.Errorf("read the records of %s: %w", log.Log.Origin, err)
	}
	return c, ok, err
}
