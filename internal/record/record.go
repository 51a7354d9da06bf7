// Package record is the format of the unit that members store and send: a run
// of one origin's messages under one checksum. It also holds the names for
// streams and positions, and the limits of the formats.
package record

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"sort"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/storage"
)

// Header is what an origin states about a record.
type Header struct {
	Stream  Stream
	Lineage Lineage
	// First is the sequence number of the first message.
	First uint64
	// PrevChain is the Chain of the record before, or 0 if it is not known.
	PrevChain uint64
	// Time is the origin's clock, in microseconds since 1970.
	Time int64
	// After lists what must be delivered first. It is empty in FIFO order.
	After []Position
}

// Record is a parsed record. It is immutable, so it is shared freely.
type Record struct {
	Header
	// Last is the sequence number of the last message.
	Last uint64
	// Bytes is the sealed form: the header's length as a varint, the header,
	// the pack and the checksum.
	Bytes []byte

	body, keys []byte
}

// New seals a pack that is not empty into a record. It copies the pack.
func New(h Header, p *Pack) *Record {
	pb := &gen.RecordHeader{
		Origin: h.Stream.Origin, Epoch: h.Stream.Epoch, Lineage: h.Lineage.Proto(),
		First: h.First, Count: uint32(p.count), PrevChain: h.PrevChain, Time: h.Time, Keys: p.keys.bytes(),
	}
	for _, dep := range h.After {
		pb.After = append(pb.After, &gen.Position{Origin: dep.Stream.Origin, Epoch: dep.Stream.Epoch, Seq: dep.Seq})
	}
	size := proto.Size(pb)
	b := binary.AppendUvarint(make([]byte, 0, binary.MaxVarintLen32+size), uint64(size))
	// Marshalling fails only on a name that is not UTF-8. Parse then rejects
	// the record, like any other that is stale.
	b, _ = proto.MarshalOptions{UseCachedSize: true}.MarshalAppend(b, pb)
	// Unlike make, Join does not first clear the memory.
	var seal [storage.ChecksumSize]byte
	b = bytes.Join([][]byte{b, p.body, seal[:]}, nil)[:len(b)+len(p.body)]
	return &Record{Header: h, Last: h.First + uint64(p.count) - 1, Bytes: storage.Seal(b), body: b[len(b)-len(p.body):], keys: pb.Keys}
}

// Parse verifies a sealed record, and keeps the bytes. Its errors wrap storage.ErrDamaged.
func Parse(sealed []byte) (*Record, error) {
	if _, err := storage.Unseal(sealed); err != nil {
		return nil, err
	}
	r, count, err := parseHeader(sealed)
	if err != nil {
		return nil, err
	}
	if !wellFormed(r.body, count) {
		return nil, fmt.Errorf("%w: the record does not hold the %d messages it announces", storage.ErrDamaged, count)
	}
	return r, nil
}

// PeekCount returns a record's number of messages without verifying it, or 0 if it has none.
func PeekCount(sealed []byte) uint64 {
	_, count, _ := parseHeader(sealed)
	return uint64(count)
}

func parseHeader(sealed []byte) (*Record, uint32, error) {
	if len(sealed) < storage.ChecksumSize || len(sealed) > MaxSize {
		return nil, 0, fmt.Errorf("%w: no record has %d bytes", storage.ErrDamaged, len(sealed))
	}
	header, body, cut := cutField(sealed[:len(sealed)-storage.ChecksumSize], MaxSize)
	r := &Record{Bytes: sealed, body: body}
	count, decoded := r.decodeHeader(header)
	if !cut || !decoded {
		return nil, 0, fmt.Errorf("%w: unreadable record header", storage.ErrDamaged)
	}
	if !ValidName(r.Stream.Origin) || r.First == 0 || count == 0 || r.First-1 > MaxSeq-uint64(count) {
		return nil, 0, fmt.Errorf("%w: record header out of range", storage.ErrDamaged)
	}
	r.Last = r.First - 1 + uint64(count)
	return r, count, nil
}

// Search returns the index of the first of one stream's ordered records that
// ends at or after seq.
func Search(records []*Record, seq uint64) int {
	return sort.Search(len(records), func(i int) bool { return records[i].Last >= seq })
}

// Insert adds a record to ordered ones, in place of those that lie within it. If it
// lies within one of them, it is left out. So they stay ordered by both ends.
func Insert(records []*Record, r *Record) []*Record {
	to := Search(records, r.Last)
	if to < len(records) && records[to].Range() != r.Range() && records[to].First <= r.First {
		return records
	}
	if to < len(records) && records[to].Last == r.Last {
		to++
	}
	from := to
	for from > 0 && records[from-1].First >= r.First {
		from--
	}
	return slices.Replace(records, from, to, r)
}

// Intact reports whether the record still matches its checksum.
func (r *Record) Intact() bool {
	_, err := storage.Unseal(r.Bytes)
	return err == nil
}

// Count returns the number of messages.
func (r *Record) Count() uint64 { return r.Last - r.First + 1 }

// Chain returns a value that depends on this record and on all before it in its
// stream. It is never 0.
func (r *Record) Chain() uint64 {
	return Mix(r.PrevChain, uint64(r.Checksum()))
}

// Checksum returns the record's seal.
func (r *Record) Checksum() uint32 {
	if n := len(r.Bytes) - storage.ChecksumSize; n >= 0 {
		return binary.LittleEndian.Uint32(r.Bytes[n:])
	}
	return 0
}

// Mix folds a value into a running hash. The result is never 0.
func Mix(hash, value uint64) uint64 {
	x := (hash ^ value) * 0x9e3779b97f4a7c15
	return max(x^x>>32, 1)
}

// Range returns the record's sequence numbers.
func (r *Record) Range() Range { return Range{r.First, r.Last} }

// Messages returns a walk over the messages, placed before the first.
func (r *Record) Messages() Messages { return Messages{rest: r.body, Seq: r.First - 1} }

// Pack returns the record's messages as a pack that can be sealed again.
func (r *Record) Pack() Pack {
	return Pack{body: r.body[:len(r.body):len(r.body)], count: int(r.Count()), keys: keyWriter{closed: slices.Clip(r.keys)}}
}
