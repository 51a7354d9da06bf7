package cursor

import (
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

const (
	format = 2
	// MaxText bounds the length of a cursor's text.
	MaxText = 600 << 10
)

// In format 2 a mark begins with a byte of these.
const (
	hasOrigin = 1 << iota // its origin differs from that of the mark before
	hasPrev               // it has base and prev
	hasDoubt              // it has fresh and assumed
)

var errMalformed = errors.New("it is cut short, mistyped or not a cursor")

// byEpoch orders marks by origin and epoch, and the furthest of one epoch first.
func byEpoch(a, b mark) int {
	return cmp.Or(cmp.Compare(a.Stream.Origin, b.Stream.Origin), cmp.Compare(a.Stream.Epoch, b.Stream.Epoch), cmp.Compare(b.Seq, a.Seq))
}

// AppendText appends the reader's position as URL-safe text. docs/formats.md gives the layout.
func (r *Reader) AppendText(text []byte) []byte {
	r.marks = r.at.marks(r.marks[:0])
	b, origin := append(r.scratch[:0], format), ""
	for _, m := range r.marks {
		flags := len(b)
		if b = append(b, 0); m.Stream.Origin != origin {
			origin = m.Stream.Origin
			b = append(append(b, byte(len(origin))), origin...)
			b[flags] |= hasOrigin
		}
		b = binary.LittleEndian.AppendUint32(binary.AppendUvarint(binary.AppendUvarint(b, m.Stream.Epoch), m.Seq), m.tag)
		if m.base > 0 {
			b = binary.AppendUvarint(binary.AppendUvarint(b, m.Stream.Epoch-m.prev), m.Seq-m.base)
			b[flags] |= hasPrev
		}
		if m.fresh > 0 || m.assumed > 0 {
			b = binary.AppendUvarint(binary.AppendUvarint(b, m.fresh), m.assumed)
			b[flags] |= hasDoubt
		}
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
	if err != nil || len(b) == 0 || b[0] == 0 {
		return nil, errMalformed
	}
	if b[0] > format {
		return nil, fmt.Errorf("it has format %d and this release reads up to %d: upgrade urbcast", b[0], format)
	}
	in, r := scanner{rest: b[1:]}, &Reader{}
	if b[0] == 1 {
		r.at.loose = in.format1()
	} else {
		r.at.loose = in.format2()
	}
	if in.failed || slices.ContainsFunc(r.at.loose, func(m mark) bool { return m.Seq > record.MaxSeq || !record.ValidName(m.Stream.Origin) }) {
		return nil, errMalformed
	}
	return r, nil
}

// scanner reads fields until one is cut short, and then gives zeros.
type scanner struct {
	rest   []byte
	failed bool
}

func (s *scanner) more() bool { return len(s.rest) > 0 && !s.failed }

func (s *scanner) bytes(count int) []byte {
	if s.failed = s.failed || len(s.rest) < count; s.failed {
		return make([]byte, count)
	}
	field := s.rest[:count]
	s.rest = s.rest[count:]
	return field
}

func (s *scanner) byte() byte { return s.bytes(1)[0] }

func (s *scanner) name() string { return string(s.bytes(int(s.byte()))) }

func (s *scanner) tag() uint32 { return binary.LittleEndian.Uint32(s.bytes(4)) }

func (s *scanner) varint() uint64 {
	value, size := binary.Uvarint(s.rest)
	s.failed = s.failed || size <= 0
	s.bytes(max(size, 0))
	return value
}

func (s *scanner) format2() (marks []mark) {
	for origin := ""; s.more(); {
		flags := s.byte()
		if flags&hasOrigin != 0 {
			origin = s.name()
		}
		m := mark{Position: record.Position{Stream: record.Stream{Origin: origin, Epoch: s.varint()}, Seq: s.varint()}, tag: s.tag()}
		if flags&hasPrev != 0 {
			m.prev, m.base = m.Stream.Epoch-s.varint(), m.Seq-s.varint()
			s.failed = s.failed || m.base == 0 || m.base >= m.Seq
		}
		if flags&hasDoubt != 0 {
			m.fresh, m.assumed = s.varint(), s.varint()
		}
		marks = append(marks, m)
		s.failed = s.failed || flags >= 2*hasDoubt || len(marks) > 2*record.MaxAllBranches
	}
	return marks
}

// format1 has, for each origin, its name and a count of marks; and for each mark
// its epoch less the one before, its position and its tag.
func (s *scanner) format1() (marks []mark) {
	for s.more() {
		stream := record.Stream{Origin: s.name()}
		for range s.byte() {
			stream.Epoch += s.varint()
			marks = append(marks, mark{Position: record.Position{Stream: stream, Seq: s.varint()}, tag: s.tag()})
		}
		s.failed = s.failed || len(marks) > 2*record.MaxAllBranches
	}
	return marks
}
