// Package history is a member's store as the protocol needs it: it writes
// commits, loads the state at a start, reads and verifies records, applies
// retention and scrubs. Its calls are synchronous, and the daemon and the
// simulator share them.
package history

import (
	"bytes"
	"fmt"
	"time"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

// Format is the version of what this package stores.
const Format = 2

// History is one member's store. Read and Answer may be called at any time; the
// other methods by one goroutine at a time.
type History struct {
	store    storage.Store
	identity *gen.Identity
	retain   int64
	// maxAge and clock are those of LimitAge.
	maxAge time.Duration
	clock  func() time.Time
	// time is what now last returned, and wall what the clock said then.
	time, wall int64

	// branches holds the counters as the store has them, so that the epochs are
	// written only when they change.
	branches []protocol.Counters
	// roster is the value "members" as it should be.
	roster   []byte
	arrivals arrivals
	// trimmed says that retention has had to act since the start, and failed that the last commit did.
	trimmed, failed bool
	// scrubbed is where the scrub goes on.
	scrubbed record.Position
}

// New returns the history of a member that keeps up to retain bytes.
func New(store storage.Store, cluster, member string, retain int64) *History {
	return &History{store: store, identity: &gen.Identity{Format: Format, Cluster: cluster, Member: member}, retain: retain}
}

// claim checks that the store is this member's, and marks it so. Format 2
// only adds to format 1, so the mark is all of the migration: it keeps out a
// release that would misread what follows.
func (h *History) claim() error {
	var found gen.Identity
	ok, err := getValue(h.store, identityName, &found)
	switch {
	case err != nil:
		return err
	case !ok:
	case found.Format > Format:
		return newerFormat(&found)
	case found.Cluster != h.identity.Cluster || found.Member != h.identity.Member:
		return fmt.Errorf("the store belongs to member %q of cluster %q: give each member its own", found.Member, found.Cluster)
	case found.Format == Format:
		return nil
	}
	return h.store.Commit(storage.Batch{Values: []storage.Value{sealValue(identityName, h.identity)}})
}

func newerFormat(found *gen.Identity) error {
	return fmt.Errorf("the store has format %d and this release reads up to %d: upgrade urbcast", found.Format, Format)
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

// Answer reads records for a peer, and notes the holes that it comes across.
func (h *History) Answer(q protocol.Read) (a protocol.Answer, err error) {
	var load protocol.Load
	for _, asked := range q.Ranges {
		for s, part := range q.Branch.Stretches(asked) {
			seen := max(part.First-1, a.Through)
			err := h.scan(s, seen+1, func(r *record.Record) bool {
				if r.First > part.Last || seen >= part.Last {
					return false
				}
				a.Holes = a.Holes.With(record.Between(seen, r.First-1))
				a.Records, seen = append(a.Records, r), r.Last
				load.Add(r)
				return seen < part.Last && !load.Reaches(q.Limit)
			})
			if a.Through = seen; err != nil || load.Reaches(q.Limit) {
				return a, err
			}
			a.Holes, a.Through = a.Holes.With(record.Between(seen, part.Last)).Bounded(), max(seen, part.Last)
		}
	}
	return a, nil
}
