// Package history is a member's store as the protocol needs it: it writes
// commits, loads the state at a start, reads and verifies records, applies
// retention and scrubs. Its calls are synchronous, and the daemon and the
// simulator share them.
package history

import (
	"bytes"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

// Format is the version of what this package stores.
const Format = 1

// The named values.
const (
	identityName = "identity"
	countersName = "counters"
)

// History is one member's store. Read and Answer may be called at any time; the
// other methods by one goroutine at a time.
type History struct {
	store    storage.Store
	identity *gen.Identity
	retain   int64

	// streams lists the streams that were last loaded or written.
	streams []record.Stream
	// scrubbed is where the scrub goes on.
	scrubbed record.Position
}

// New returns the history of a member that keeps up to retain bytes.
func New(store storage.Store, cluster, member string, retain int64) *History {
	return &History{store: store, identity: &gen.Identity{Format: Format, Cluster: cluster, Member: member}, retain: retain}
}

// claim checks that the store is this member's, and marks it so if it is unmarked.
func (h *History) claim() error {
	var found gen.Identity
	ok, err := getValue(h.store, identityName, &found)
	switch {
	case err != nil:
		return err
	case !ok:
		return h.store.Commit(storage.Batch{Values: []storage.Value{sealValue(identityName, h.identity)}})
	case found.Format > Format:
		return newerFormat(&found)
	case found.Cluster != h.identity.Cluster || found.Member != h.identity.Member:
		return fmt.Errorf("the store belongs to member %q of cluster %q: give each member its own", found.Member, found.Cluster)
	}
	return nil
}

func newerFormat(found *gen.Identity) error {
	return fmt.Errorf("the store has format %d and this release reads up to %d: upgrade urbcast", found.Format, Format)
}

// getValue reads a named value, and reports whether it is there and intact.
func getValue(store storage.Store, name string, into proto.Message) (bool, error) {
	sealed, err := store.Get(name)
	if err != nil {
		return false, fmt.Errorf("read %s: %w", name, err)
	}
	data, damage := storage.Unseal(sealed)
	return damage == nil && proto.Unmarshal(data, into) == nil, nil
}

func sealValue(name string, m proto.Message) storage.Value {
	// Marshalling fails only on a name that is not UTF-8, which the protocol purges.
	data, _ := proto.Marshal(m)
	return storage.Value{Name: name, Data: storage.Seal(data)}
}

// readCounters returns the stored counters, or nil if they are absent or damaged.
func (h *History) readCounters() ([]protocol.Counters, error) {
	var pb gen.Counters
	if ok, err := getValue(h.store, countersName, &pb); !ok {
		return nil, err
	}
	var all []protocol.Counters
	for _, c := range pb.Streams {
		all = append(all, protocol.CountersOf(c))
	}
	return all, nil
}

func countersValue(streams []protocol.Extent) storage.Value {
	var pb gen.Counters
	for _, e := range streams {
		pb.Streams = append(pb.Streams, e.Proto())
	}
	return sealValue(countersName, &pb)
}

// parseEntry verifies a stored record, and that it is where it belongs. The
// record shares the value's bytes.
func parseEntry(s record.Stream, key uint64, value []byte) (*record.Record, error) {
	r, err := record.Parse(value)
	if err == nil && (r.Stream != s || r.Last != key) {
		return nil, fmt.Errorf("%w: the record is stored under another's key", storage.ErrDamaged)
	}
	return r, err
}

// scan visits copies of the intact records that end at or after seq.
func (h *History) scan(s record.Stream, seq uint64, visit func(*record.Record) bool) error {
	return h.store.Scan(s, seq, func(key uint64, value []byte) bool {
		r, err := parseEntry(s, key, bytes.Clone(value))
		return err != nil || visit(r)
	})
}

// Read returns the first intact record that ends at or after seq, or nil. If it
// begins after seq, there is a hole.
func (h *History) Read(s record.Stream, seq uint64) (found *record.Record, err error) {
	err = h.scan(s, seq, func(r *record.Record) bool {
		found = r
		return false
	})
	return found, err
}

// Answer serves a peer's Want. It also returns the holes that it came across.
func (h *History) Answer(q protocol.Read) (*gen.MSG, []protocol.Hole, error) {
	const maxLacks = 32
	m := &gen.MSG{Answer: &gen.Answer{Want: q.Want}}
	var holes []protocol.Hole
	next, full := q.Range.First, false
	lack := func(last uint64) {
		if gap := (record.Range{First: next, Last: min(last, q.Range.Last)}); gap.First <= gap.Last {
			m.Answer.Lacks = append(m.Answer.Lacks, gap.Proto())
			holes = append(holes, protocol.Hole{Stream: q.Stream, Range: gap})
		}
	}
	var load protocol.Load
	err := h.scan(q.Stream, next, func(r *record.Record) bool {
		if r.First > q.Range.Last {
			return false
		}
		lack(r.First - 1)
		m.Records = append(m.Records, r.Bytes)
		load.Add(r)
		next, full = r.Last+1, load.Reaches(q.Limit) || len(holes) >= maxLacks
		return !full && next <= q.Range.Last
	})
	if err != nil {
		return nil, nil, err
	}
	if !full {
		lack(q.Range.Last)
	}
	return m, holes, nil
}
