package transport

import (
	"bufio"
	"encoding/binary"
	"hash/crc32"
	"io"
	"net"
	"sync"
)

const (
	headerSize = 8 // length, then CRC-32C of the length and the bytes
	// keepLarge is how many small frames in a row free the buffer of large ones.
	keepLarge = 256
)

func checksum(length []byte, parts ...[]byte) uint32 {
	table := crc32.MakeTable(crc32.Castagnoli) // built once, by the standard library
	sum := crc32.Checksum(length, table)
	for _, part := range parts {
		sum = crc32.Update(sum, table, part)
	}
	return sum
}

// Frame is a frame to send. It may go to several members, and is checksummed once.
type Frame struct {
	parts  [][]byte
	size   int
	summed sync.Once
	header [headerSize]byte
}

// NewFrame returns the frame that some parts make together. It does not copy
// them, so they must not change afterwards.
func NewFrame(parts ...[]byte) *Frame {
	f := &Frame{parts: parts}
	for _, part := range parts {
		f.size += len(part)
	}
	return f
}

// appendTo appends what goes on the wire. The first writer to come pays for the checksum.
func (f *Frame) appendTo(parts [][]byte) [][]byte {
	f.summed.Do(func() {
		binary.BigEndian.PutUint32(f.header[:], uint32(f.size))
		binary.BigEndian.PutUint32(f.header[4:], checksum(f.header[:4], f.parts...))
	})
	return append(append(parts, f.header[:]), f.parts...)
}

type frameReader struct {
	in         *bufio.Reader
	header     [headerSize]byte
	large      []byte
	sinceLarge int
}

func newFrameReader(r io.Reader) *frameReader {
	return &frameReader{in: bufio.NewReaderSize(r, frameBuffer)}
}

// next returns a frame that is valid until the following call.
func (r *frameReader) next() ([]byte, error) {
	if _, err := io.ReadFull(r.in, r.header[:]); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(r.header[:])
	if size > MaxFrame {
		return nil, refuse("it announced a frame of %d bytes, over the limit of %d", size, MaxFrame)
	}
	frame, err := r.read(int(size))
	if err != nil {
		return nil, err
	}
	if checksum(r.header[:4], frame) != binary.BigEndian.Uint32(r.header[4:]) {
		return nil, refuse("a frame failed its checksum")
	}
	return frame[:size:size], nil
}

func (r *frameReader) read(size int) ([]byte, error) {
	if size <= frameBuffer {
		if r.sinceLarge++; r.sinceLarge == keepLarge {
			r.large = nil
		}
		frame, err := r.in.Peek(size)
		_, _ = r.in.Discard(len(frame)) // buffered, so it cannot fail or move them
		return frame, err
	}
	r.sinceLarge = 0
	if size > len(r.large) {
		r.large = make([]byte, min(size+size/4, MaxFrame))
	}
	_, err := io.ReadFull(r.in, r.large[:size])
	return r.large[:size], err
}

// frameWriter sends a run of frames in as few system calls as it can.
type frameWriter struct {
	socket  *socket
	records *bufio.Writer // packs small parts into full TLS records; nil in clear
	parts   [][]byte
	unsent  net.Buffers // a field, as a local would be allocated for each write
}

func newFrameWriter(c *conn) *frameWriter {
	w := &frameWriter{socket: c.socket}
	if c.secured() {
		c.socket.out = bufio.NewWriterSize(patientWriter{c.socket}, cipherBuffer)
		w.records = bufio.NewWriterSize(c.stream, tlsRecord)
	}
	return w
}

// write sends as many of the frames as suit one write, and says how many frames
// and bytes those were.
func (w *frameWriter) write(frames []*Frame) (count, size int, err error) {
	w.parts = w.parts[:0]
	for ; count < min(len(frames), maxWriteFrames) && size < maxWriteBytes; count++ {
		w.parts, size = frames[count].appendTo(w.parts), size+frames[count].size
	}
	err = w.flush()
	clear(w.parts)
	return count, size, err
}

func (w *frameWriter) flush() error {
	if w.records == nil {
		w.unsent = w.parts
		return w.socket.send(&w.unsent)
	}
	for _, part := range w.parts {
		_, _ = w.records.Write(part) // the error comes back from Flush
	}
	if err := w.records.Flush(); err != nil {
		return err
	}
	return w.socket.flush()
}
