package cursor

import (
	"slices"

	"github.com/urbcast/urbcast/internal/record"
)

// A Cache holds this much.
const (
	cacheBytes   = 8 << 20
	cacheRecords = 16384
)

// Cache keeps the records that were added last, for a Source that has to spare
// the store or has records that the store does not. The zero value is empty.
type Cache struct {
	byEpoch map[record.Stream][]*record.Record
	order   []*record.Record // oldest first
	bytes   int
}

// Add keeps some records, in place of any with the same positions.
func (c *Cache) Add(records []*record.Record) {
	if c.byEpoch == nil {
		c.byEpoch = map[record.Stream][]*record.Record{}
	}
	for _, r := range records {
		c.byEpoch[r.Stream] = record.Insert(c.byEpoch[r.Stream], r)
		c.order, c.bytes = append(c.order, r), c.bytes+len(r.Bytes)
	}
	for c.bytes > cacheBytes || len(c.order) > cacheRecords {
		r := c.order[0]
		c.order[0], c.order, c.bytes = nil, c.order[1:], c.bytes-len(r.Bytes)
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
}

// Find returns the first record of an epoch that ends at or after seq, or nil.
func (c *Cache) Find(s record.Stream, seq uint64) *record.Record {
	list := c.byEpoch[s]
	if i := record.Search(list, seq); i < len(list) {
		return list[i]
	}
	return nil
}

// Earlier returns the record that begins first, of two that may be nil. It prefers the first.
func Earlier(a, b *record.Record, seq uint64) *record.Record {
	if a == nil || b != nil && max(b.First, seq) < max(a.First, seq) {
		return b
	}
	return a
}
