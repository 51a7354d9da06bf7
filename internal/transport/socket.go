package transport

import (
	"bufio"
	"errors"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// socket lies under TLS, which alone would make a system call for each record.
// It is plain during the handshake, so that strangers cost no buffers.
type socket struct {
	net.Conn

	watched bool                      // a read fails after silenceLimit
	heard   atomic.Pointer[time.Time] // the last call of alive
	in      *bufio.Reader
	onBulk  func() // if set, is called once for each bulkBytes read
	unnoted int    // bytes read since

	outMu sync.Mutex // TLS also writes from its reader, to send alerts
	out   *bufio.Writer
}

// watch replaces the handshake's deadline with one on each read.
func (s *socket) watch() {
	s.watched = true
	_ = s.SetDeadline(time.Time{})
}

// wait gives the other end silenceLimit from now.
func (s *socket) wait() { _ = s.SetReadDeadline(time.Now().Add(silenceLimit)) }

// alive notes a proof that the connection works.
func (s *socket) alive() {
	s.heard.Store(new(time.Now()))
	s.wait()
}

// excuse notes a reason for the connection's silence, which is no such proof.
func (s *socket) excuse() {
	if since := s.heard.Load(); since != nil && time.Since(*since) < crowdedLimit {
		s.wait()
	}
}

func (s *socket) Read(p []byte) (n int, err error) {
	if s.watched && (s.in == nil || s.in.Buffered() == 0) {
		s.wait()
	}
	if s.in != nil {
		n, err = s.in.Read(p)
	} else {
		n, err = s.Conn.Read(p)
	}
	if s.unnoted += n; s.unnoted >= bulkBytes {
		if s.unnoted = 0; s.onBulk != nil {
			s.onBulk()
		}
	}
	return n, err
}

// send writes all parts, however long that takes. Once the kernel's buffer is
// full, only the other end can make room in it.
func (s *socket) send(parts *net.Buffers) error {
	defer s.SetWriteDeadline(time.Time{}) //nolint:errcheck // left set, it would wake an idle member after each frame
	for stuck := false; ; stuck = true {
		_ = s.SetWriteDeadline(time.Now().Add(stallTime))
		n, err := parts.WriteTo(s.Conn) // writev needs the bare TCP connection
		if stuck && n > 0 {
			s.alive()
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
}

// patientWriter writes with [socket.send].
type patientWriter struct{ *socket }

func (w patientWriter) Write(p []byte) (int, error) {
	if err := w.send(&net.Buffers{p}); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (s *socket) Write(p []byte) (int, error) {
	if s.out == nil {
		return s.Conn.Write(p)
	}
	s.outMu.Lock()
	defer s.outMu.Unlock()
	return s.out.Write(p)
}

func (s *socket) flush() error {
	s.outMu.Lock()
	defer s.outMu.Unlock()
	return s.out.Flush()
}
