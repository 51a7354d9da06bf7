package transport

import (
	"bytes"
	"flag"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/urbcast/urbcast/internal/freeport"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // the tests mostly wait, so the number of cores says little
	goleak.VerifyTestMain(m)
}

const patience = time.Minute

func eventually(t testing.TB, what string, ok func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !ok(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func members(names ...string) []Member {
	var list []Member
	for i, addr := range must(freeport.Addrs(len(names))) {
		list = append(list, Member{names[i], addr})
	}
	return list
}

func keys(ids ...byte) [][32]byte {
	var list [][32]byte
	for _, id := range ids {
		list = append(list, [32]byte{id})
	}
	return list
}

func clearAndKeyed(t *testing.T, test func(t *testing.T, keys [][32]byte)) {
	t.Run("clear", func(t *testing.T) { test(t, nil) })
	t.Run("keyed", func(t *testing.T) { test(t, keys(1)) })
}

// tape is a buffer for several goroutines.
type tape struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (r *tape) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.buf.Write(p)
}

func (r *tape) count(text string) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return bytes.Count(r.buf.Bytes(), []byte(text))
}

// node is a transport that remembers what it is told.
type node struct {
	*Transport
	log        tape
	ups, downs atomic.Int64

	mu     sync.Mutex
	frames []string
}

func start(t testing.TB, cfg Config) *node {
	t.Helper()
	n := &node{}
	cfg.Logger = slog.New(slog.NewTextHandler(&n.log, nil))
	cfg.Link = func(_ string, up bool) {
		if up {
			n.ups.Add(1)
		} else {
			n.downs.Add(1)
		}
	}
	if cfg.Receive == nil {
		cfg.Receive = func(from string, frame []byte) error {
			n.mu.Lock()
			defer n.mu.Unlock()
			n.frames = append(n.frames, from+":"+string(frame))
			return nil
		}
	}
	var err error
	if n.Transport, err = Listen(cfg); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := n.Close(); err != nil || n.ups.Load() != n.downs.Load() {
			t.Errorf("Close: %v, after %d ups and %d downs", err, n.ups.Load(), n.downs.Load())
		}
	})
	return n
}

func pair(t testing.TB, keys [][32]byte) (a, b *node) {
	t.Helper()
	list := members("a", "b")
	a, b = start(t, Config{Name: "a", Members: list, Keys: keys}), start(t, Config{Name: "b", Members: list, Keys: keys})
	exchange(t, a, b)
	return a, b
}

func (n *node) received() []string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.frames)
}

// reach sends a text until it arrives.
func (n *node) reach(t testing.TB, to *node, text string) {
	t.Helper()
	before := len(to.received())
	eventually(t, n.cfg.Name+" reaches "+to.cfg.Name, func() bool {
		if slices.Contains(to.received()[before:], n.cfg.Name+":"+text) {
			return true
		}
		n.Send(to.cfg.Name, []byte(text))
		return false
	})
}

func exchange(t testing.TB, a, b *node) {
	t.Helper()
	text := time.Now().String()
	a.reach(t, b, text)
	b.reach(t, a, text)
}

func (n *node) awaitProblem(t *testing.T, member, want string) {
	t.Helper()
	eventually(t, "the problem with "+member+" is: "+want, func() bool { return strings.Contains(n.Problems()[member], want) })
}

func (n *node) awaitLog(t *testing.T, want string) {
	t.Helper()
	eventually(t, n.cfg.Name+" logs: "+want, func() bool { return n.log.count(want) > 0 })
}

// proxy forwards and records TCP connections.
type proxy struct {
	addr    string
	seen    tape
	severed atomic.Int64 // connections up to this number swallow everything, the end too
	opened  atomic.Int64
}

func startProxy(t *testing.T, target string) *proxy {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	p := &proxy{addr: listener.Addr().String()}
	var running sync.WaitGroup
	pipe := func(to, from net.Conn, number int64) {
		defer from.Close()
		for buf := make([]byte, 4096); ; {
			n, err := io.TeeReader(from, &p.seen).Read(buf)
			live := number > p.severed.Load()
			if live {
				_, _ = to.Write(buf[:n])
			}
			if err != nil {
				if live {
					to.Close()
				}
				return
			}
		}
	}
	running.Go(func() {
		for {
			in, err := listener.Accept()
			if err != nil {
				return
			}
			out, err := net.Dial("tcp", target)
			if err != nil {
				in.Close()
				continue
			}
			number := p.opened.Add(1)
			running.Go(func() { pipe(out, in, number) })
			running.Go(func() { pipe(in, out, number) })
		}
	})
	t.Cleanup(func() {
		listener.Close()
		running.Wait()
	})
	return p
}

// pairByProxy returns two members, of which a reaches b through the proxy.
func pairByProxy(t *testing.T, keys [][32]byte) (a, b *node, p *proxy) {
	list := members("a", "b")
	p = startProxy(t, list[1].Addr)
	advertised := []Member{list[0], {"b", p.addr}}
	b = start(t, Config{Name: "b", Listen: list[1].Addr, Members: advertised, Keys: keys})
	return start(t, Config{Name: "a", Members: advertised, Keys: keys}), b, p
}

func connect(t *testing.T, addr string) net.Conn {
	c := must(net.Dial("tcp", addr))
	t.Cleanup(func() { c.Close() })
	_ = c.SetDeadline(time.Now().Add(patience))
	return c
}

// greeting is all that the dialling side of a clear handshake sends.
func greeting(k kind, from, to string) []byte {
	return hello{kind: k, from: from, to: to}.append(preamble{version: wireVersion}.append(nil))
}

func framed(texts ...string) (b []byte) {
	for _, text := range texts {
		b = append(b, slices.Concat(NewFrame([]byte(text[:len(text)/2]), []byte(text[len(text)/2:])).appendTo(nil)...)...)
	}
	return b
}
