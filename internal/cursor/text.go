package cursor

import (
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

const (
	format = 1
	// maxMarks bounds the marks of one origin. It is twice what a member keeps,
	// so that a cursor also fits a member that is some epochs behind.
	maxMarks = 2 * record.MaxEpochs
	// MaxText bounds the length of a cursor's text.
	MaxText = 600 << 10
)

var errMalformed = errors.New("it is cut short, mistyped or not a cursor")

func byStream(a, b record.Stream) int {
	return cmp.Or(cmp.Compare(a.Origin, b.Origin), cmp.Compare(a.Epoch, b.Epoch))
}

// AppendText appends the reader's position as URL-safe text.
//
// Under the base64 are a format byte and, for each origin, the name's length,
// the name, the number of marks and each mark: its epoch less the one before
// and its position as varints, then its tag. A checksum ends it.
func (r *Reader) AppendText(text []byte) []byte {
	b := append(r.scratch[:0], format)
	var count int
	var epoch uint64
	for i, m := range r.marks {
		if name := m.stream.Origin; i == 0 || name != r.marks[i-1].stream.Origin {
			b = append(append(append(b, byte(len(name))), name...), 0)
			count, epoch = len(b)-1, 0
		}
		b[count]++
		b = binary.AppendUvarint(binary.AppendUvarint(b, m.stream.Epoch-epoch), m.seq)
		b, epoch = binary.LittleEndian.AppendUint32(b, m.tag), m.stream.Epoch
	}
	r.scratch = storage.Seal(b)
	return base64.RawURLEncoding.AppendEncode(text, r.scratch)
}

// Parse returns a reader that goes on after the position that text names.
func Parse(text string) (*Reader, error) {
	if len(text) > MaxText {
		return nil, fmt.Errorf("it has %d bytes, and the limit is %d", len(text), MaxText)
	}
	sealed, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil {
		return nil, errMalformed
	}
	b, err := storage.Unseal(sealed)
	if err != nil || len(b) == 0 {
		return nil, errMalformed
	}
	if b[0] != format {
		return nil, fmt.Errorf("it has format %d and this release reads %d: upgrade urbcast", b[0], format)
	}
	r, last := &Reader{}, ""
	for b, origins := b[1:], 0; len(b) > 0; origins++ {
		size := int(b[0])
		if len(b) < size+2 || origins == record.MaxOrigins {
			return nil, errMalformed
		}
		name, count := string(b[1:1+size]), int(b[1+size])
		if !record.ValidName(name) || name <= last || count == 0 || count > maxMarks {
			return nil, errMalformed
		}
		if b, last = r.parseMarks(b[size+2:], name, count), name; b == nil {
			return nil, errMalformed
		}
	}
	return r, nil
}

// parseMarks reads one origin's marks. It returns the rest of b, or nil if they are malformed.
func (r *Reader) parseMarks(b []byte, origin string, count int) []byte {
	var epoch uint64
	for i := range count {
		step, n := binary.Uvarint(b)
		if n <= 0 || i > 0 && epoch+step <= epoch {
			return nil
		}
		seq, m := binary.Uvarint(b[n:])
		if m <= 0 || seq > record.MaxSeq || len(b) < n+m+4 {
			return nil
		}
		epoch += step
		r.marks = append(r.marks, &mark{stream: record.Stream{Origin: origin, Epoch: epoch}, seq: seq, tag: binary.LittleEndian.Uint32(b[n+m:])})
		b = b[n+m+4:]
	}
	return b
}
