package bolt

import "encoding/binary"

func appendField(data, field []byte) []byte {
	return append(binary.LittleEndian.AppendUint32(data, uint32(len(field))), field...)
}

// fields reads little-endian numbers and length-prefixed bytes. Past the end it
// returns zeros and sets short, so that a caller checks once.
type fields struct {
	rest  []byte
	short bool
}

func (f *fields) take(n uint32) []byte {
	if uint64(n) > uint64(len(f.rest)) {
		f.rest, f.short = nil, true
		return make([]byte, 8)
	}
	taken := f.rest[:n:n]
	f.rest = f.rest[n:]
	return taken
}

func (f *fields) uint32() uint32 { return binary.LittleEndian.Uint32(f.take(4)) }
func (f *fields) uint64() uint64 { return binary.LittleEndian.Uint64(f.take(8)) }
func (f *fields) bytes() []byte  { return f.take(f.uint32()) }
