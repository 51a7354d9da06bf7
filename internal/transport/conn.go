package transport

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

var (
	errClosed     = errors.New("this member is stopping")
	errIsolated   = errors.New("this member is isolated")
	errRemoved    = errors.New("the member list changed")
	errKeyRemoved = errors.New("the keys changed")
	errReplaced   = errors.New("a newer connection replaced it")
	errCrowded    = errors.New("too many connections are waiting to finish their handshake")
)

// conn is a TCP connection that the transport can revoke at any stage.
type conn struct {
	socket *socket
	stream net.Conn // the socket, or TLS on it

	instance instance // that answered, if we dialled

	// Set on admission, under Transport.mu.
	peer *peer
	keys sessionKeys

	once   sync.Once
	closed chan struct{}
	cause  error // readable once closed is
}

// close ends the connection, and returns the first cause that it was given.
func (c *conn) close(cause error) error {
	c.once.Do(func() {
		c.cause = cause
		close(c.closed)
		_ = c.socket.Close() // not the stream: TLS would wait to send its goodbye
	})
	return c.cause
}

func (c *conn) secured() bool { return c.stream != net.Conn(c.socket) }

func (c *conn) remote() netip.AddrPort {
	addr := c.socket.RemoteAddr().(*net.TCPAddr).AddrPort()
	return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())
}

// track puts a new connection under the transport's control, until release.
func (t *Transport) track(tcp *net.TCPConn, incoming bool) *conn {
	s := &socket{Conn: tcp}
	c := &conn{socket: s, stream: s, closed: make(chan struct{})}
	_ = tcp.SetDeadline(time.Now().Add(handshakeTimeout)) // fails only if closed, as will the next read
	t.mu.Lock()
	defer t.mu.Unlock()
	t.conns[c] = struct{}{}
	if err := t.objection(c); err != nil {
		_ = c.close(err)
	}
	if incoming {
		// Refusing the newest would let idle sockets lock the members out.
		if t.pending = append(t.pending, c); len(t.pending) > maxPending {
			_ = t.pending[0].close(errCrowded)
			t.pending = slices.Delete(t.pending, 0, 1)
		}
	}
	return c
}

// release closes and forgets a connection, and returns why it ended.
func (t *Transport) release(c *conn, cause error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.conns, c)
	t.settle(c)
	return c.close(cause)
}

func (t *Transport) settle(c *conn) {
	t.pending = slices.DeleteFunc(t.pending, func(other *conn) bool { return other == c })
}

// admit ties a connection to its member and keys, unless either was removed
// during the handshake.
func (t *Transport) admit(c *conn, p *peer, keys sessionKeys) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	c.peer, c.keys = p, keys
	t.settle(c)
	return t.objection(c)
}

// objection says why a connection may not exist now. The caller holds mu.
func (t *Transport) objection(c *conn) error {
	switch {
	case t.ctx.Err() != nil:
		return errClosed
	case t.isolated.Load():
		return errIsolated
	case c.peer == nil:
		return nil
	case c.peer.ctx.Err() != nil:
		return errRemoved
	case !t.keys.Load().allows(c.keys):
		return errKeyRemoved
	}
	return nil
}

// sweep closes the connections that may no longer exist. The caller holds mu.
func (t *Transport) sweep() {
	for c := range t.conns {
		if err := t.objection(c); err != nil {
			_ = c.close(err)
		}
	}
}
