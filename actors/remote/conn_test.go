package remote

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
)

type countingConn struct {
	net.Conn
	writes *atomic.Int64
}

func (c countingConn) Write(p []byte) (int, error) {
	c.writes.Add(1)
	return c.Conn.Write(p)
}

func TestALargeBodyIsNotCutIntoManyWrites(t *testing.T) {
	const size = 1 << 20
	var writes, received atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		n, _ := io.Copy(io.Discard, r.Body)
		received.Store(n)
	}))
	defer server.Close()
	c, err := New(Config{URLs: []string{server.URL}})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	c.http.Transport.(*http.Transport).DialContext = func(ctx context.Context, network, addr string) (net.Conn, error) {
		tcp, err := new(net.Dialer).DialContext(ctx, network, addr)
		return conn{countingConn{tcp, &writes}}, err
	}
	resp, err := c.do(t.Context(), server.URL, call{method: http.MethodPost, target: "/", body: make([]byte, size)})
	if err != nil {
		t.Fatal(err)
	}
	resp.Body.Close()
	if received.Load() != size || writes.Load() > 2 {
		t.Errorf("%d bytes came, in %d writes: want %d, in one with the header and one more", received.Load(), writes.Load(), size)
	}
}
