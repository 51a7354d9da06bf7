package transport

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/hashicorp/memberlist"
)

// SWIM returns the port as a [memberlist.NodeAwareTransport]. It routes by member
// name, to where that member last passed a handshake. Its Shutdown leaves the
// Transport open.
func (t *Transport) SWIM() memberlist.Transport {
	s := &swim{t: t}
	s.ctx, s.cancel = context.WithCancel(t.ctx)
	return s
}

type swim struct {
	t      *Transport
	ctx    context.Context
	cancel context.CancelFunc
}

var _ memberlist.NodeAwareTransport = (*swim)(nil)

var errNoRoute = errors.New("not connected to that member")

func (s *swim) PacketCh() <-chan *memberlist.Packet { return s.t.packets }
func (s *swim) StreamCh() <-chan net.Conn           { return s.t.streams }

func (s *swim) Shutdown() error {
	s.cancel()
	return nil
}

func (s *swim) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	addr := s.t.tcp.Addr().(*net.TCPAddr)
	return addr.IP, addr.Port, nil
}

// target finds a member by name or, given none, by its configured address.
func (s *swim) target(addr memberlist.Address) (*peer, error) {
	if s.t.isolated.Load() {
		return nil, errIsolated
	}
	if p := s.t.peer(addr.Name); p != nil {
		return p, nil
	}
	for _, p := range *s.t.peers.Load() {
		if addr.Name == "" && p.Addr == addr.Addr {
			return p, nil
		}
	}
	return nil, fmt.Errorf("%s is not a member", addr.String())
}

func (s *swim) WriteTo(b []byte, addr string) (time.Time, error) {
	return s.WriteToAddress(b, memberlist.Address{Addr: addr})
}

func (s *swim) WriteToAddress(b []byte, addr memberlist.Address) (time.Time, error) {
	p, err := s.target(addr)
	if err != nil {
		return time.Time{}, err
	}
	route := p.state().route
	if !route.IsValid() {
		return time.Time{}, errNoRoute
	}
	envelope := s.t.keys.Load().preamble().append(make([]byte, 0, 64+len(b)))
	envelope = s.t.hello(kindSWIMPacket, p.Name).append(envelope)
	_, err = s.t.udp.WriteToUDPAddrPort(append(envelope, b...), route)
	return time.Now(), err
}

func (s *swim) DialTimeout(addr string, timeout time.Duration) (net.Conn, error) {
	return s.DialAddressTimeout(memberlist.Address{Addr: addr}, timeout)
}

// DialAddressTimeout waits for the member's link to be up. Thus an absent member
// is dialled by one goroutine only, and a join goes through the moment it can.
func (s *swim) DialAddressTimeout(addr memberlist.Address, timeout time.Duration) (net.Conn, error) {
	p, err := s.target(addr)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(s.ctx, timeout)
	defer cancel()
	if link := p.state(); link.conn == nil {
		select {
		case <-link.nextUp:
		case <-p.ctx.Done():
			return nil, errRemoved
		case <-ctx.Done():
			return nil, errNoRoute
		}
	}
	c, err := s.t.dial(ctx, p, p.state().route, kindSWIMStream)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(s.ctx, func() { _ = c.close(errClosed) })
	return swimStream{c.stream, func() {
		stop()
		_ = s.t.release(c, net.ErrClosed)
	}}, nil
}

// swimStream is an admitted connection in memberlist's hands.
type swimStream struct {
	net.Conn
	release func()
}

func (s swimStream) Close() error {
	s.release()
	return nil
}

func (t *Transport) offerStream(c *conn) {
	stream := swimStream{c.stream, func() { _ = t.release(c, net.ErrClosed) }}
	select {
	case t.streams <- stream:
	case <-c.closed:
		stream.release()
	case <-time.After(handshakeTimeout): // no detector is running
		stream.release()
	}
}

// readPackets passes on the datagrams that members address to us. It drops the
// rest unlogged: a misconfigured member also dials, and is reported there.
func (t *Transport) readPackets() {
	buf := make([]byte, maxPacket)
	for t.ctx.Err() == nil {
		n, from, err := t.udp.ReadFromUDPAddrPort(buf)
		if err != nil {
			sleep(t.ctx, minRedial, nil)
			continue
		}
		body := t.unwrap(buf[:n])
		if len(body) == 0 || t.isolated.Load() {
			continue
		}
		select {
		case t.packets <- &memberlist.Packet{Buf: bytes.Clone(body), From: net.UDPAddrFromAddrPort(from), Timestamp: time.Now()}:
		default:
		}
	}
}

// unwrap returns what follows a valid envelope, or nil.
func (t *Transport) unwrap(packet []byte) []byte {
	r := bytes.NewReader(packet)
	if theirs, err := readPreamble(r); err != nil || theirs != t.keys.Load().preamble() {
		return nil
	}
	h, err := readHello(r)
	if err != nil || h.kind != kindSWIMPacket {
		return nil
	}
	if p, err := t.sender(h); err != nil || p.state().reachesOtherThan(h.instance) {
		return nil
	}
	return packet[len(packet)-r.Len():]
}
