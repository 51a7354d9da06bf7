package httpserver

import (
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"
)

// A header may be as large as the largest cursor, and is read before the client
// has shown a token. So that strangers cannot have every connection hold that
// much, only a few connections at a time may go past smallHeader.

var errLargeHeaders = errors.New("too many large headers at once")

// listener bounds the open connections and the large headers.
type listener struct {
	*net.TCPListener
	places  chan struct{} // one element for each connection
	slots   *semaphore.Weighted
	closed  chan struct{}
	closing atomic.Bool
}

func limit(l *net.TCPListener, limits Limits) *listener {
	return &listener{
		TCPListener: l,
		places:      make(chan struct{}, limits.Connections),
		slots:       semaphore.NewWeighted(int64(limits.LargeHeaders)),
		closed:      make(chan struct{}),
	}
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case l.places <- struct{}{}:
	case <-l.closed:
		return nil, net.ErrClosed
	}
	tcp, err := l.AcceptTCP()
	if err != nil {
		<-l.places
		return nil, err
	}
	return &conn{Conn: tcp, linger: tcp.SetLinger, slots: l.slots, inHeader: true, leave: sync.OnceFunc(func() { <-l.places })}, nil
}

func (l *listener) Close() error {
	if !l.closing.Swap(true) {
		close(l.closed)
	}
	return l.TCPListener.Close()
}

func (l *listener) isCrowded() bool { return len(l.places) > cap(l.places)*3/4 }

// conn counts what it reads while no request is being served.
type conn struct {
	net.Conn
	linger func(seconds int) error
	slots  *semaphore.Weighted
	leave  func()

	mu       sync.Mutex
	inHeader bool
	read     int
	hasSlot  bool
}

func connOf(c net.Conn) *conn {
	if secured, ok := c.(*tls.Conn); ok {
		c = secured.NetConn()
	}
	return c.(*conn)
}

func (c *conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.inHeader && !c.hasSlot {
		if c.read += n; c.read > smallHeader {
			if c.hasSlot = c.slots.TryAcquire(1); !c.hasSlot {
				return 0, errLargeHeaders
			}
		}
	}
	return n, err
}

func (c *conn) setInHeader(in bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.hasSlot {
		c.slots.Release(1)
	}
	c.inHeader, c.read, c.hasSlot = in, 0, false
}

func (c *conn) Close() error {
	defer c.leave()
	c.setInHeader(false)
	return c.Conn.Close()
}

// trackHeaders is the server's ConnState hook. A connection turns active once
// its request's header has been read.
func trackHeaders(c net.Conn, state http.ConnState) {
	if state == http.StateActive || state == http.StateIdle {
		connOf(c).setInHeader(state == http.StateIdle)
	}
}
