package httpapi

import (
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"sync"

	"golang.org/x/sync/semaphore"
)

// A header may be as large as the largest cursor, and is read before the client
// has shown a token. So that strangers cannot have every connection hold that
// much, only a few connections at a time may go past smallHeader.

var errLargeHeaders = errors.New("too many large headers at once")

type headerListener struct {
	net.Listener
	slots *semaphore.Weighted
}

func (l headerListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &headerConn{Conn: conn, slots: l.slots, inHeader: true}, nil
}

// headerConn counts what it reads while no request is being served.
type headerConn struct {
	net.Conn
	slots *semaphore.Weighted

	mu       sync.Mutex
	inHeader bool
	read     int
	hasSlot  bool
}

func (c *headerConn) Read(p []byte) (int, error) {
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

func (c *headerConn) setInHeader(in bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.hasSlot {
		c.slots.Release(1)
	}
	c.inHeader, c.read, c.hasSlot = in, 0, false
}

func (c *headerConn) Close() error {
	c.setInHeader(false)
	return c.Conn.Close()
}

// trackHeaders is the server's ConnState hook. A connection turns active once
// its request's header has been read.
func trackHeaders(conn net.Conn, state http.ConnState) {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	if state == http.StateActive || state == http.StateIdle {
		conn.(*headerConn).setInHeader(state == http.StateIdle)
	}
}
