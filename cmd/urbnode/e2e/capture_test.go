//go:build linux

package e2e

import (
	"errors"
	"io"
	"net"
	"sync"
	"testing"
)

// capture records what passes its relays.
type capture struct {
	mu        sync.Mutex
	streams   []*output // one for each direction of each connection
	datagrams output
}

// relay passes TCP and UDP from the address front on to back, until the test ends.
func (c *capture) relay(t *testing.T, front, back string) {
	t.Helper()
	tcp, err := net.Listen("tcp", front)
	must(t, err)
	t.Cleanup(func() { _ = tcp.Close() })
	udp, err := net.ListenPacket("udp", front)
	must(t, err)
	t.Cleanup(func() { _ = udp.Close() })
	target, err := net.ResolveUDPAddr("udp", back)
	must(t, err)

	go func() {
		for {
			in, err := tcp.Accept()
			if err != nil {
				return
			}
			out, err := net.Dial("tcp", back)
			if err != nil {
				_ = in.Close()
				continue
			}
			go c.pass(out, in)
			go c.pass(in, out)
		}
	}()
	// Members answer a datagram at its sender's listed address, so one way is enough.
	go func() {
		for packet := make([]byte, 64<<10); ; {
			n, _, err := udp.ReadFrom(packet)
			if err != nil {
				return
			}
			_, _ = c.datagrams.Write(packet[:n])
			_, _ = udp.WriteTo(packet[:n], target)
		}
	}()
}

func (c *capture) pass(to, from net.Conn) {
	record := new(output)
	c.mu.Lock()
	c.streams = append(c.streams, record)
	c.mu.Unlock()
	_, _ = io.Copy(to, io.TeeReader(from, record))
	_ = to.Close()
}

func (c *capture) hasDatagrams() error {
	if c.datagrams.String() == "" {
		return errors.New("there is none")
	}
	return nil
}

func (c *capture) recorded() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	all := []string{c.datagrams.String()}
	for _, s := range c.streams {
		all = append(all, s.String())
	}
	return all
}
