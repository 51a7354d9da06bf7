package history

import (
	"math"
	"slices"
	"time"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

// Write makes a commit durable, and trims the history.
func (h *History) Write(c *protocol.Commit, now time.Time) error {
	b := storage.Batch{Puts: make([]storage.Put, 0, len(c.Appends)+len(c.Repairs))}
	var incoming int64
	for i, r := range slices.Concat(c.Appends, c.Repairs) {
		if i < len(c.Appends) && (i == 0 || c.Appends[i-1].Stream != r.Stream) {
			// Whatever a fault left beyond the head must not pass for a new message.
			b.Deletes = append(b.Deletes, storage.Delete{Log: r.Stream, From: r.First, To: math.MaxUint64})
		}
		if record.ValidName(r.Stream.Origin) && len(r.Bytes) > 0 {
			b.Puts = append(b.Puts, storage.Put{Log: r.Stream, Key: r.Last, Value: r.Bytes})
			incoming += int64(len(r.Bytes))
		}
	}
	trims, err := h.trim(c.Streams, incoming, now)
	if err != nil {
		return err
	}
	b.Values = []storage.Value{countersValue(c.Streams)}
	if len(trims) > 0 && incoming > h.retain/16 {
		// A store may not reuse space in the commit that frees it, which shows when the limit is small.
		if err := h.store.Commit(storage.Batch{Deletes: trims, Values: b.Values}); err != nil {
			return err
		}
		trims = nil
	}
	b.Deletes = append(b.Deletes, trims...)

	streams := make([]record.Stream, len(c.Streams))
	for i, e := range c.Streams {
		streams[i] = e.Stream
	}
	if !slices.Equal(streams, h.streams) {
		for _, old := range h.streams {
			if !slices.Contains(streams, old) {
				b.Deletes = append(b.Deletes, storage.Delete{Log: old, To: math.MaxUint64})
			}
		}
	}
	b.Deletes = slices.DeleteFunc(b.Deletes, func(d storage.Delete) bool { return !record.ValidName(d.Log.Origin) })
	if err := h.store.Commit(b); err != nil {
		return err
	}
	h.streams = streams
	return nil
}
