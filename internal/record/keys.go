package record

import (
	"encoding/binary"
	"iter"
	"math"
	"slices"
)

// MaxKeyRun is the most bytes that one message's fingerprint adds to a record.
const MaxKeyRun = 3*binary.MaxVarintLen32 + len(Fingerprint{}.Sum)

// Fingerprint is what all copies of one message have in common. The zero value is none.
type Fingerprint struct {
	// Sum stands for a batch, and Index is the message's place in that.
	Sum   [16]byte
	Index uint32
	// Again says that the sender knows of an earlier attempt. It is no part of the identity.
	Again bool
}

// KeyRun is consecutive messages of one batch.
type KeyRun struct {
	// Fingerprint and Seq are those of the first.
	Fingerprint
	Seq   uint64
	Count uint32
}

// keyWriter collects a pack's runs. Seq counts from the pack's first message.
type keyWriter struct {
	closed []byte
	// end is where the last closed run ends.
	end  uint64
	open KeyRun
}

func (w *keyWriter) appendOpen(b []byte) []byte {
	if w.open.Count == 0 {
		return b
	}
	index := uint64(w.open.Index) << 1
	if w.open.Again {
		index++
	}
	b = binary.AppendUvarint(binary.AppendUvarint(b, w.open.Seq-w.end), uint64(w.open.Count))
	return append(binary.AppendUvarint(b, index), w.open.Sum[:]...)
}

func (w *keyWriter) bytes() []byte { return w.appendOpen(slices.Clip(w.closed)) }

// Key gives a fingerprint to the message that was added last.
func (p *Pack) Key(f Fingerprint) {
	w, seq := &p.keys, uint64(p.count-1)
	if o := &w.open; o.Sum == f.Sum && o.Again == f.Again && uint64(o.Index)+uint64(o.Count) == uint64(f.Index) && o.Seq+uint64(o.Count) == seq {
		o.Count++
		return
	}
	if len(w.closed) > 0 && cap(w.closed)-len(w.closed) < MaxKeyRun {
		w.closed = slices.Grow(w.closed, 3*len(w.closed)) // append alone would copy them many times
	}
	w.closed, w.end = w.appendOpen(w.closed), w.open.Seq+uint64(w.open.Count)
	w.open = KeyRun{f, seq, 1}
}

// Size returns about how many bytes the pack adds to a record.
func (p *Pack) Size() int { return len(p.body) + len(p.keys.closed) }

// HasKeys reports whether any message has a fingerprint.
func (r *Record) HasKeys() bool { return len(r.keys) > 0 }

// Keys yields the runs in order. It stops at one that is malformed.
func (r *Record) Keys() iter.Seq[KeyRun] {
	return func(yield func(KeyRun) bool) {
		for rest, done := r.keys, uint64(0); len(rest) > 0; {
			var fields [3]uint64
			for i := range fields {
				value, size := binary.Uvarint(rest)
				if size <= 0 {
					return
				}
				fields[i], rest = value, rest[size:]
			}
			var run KeyRun
			skip, count, index, left := fields[0], fields[1], fields[2]>>1, r.Count()-done
			if len(rest) < len(run.Sum) || skip > left || count == 0 || count > left-skip || index+count-1 > math.MaxUint32 {
				return
			}
			run.Seq, run.Count, run.Index, run.Again = r.First+done+skip, uint32(count), uint32(index), fields[2]&1 == 1
			if rest, done = rest[copy(run.Sum[:], rest):], done+skip+count; !yield(run) {
				return
			}
		}
	}
}
