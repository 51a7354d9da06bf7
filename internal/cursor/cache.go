package cursor

import (
	"slices"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// A Cache holds this much, for this many ticks.
const (
	cacheBytes   = 2 * protocol.MaxBorrowedBytes
	cacheRecords = 2 * protocol.MaxBorrowedRecords
	cacheAge     = 240
)

// Cache keeps the records that were added last, for a Source that has to spare
// the store or has records that the store does not. The zero value is empty.
//
// No repair reaches it. So that corruption does not live on here, a record stays
// only for a while, and only if it is delivered.
type Cache struct {
	byEpoch map[record.Stream][]*record.Record
	order   []cached // oldest first
	bytes   int
	beat    uint64
}

type cached struct {
	*record.Record
	beat uint64
}

// Add keeps some records, in place of any with the same positions. It must be
// called in each tick, with or without records.
func (c *Cache) Add(v *protocol.View, records []*record.Record) {
	if c.byEpoch == nil {
		c.byEpoch = map[record.Stream][]*record.Record{}
	}
	for _, r := range records {
		c.byEpoch[r.Stream] = record.Insert(c.byEpoch[r.Stream], r)
		c.order, c.bytes = append(c.order, cached{r, v.Beat}), c.bytes+len(r.Bytes)
	}
	for c.bytes > cacheBytes || len(c.order) > cacheRecords || len(c.order) > 0 && v.Beat-c.order[0].beat > cacheAge {
		r := c.order[0].Record
		c.order[0], c.order, c.bytes = cached{}, c.order[1:], c.bytes-len(r.Bytes)
		c.drop(r)
	}
	if c.beat != v.Beat {
		c.beat = v.Beat
		for s, list := range c.byEpoch {
			for i := len(list) - 1; i >= 0 && !v.Shows(record.Position{Stream: s, Seq: list[i].Last}); i-- {
				c.drop(list[i])
			}
		}
	}
}

func (c *Cache) drop(r *record.Record) {
	switch list, i := c.byEpoch[r.Stream], record.Search(c.byEpoch[r.Stream], r.Last); {
	case i == len(list) || list[i] != r:
	case len(list) == 1:
		delete(c.byEpoch, r.Stream)
	case i == 0:
		list[0], c.byEpoch[r.Stream] = nil, list[1:]
	default:
		c.byEpoch[r.Stream] = slices.Delete(list, i, i+1)
	}
}

// Find returns the first record of an epoch that ends at or after seq, or nil.
func (c *Cache) Find(s record.Stream, seq uint64) *record.Record {
	list := c.byEpoch[s]
	if i := record.Search(list, seq); i < len(list) {
		return list[i]
	}
	return nil
}

// Choose does the work of a Source's Read, given what its caches have found. It reads
// the store only if the recent record does not have seq.
func Choose(recent, borrowed *record.Record, s record.Stream, seq uint64, read func(record.Stream, uint64) (*record.Record, error)) (*record.Record, error) {
	if recent != nil && recent.First <= seq {
		return recent, nil
	}
	stored, err := read(s, seq)
	return earlier(stored, earlier(recent, borrowed, seq), seq), err
}

// earlier returns the record that begins first, of two that may be nil. It prefers the first.
func earlier(a, b *record.Record, seq uint64) *record.Record {
	if a == nil || b != nil && max(b.First, seq) < max(a.First, seq) {
		return b
	}
	return a
}
