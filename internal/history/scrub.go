package history

import (
	"bytes"
	"cmp"
	"math"
	"slices"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

// One step of the scrub reads about this much, and as much again to check a peer's digests.
var scrubLimit = protocol.Load{Messages: math.MaxUint64, Bytes: 256 << 10, Records: 256}

// Scrub verifies the named values and the next part of the history. It deletes what
// is damaged or belongs to no branch, and writes nothing if it finds nothing.
func (h *History) Scrub(s protocol.Survey) (f protocol.Findings, err error) {
	f.Peer, f.Spacious = s.Peer, h.isSpacious()
	if f.Counters, _, err = readCounters(h.store); err != nil {
		return f, err
	}
	if !sameEpochs(f.Counters, h.branches) {
		h.branches = nil
	}
	// The identity is gone only if the store has started again, which Logs would hide.
	if sealed, err := h.store.Get(identityName); err != nil || sealed == nil {
		return f, cmp.Or(err, storage.ErrReset)
	}
	if err := h.claim(); err != nil {
		return f, err
	}
	var fix storage.Batch
	if fix.Values, err = h.wrongValues(); err != nil {
		return f, err
	}
	if fix.Deletes, err = h.survey(s, &f); err != nil {
		return f, err
	}
	f.Strays = len(fix.Deletes)
	if err := h.verifyNext(s, &f, &fix); err != nil {
		return f, err
	}
	if err := h.compare(s, &f); err != nil {
		return f, err
	}
	if len(fix.Deletes)+len(fix.Values) > 0 {
		err = h.store.Commit(fix)
	}
	return f, err
}

// wrongValues returns the right contents of the values, other than the counters, that differ in the store.
func (h *History) wrongValues() (wrong []storage.Value, err error) {
	stored, err := h.store.Get(rosterName)
	if err != nil {
		return nil, err
	}
	if !bytes.Equal(stored, h.roster) {
		wrong = append(wrong, storage.Value{Name: rosterName, Data: h.roster})
	}
	if stored, err = h.store.Get(arrivalsName); err != nil {
		return nil, err
	}
	if _, damage := storage.Unseal(stored); stored != nil && damage != nil {
		wrong = append(wrong, h.arrivals.value())
	}
	return wrong, nil
}

// survey notes where each branch has records, and returns the deletion of all that is outside the branches.
func (h *History) survey(s protocol.Survey, f *protocol.Findings) (strays []storage.Delete, err error) {
	none := record.Range{First: math.MaxUint64}
	for _, e := range s.Branches {
		f.Branches = append(f.Branches, protocol.Finding{Branch: e.Branch, Keys: none, Read: none})
	}
	logs, err := h.store.Logs()
	for _, log := range logs {
		var epoch int
		i := slices.IndexFunc(s.Branches, func(e protocol.Surveyed) (ok bool) { epoch, ok = e.Index(log.Log); return ok })
		if i < 0 {
			strays = append(strays, storage.Delete{Log: log.Log, To: math.MaxUint64})
			continue
		}
		e, keys := &s.Branches[i], &f.Branches[i].Keys
		base, end := e.At(epoch).Base, min(e.End(epoch), e.Horizon, record.MaxSeq)
		if log.First <= base {
			strays = append(strays, storage.Delete{Log: log.Log, To: base})
		} else if log.First <= end {
			keys.First = min(keys.First, log.First)
		}
		if f.Doubtful = f.Doubtful || log.Last > e.Head; log.Last > end {
			strays = append(strays, storage.Delete{Log: log.Log, From: end + 1, To: math.MaxUint64})
		} else if log.Last > base {
			keys.Last = max(keys.Last, log.Last)
		}
	}
	if !s.Informed {
		f.Doubtful = f.Doubtful || len(strays) > 0
		return nil, err
	}
	return strays, err
}

// verifyNext verifies the next part of the delivered records.
func (h *History) verifyNext(s protocol.Survey, f *protocol.Findings, fix *storage.Batch) error {
	start := slices.IndexFunc(s.Branches, func(e protocol.Surveyed) bool { return e.Stream == h.scrubbed.Stream })
	from := h.scrubbed.Seq
	if start < 0 {
		start, from = 0, 0
	}
	h.scrubbed = record.Position{}
	var spent protocol.Load
	for i := start; i < len(s.Branches); i, from = i+1, 0 {
		e, found := &s.Branches[i], &f.Branches[i]
		w := walk{limit: scrubLimit, spent: &spent, sumAfter: e.Shared}
		if err := w.over(h.store, &e.Branch, record.Between(max(from, min(e.Floor, found.Keys.First-1)), e.Delivered)); err != nil {
			return err
		}
		found.Read, found.Holes, fix.Deletes = w.read, w.holes, append(fix.Deletes, w.deletes...)
		if summed := w.read.Within(record.Between(e.Shared, record.MaxSeq)); !summed.Empty() {
			found.Digest = protocol.Digest{Range: summed, Sum: max(w.sum, 1)}
		}
		if spent.Reaches(scrubLimit) {
			h.scrubbed = record.Position{Stream: e.Stream, Seq: w.read.Last}
			break
		}
	}
	return nil
}

// compare checks a peer's digests against our own records.
func (h *History) compare(s protocol.Survey, f *protocol.Findings) error {
	var spent protocol.Load
	limit := protocol.Load{Messages: math.MaxUint64, Bytes: scrubLimit.Bytes + record.MaxSize, Records: 2 * scrubLimit.Records}
	for i := range s.Branches {
		e := &s.Branches[i]
		if e.Theirs.Sum == 0 || e.Theirs.Empty() || e.Theirs == f.Branches[i].Digest || spent.Reaches(limit) {
			continue
		}
		w := walk{limit: limit, spent: &spent}
		if err := w.over(h.store, &e.Branch, e.Theirs.Range); err != nil {
			return err
		}
		if max(w.sum, 1) != e.Theirs.Sum {
			// Ours of that range goes out next, as the peer may be the one that lacks something.
			f.Branches[i].Differs, f.Branches[i].Digest = record.Ranges{e.Theirs.Range}, protocol.Digest{Range: w.read, Sum: max(w.sum, 1)}
		}
	}
	return nil
}

// walk verifies a range of one branch, until it has spent its limit.
type walk struct {
	limit protocol.Load
	spent *protocol.Load
	// sumAfter is the position after which records count in sum.
	sumAfter uint64

	read    record.Range
	holes   record.Ranges
	sum     uint64
	deletes []storage.Delete
}

func (w *walk) over(store storage.Store, b *record.Branch, r record.Range) error {
	if w.read = (record.Range{First: r.First, Last: r.First - 1}); !record.ValidName(b.Stream.Origin) {
		return nil
	}
	for s, part := range b.Stretches(r) {
		// It begins with the record before, which may lie within the first.
		var seen []record.Range
		err := store.Scan(s, part.First-1, func(key uint64, value []byte) bool {
			rec, damage := parseEntry(s, key, value)
			if key > part.Last && (damage != nil || rec.First > part.Last) {
				return false
			}
			if damage != nil {
				w.deletes = append(w.deletes, storage.Delete{Log: s, From: key, To: key})
				return true
			}
			for ; len(seen) > 0 && seen[len(seen)-1].First >= rec.First && key <= part.Last; seen = seen[:len(seen)-1] {
				within := seen[len(seen)-1].Last
				w.deletes = append(w.deletes, storage.Delete{Log: s, From: within, To: within})
			}
			if seen = append(seen, rec.Range()); key >= part.First {
				w.take(rec, part)
			}
			return key < part.Last && !w.spent.Reaches(w.limit)
		})
		if err != nil || w.spent.Reaches(w.limit) {
			return err
		}
		w.holes, w.read.Last = w.holes.With(record.Between(w.read.Last, part.Last)).Bounded(), part.Last
	}
	return nil
}

func (w *walk) take(r *record.Record, part record.Range) {
	w.holes, w.read.Last = w.holes.With(record.Between(w.read.Last, r.First-1)), min(r.Last, part.Last)
	if w.spent.Add(r); r.Last > w.sumAfter && r.Last <= part.Last {
		w.sum = record.Mix(w.sum, uint64(r.Checksum()))
	}
}
