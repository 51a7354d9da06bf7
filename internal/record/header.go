package record

import (
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"
)

// Every read of a record decodes its header, a gen.RecordHeader. Doing that in
// place spares the allocations, which are most of the cost of a small record.

// The tags of the header's fields, and of those of its lineage and positions.
const (
	varint, fixed64, delimited, fixed32 = 0, 1, 2, 5

	tagOrigin    = 1<<3 | delimited
	tagEpoch     = 2<<3 | varint
	tagLineage   = 3<<3 | delimited
	tagFirst     = 4<<3 | varint
	tagCount     = 5<<3 | varint
	tagPrevChain = 6<<3 | fixed64
	tagTime      = 7<<3 | varint
	tagAfter     = 8<<3 | delimited
	tagKeys      = 9<<3 | delimited

	tagBase      = 1<<3 | varint
	tagPrevEpoch = 2<<3 | varint
	tagPrevSeq   = 3<<3 | varint
	tagLog       = 4<<3 | fixed32

	tagSeq = 3<<3 | varint
)

// fields walks the fields of a protobuf message.
type fields struct {
	rest   []byte
	failed bool

	tag, number uint64
	bytes       []byte
}

func (f *fields) next() bool {
	if len(f.rest) == 0 || f.failed {
		return false
	}
	f.tag = f.varint()
	if f.failed = f.failed || f.tag>>3 == 0 || f.tag>>3 > uint64(protowire.MaxValidNumber); f.failed {
		return false
	}
	var size int
	switch f.tag & 7 {
	case varint:
		f.number = f.varint()
	case fixed64:
		f.number, size = protowire.ConsumeFixed64(f.rest)
	case fixed32:
		var number uint32
		number, size = protowire.ConsumeFixed32(f.rest)
		f.number = uint64(number)
	case delimited:
		f.bytes, size = protowire.ConsumeBytes(f.rest)
	default:
		field, kind := protowire.DecodeTag(f.tag)
		size = protowire.ConsumeFieldValue(field, kind, f.rest)
	}
	f.rest, f.failed = f.rest[max(size, 0):], f.failed || size < 0
	return !f.failed
}

func (f *fields) varint() uint64 {
	if len(f.rest) > 0 && f.rest[0] < 0x80 {
		value := f.rest[0]
		f.rest = f.rest[1:]
		return uint64(value)
	}
	value, size := protowire.ConsumeVarint(f.rest)
	f.rest, f.failed = f.rest[max(size, 0):], f.failed || size < 0
	return value
}

func (f *fields) text() string {
	f.failed = f.failed || !utf8.Valid(f.bytes)
	return string(f.bytes)
}

// decodeHeader fills in the record's header and keys, and returns its count of messages.
func (r *Record) decodeHeader(header []byte) (count uint32, ok bool) {
	f := fields{rest: header}
	for f.next() {
		switch f.tag {
		case tagOrigin:
			r.Stream.Origin = f.text()
		case tagEpoch:
			r.Stream.Epoch = f.number
		case tagLineage:
			f.failed = !r.Lineage.decode(f.bytes)
		case tagFirst:
			r.First = f.number
		case tagCount:
			count = uint32(f.number)
		case tagPrevChain:
			r.PrevChain = f.number
		case tagTime:
			r.Time = int64(f.number)
		case tagAfter:
			var dep Position
			f.failed = !dep.decode(f.bytes) || len(r.After) == MaxAllBranches
			r.After = append(r.After, dep)
		case tagKeys:
			r.keys = f.bytes
		}
	}
	return count, !f.failed
}

func (l *Lineage) decode(message []byte) bool {
	f := fields{rest: message}
	for f.next() {
		switch f.tag {
		case tagBase:
			l.Base = min(f.number, MaxSeq)
		case tagPrevEpoch:
			l.PrevEpoch = f.number
		case tagPrevSeq:
			l.PrevSeq = min(f.number, MaxSeq)
		case tagLog:
			l.Tag = uint32(f.number)
		}
	}
	return !f.failed
}

func (p *Position) decode(message []byte) bool {
	f := fields{rest: message}
	for f.next() {
		switch f.tag {
		case tagOrigin:
			p.Stream.Origin = f.text()
		case tagEpoch:
			p.Stream.Epoch = f.number
		case tagSeq:
			p.Seq = f.number
		}
	}
	return !f.failed
}
