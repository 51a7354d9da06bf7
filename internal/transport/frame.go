package transport

import (
	"bufio"
	"encoding/binary"
	"hash/crc32"
	"io"
	"net"
)

const (
	headerSize = 8 // length, then CRC-32C of the length and the bytes
	// keepLarge is how many small frames in a row free the buffer of large ones.
	keepLarge = 256
)

func checksum(length, frame []byte) uint32 {
	table := crc32.MakeTable(crc32.Castagnoli) // built once, by the standard library
	return crc32.Update(crc32.Checksum(length, table), table, frame)
}

func appendHeader(b, frame []byte) []byte {
	b = binary.BigEndian.AppendUint32(b, uint32(len(frame)))
	return binary.BigEndian.AppendUint32(b, checksum(b[len(b)-4:], frame))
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
	headers []byte
	parts   [][]byte
	unsent  net.Buffers // a field, as a local would be allocated for each write
}

func newFrameWriter(c *conn) *frameWriter {
	w := &frameWriter{socket: c.socket, headers: make([]byte, 0, maxWriteFrames*headerSize)}
	if c.secured() {
		c.socket.out = bufio.NewWriterSize(patientWriter{c.socket}, cipherBuffer)
		w.records = bufio.NewWriterSize(c.stream, tlsRecord)
	}
	return w
}

// write sends as many of the frames as suit one write, and says how many frames
// and bytes those were.
func (w *frameWriter) write(frames [][]byte) (count, size int, err error) {
	w.headers, w.parts = w.headers[:0], w.parts[:0]
	for ; count < min(len(frames), maxWriteFrames) && size < maxWriteBytes; count++ {
		w.headers = appendHeader(w.headers, frames[count])
		w.parts = append(w.parts, w.headers[count*headerSize:], frames[count])
		size += len(frames[count])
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
