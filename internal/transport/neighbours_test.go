package transport

import (
	"context"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestOwnNameOnLoopbackIsNamedOnBothSides(t *testing.T) {
	t.Parallel()
	list := members("a", "b", "nobody")
	_, port, _ := net.SplitHostPort(list[0].Addr)
	// a takes b for another host, but what it dials stays on this one.
	config := Config{
		Name: "a", Listen: "localhost:" + port, Members: []Member{{"a", "localhost:" + port}, {"b", "192.0.2.1:7400"}},
		connect: func(ctx context.Context, _ netip.AddrPort) (*net.TCPConn, error) {
			return connectTCP(ctx, netip.MustParseAddrPort(list[1].Addr))
		},
	}
	a := start(t, config)
	const cause = "so we listen on loopback only: give --listen :"
	a.awaitProblem(t, "b", cause+port)
	a.awaitLog(t, cause+port)

	b := start(t, Config{Name: "b", Members: []Member{{"a", list[2].Addr}, list[1]}})
	b.awaitProblem(t, "a", "connection refused, though it connects to us")
	b.awaitLog(t, "127.0.1.1")
	a.reach(t, b, "one way")
	a.awaitProblem(t, "b", cause)

	b.SetMembers(list[:2]) // as through a tunnel
	exchange(t, a, b)
	if problems := a.Problems(); len(problems) > 0 {
		t.Errorf("b gets through, but a says %v", problems)
	}

	_ = a.Close()
	config.Listen = list[0].Addr
	a = start(t, config)
	exchange(t, a, b)
	if a.log.count("loopback") > 0 {
		t.Error("loopback is blamed, though it was chosen")
	}
}

func TestSecondProcessWithOneNameIsRefusedAndNamed(t *testing.T) {
	t.Parallel()
	a, b := pair(t, keys(1))
	second := start(t, Config{Name: "b", Listen: members("b")[0].Addr, Members: b.cfg.Members, Keys: keys(1)})
	const cause = "two processes have the name"
	for n, about := range map[*node]string{a: "b", second: "a"} {
		n.awaitProblem(t, about, cause+` "b"`)
		n.awaitLog(t, cause)
	}
	exchange(t, a, b)
	if a.downs.Load()+b.downs.Load()+second.ups.Load() > 0 {
		t.Errorf("a lost its link %d times and b %d, and the second b got in %d times", a.downs.Load(), b.downs.Load(), second.ups.Load())
	}
	probe := func(n *node) []byte {
		return append(n.hello(kindSWIMPacket, "a").append(n.keys.Load().preamble().append(nil)), "probe"...)
	}
	if a.unwrap(probe(b)) == nil || a.unwrap(probe(second)) != nil {
		t.Error("a does not take the probes of the real b alone")
	}
}

func TestMemberTakesItsNameBackFromASecondProcess(t *testing.T) {
	t.Parallel()
	list := members("a", "b")
	a := start(t, Config{Name: "a", Members: list})
	second := start(t, Config{Name: "b", Listen: members("b")[0].Addr, Members: list})
	second.reach(t, a, "first")
	b := start(t, Config{Name: "b", Members: list})
	second.awaitProblem(t, "a", "two processes have the name")
	exchange(t, a, b)
}

func TestRestartBehindADeadLinkIsNoSecondProcess(t *testing.T) {
	t.Parallel()
	a, b, p := pairByProxy(t, nil)
	exchange(t, a, b)
	p.severed.Store(p.opened.Load()) // so a is not told of the end, as after a power cut
	_ = b.Close()
	b = start(t, b.cfg.again())
	exchange(t, a, b)
	if a.log.count("two processes")+b.log.count("two processes") > 0 {
		t.Error("a restart is taken for a second process")
	}
}

// slowLink carries 8 Mbit/s to a target. Once it is crowded, nothing comes back
// but TCP's own acknowledgments, as when pulses are lost again and again.
func slowLink(t *testing.T, target string, crowded *atomic.Bool) (addr string) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	var running sync.WaitGroup
	pipe := func(to, from net.Conn, pass func(n int) bool) {
		defer to.Close()
		for buf := make([]byte, 16<<10); ; {
			n, err := from.Read(buf)
			if pass(n) {
				_, _ = to.Write(buf[:n])
			}
			if err != nil {
				return
			}
		}
	}
	running.Go(func() {
		for in, err := listener.Accept(); err == nil; in, err = listener.Accept() {
			_ = in.(*net.TCPConn).SetReadBuffer(128 << 10)
			out, err := net.Dial("tcp", target)
			if err != nil {
				in.Close()
				continue
			}
			running.Go(func() {
				pipe(out, in, func(n int) bool { time.Sleep(time.Duration(n) * time.Microsecond); return true })
			})
			running.Go(func() { pipe(in, out, func(int) bool { return !crowded.Load() }) })
		}
	})
	t.Cleanup(func() {
		listener.Close()
		running.Wait()
	})
	return listener.Addr().String()
}

func TestSlowLinkThatMakesProgressIsKept(t *testing.T) {
	t.Parallel()
	clearAndKeyed(t, func(t *testing.T, keys [][32]byte) {
		t.Parallel()
		var crowded atomic.Bool
		var arrived atomic.Int64
		own := members("a", "b")
		list := []Member{{"a", slowLink(t, own[0].Addr, &crowded)}, {"b", slowLink(t, own[1].Addr, &crowded)}}
		a := start(t, Config{Name: "a", Listen: own[0].Addr, Members: list, Keys: keys})
		b := start(t, Config{Name: "b", Listen: own[1].Addr, Members: list, Keys: keys, Receive: func(_ string, frame []byte) error {
			arrived.Add(int64(len(frame)))
			return nil
		}})
		eventually(t, "both links are up", func() bool { return a.ups.Load() == 1 && b.ups.Load() == 1 })

		crowded.Store(true)
		frame := []byte(strings.Repeat("x", 1<<20))
		eventually(t, "more has arrived than fits in the limit of silence", func() bool {
			for a.Send("b", frame) { // until the queue is full
			}
			if a.downs.Load()+b.downs.Load() > 0 {
				t.Fatalf("a lost its link %d times and b %d: %v, %v", a.downs.Load(), b.downs.Load(), a.Problems(), b.Problems())
			}
			return arrived.Load() >= 6<<20
		})
	})
}
