package dedupe

import (
	"hash/maphash"
	"iter"
	"sync"

	"github.com/urbcast/urbcast/internal/record"
)

// Remembered is how many keys a member remembers.
const Remembered = 1 << 20

// batchSize is how many pieces are looked up together.
const batchSize = 64

// Index knows where on one member the copies of keyed messages are. It is safe for concurrent use.
type Index struct {
	// scanning makes calls of Scan take turns.
	scanning sync.Mutex

	mu sync.RWMutex
	// recent has every key, and repeated those that were sent more than once, so
	// that keys which are sent only once never push those out.
	recent, repeated ring
	streams          []stream
	numbers          map[record.Stream]uint32
	// reached has, for each branch, a position up to which all is dealt with.
	reached map[record.Stream]record.Position
}

// stream is an epoch, and the positions in it that have been added.
type stream struct {
	record.Stream
	added record.Ranges
}

// NewIndex returns an index that remembers so many keys, and as many pairs of copies.
func NewIndex(keys int) *Index {
	seed := maphash.MakeSeed() // one for both, so that a name is hashed once
	return &Index{
		recent: ring{capacity: keys, seed: seed}, repeated: ring{capacity: 2 * keys, seed: seed},
		numbers: map[record.Stream]uint32{}, reached: map[record.Stream]record.Position{},
	}
}

func (x *Index) added(s record.Stream) record.Ranges {
	if number, ok := x.numbers[s]; ok {
		return x.streams[number].added
	}
	return nil
}

func (x *Index) has(r *record.Record) bool {
	known, ok := x.added(r.Stream).Covering(r.First)
	return ok && known.Has(r.Last)
}

// add takes in a delivered record. Doing so twice is harmless, so one that comes
// out of turn need not be noted.
func (x *Index) add(r *record.Record, inTurn bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.has(r) {
		return
	}
	number, ok := x.numbers[r.Stream]
	if !ok {
		number = uint32(len(x.streams))
		x.numbers[r.Stream], x.streams = number, append(x.streams, stream{Stream: r.Stream})
	}
	if s := &x.streams[number]; inTurn || len(s.added) < record.MaxRanges {
		s.added = s.added.With(r.Range())
	}
	if !r.HasKeys() {
		return
	}
	var batch [batchSize]hashed
	count := 0
	for p, again := range piecesOf(r, number) {
		batch[count].piece, batch[count].again = p, again
		if count++; count == batchSize {
			x.addPieces(batch[:])
			count = 0
		}
	}
	x.addPieces(batch[:count])
}

func (x *Index) addPieces(batch []hashed) {
	for i := range batch {
		batch[i].hash = x.recent.hash(batch[i].name)
	}
	x.recent.warm(batch)
	for i := range batch {
		x.addPiece(&batch[i].piece, batch[i].hash, batch[i].again)
	}
}

func (x *Index) addPiece(p *piece, hash uint64, again bool) {
	implied := false
	for o := range x.recent.overlapping(p, hash) {
		if implied = implied || o.implies(p); o.stream != p.stream || o.seq != p.seq {
			again = true
			x.repeated.keep(o, hash)
		}
	}
	for range x.repeated.overlapping(p, hash) {
		again = true
	}
	if again {
		x.repeated.keep(p, hash)
	}
	if !implied {
		x.recent.add(p, hash)
	}
}

// piecesOf yields a record's pieces in order, and whether each is known to be a retry.
func piecesOf(r *record.Record, stream uint32) iter.Seq2[piece, bool] {
	return func(yield func(piece, bool) bool) {
		for run := range r.Keys() {
			for done := uint32(0); done < run.Count; {
				index := run.Index + done
				first := index % span
				count := min(run.Count-done, span-first)
				p := piece{name: name{run.Sum, index / span}, first: uint16(first), last: uint16(first + count - 1), stream: stream, seq: run.Seq + uint64(done)}
				if done += count; !yield(p, run.Again) {
					return
				}
			}
		}
	}
}

// twin is some messages of a record, and where another copy of the first is.
type twin struct {
	record.Range
	other record.Position
	// from is where the piece that they are part of begins. Twins are in that order.
	from uint64
}

// twins adds a record, and appends the other copies of its messages.
func (x *Index) twins(into []twin, r *record.Record) []twin {
	x.mu.RLock()
	defer x.mu.RUnlock()
	if !x.has(r) {
		x.mu.RUnlock()
		x.add(r, false)
		x.mu.RLock()
	}
	if x.repeated.size == 0 {
		return into
	}
	for p := range piecesOf(r, x.numbers[r.Stream]) {
		for o := range x.repeated.overlapping(&p, x.repeated.hash(p.name)) {
			first, last := max(p.first, o.first), min(p.last, o.last)
			here, there := p.seq+uint64(first-p.first), o.seq+uint64(first-o.first)
			if o.stream != p.stream || there != here {
				into = append(into, twin{record.Range{First: here, Last: here + uint64(last-first)}, record.Position{Stream: x.streams[o.stream].Stream, Seq: there}, p.seq})
			}
		}
	}
	return into
}
