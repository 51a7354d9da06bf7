package history

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

// One step of the scrub reads at most this much.
const (
	scrubBytes   = 256 << 10
	scrubRecords = 256
)

// Scrub verifies the counters and the next part of the history. It deletes what
// is damaged or belongs to no stream, and writes nothing if it finds nothing.
func (h *History) Scrub(streams []protocol.Extent) (f protocol.Findings, err error) {
	if f.Counters, err = h.readCounters(); err != nil {
		return f, err
	}
	// The identity is gone only if the store has started again, which Logs would hide.
	if sealed, err := h.store.Get(identityName); err != nil || sealed == nil {
		return f, cmp.Or(err, storage.ErrReset)
	}
	if err := h.claim(); err != nil {
		return f, err
	}
	deletes, err := h.strays(streams)
	if err != nil {
		return f, err
	}
	f.Strays = len(deletes)

	step := scrubStep{findings: &f, deletes: deletes}
	start := slices.IndexFunc(streams, func(e protocol.Extent) bool { return e.Stream == h.scrubbed.Stream })
	from := h.scrubbed.Seq
	if start < 0 {
		start, from = 0, 0
	}
	h.scrubbed = record.Position{}
	for _, e := range streams[start:] {
		if from, err = step.walk(h.store, e, from); err != nil {
			return f, err
		}
		if from != 0 {
			h.scrubbed = record.Position{Stream: e.Stream, Seq: from}
			break
		}
	}
	if len(step.deletes) > 0 {
		err = h.store.Commit(storage.Batch{Deletes: step.deletes})
	}
	return f, err
}

// strays returns the deletion of all that is outside the streams.
func (h *History) strays(streams []protocol.Extent) (deletes []storage.Delete, err error) {
	logs, err := h.store.Logs()
	for _, log := range logs {
		i := slices.IndexFunc(streams, func(e protocol.Extent) bool { return e.Stream == log.Log })
		switch {
		case i < 0:
			deletes = append(deletes, storage.Delete{Log: log.Log, To: math.MaxUint64})
		case log.Last > streams[i].Head:
			deletes = append(deletes, storage.Delete{Log: log.Log, From: streams[i].Head + 1, To: math.MaxUint64})
		case log.First <= streams[i].Floor:
			deletes = append(deletes, storage.Delete{Log: log.Log, To: streams[i].Floor})
		}
	}
	return deletes, err
}

type scrubStep struct {
	findings       *protocol.Findings
	deletes        []storage.Delete
	bytes, records int
}

// walk verifies a stream's delivered records after position from. It returns
// where to go on, or 0 at the end.
func (s *scrubStep) walk(store storage.Store, e protocol.Extent, from uint64) (uint64, error) {
	seen, spent := max(from, e.Floor), false
	if seen >= e.Delivered || !record.ValidName(e.Stream.Origin) {
		return 0, nil
	}
	hole := func(last uint64) {
		if last = min(last, e.Delivered); last > seen {
			s.findings.Holes = append(s.findings.Holes, protocol.Hole{Stream: e.Stream, Range: record.Range{First: seen + 1, Last: last}})
		}
	}
	err := store.Scan(e.Stream, seen+1, func(key uint64, value []byte) bool {
		r, damage := parseEntry(e.Stream, key, value)
		if damage != nil {
			s.deletes = append(s.deletes, storage.Delete{Log: e.Stream, From: key, To: key})
			return true
		}
		hole(r.First - 1)
		seen, s.bytes, s.records = key, s.bytes+len(value), s.records+1
		spent = s.bytes >= scrubBytes || s.records >= scrubRecords
		return !spent && seen < e.Delivered
	})
	if err != nil || spent {
		return seen, err
	}
	hole(e.Delivered)
	return 0, nil
}

// Findings is the result of Verify.
type Findings struct {
	Records, Messages uint64
	// Damage describes each record and value that fails its checksum.
	Damage []string
}

// Verify reads a whole store, and changes nothing.
func Verify(store storage.Store) (f Findings, err error) {
	logs, err := store.Logs()
	if err != nil {
		return f, err
	}
	identity := &gen.Identity{}
	for name, into := range map[string]proto.Message{identityName: identity, countersName: &gen.Counters{}} {
		ok, err := getValue(store, name, into)
		if err != nil {
			return f, err
		}
		if sealed, _ := store.Get(name); !ok && (sealed != nil || len(logs) > 0) {
			f.Damage = append(f.Damage, fmt.Sprintf("the value %q is missing or fails its checksum", name))
		}
	}
	if identity.Format > Format {
		return f, newerFormat(identity)
	}
	slices.Sort(f.Damage)
	for _, log := range logs {
		err := store.Scan(log.Log, 0, func(key uint64, value []byte) bool {
			if r, damage := parseEntry(log.Log, key, value); damage != nil {
				f.Damage = append(f.Damage, fmt.Sprintf("origin %q, epoch %d, record ending at %d: %v", log.Log.Origin, log.Log.Epoch, key, damage))
			} else {
				f.Records, f.Messages = f.Records+1, f.Messages+r.Count()
			}
			return true
		})
		if err != nil {
			return f, err
		}
	}
	return f, nil
}
