package transport

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

func ignore(string, []byte) error { return nil }

func TestFramesArriveWholeAndInOrder(t *testing.T) {
	clearAndKeyed(t, func(t *testing.T, keys [][32]byte) {
		a, b := pair(t, keys)
		sizes := []int{1, tlsRecord, frameBuffer - 1, frameBuffer, frameBuffer + 1, MaxFrame, 2, 1 << 20}
		for i := range 3 * maxWriteFrames {
			sizes = append(sizes, 1+i)
		}
		random := rand.NewChaCha8([32]byte{})
		var want []string
		for _, size := range sizes {
			frame := make([]byte, size)
			_, _ = random.Read(frame)
			want = append(want, "a:"+string(frame))
			if !a.Send("b", frame) {
				t.Fatalf("a frame of %d bytes was dropped", size)
			}
		}
		eventually(t, "the last frame arrives", func() bool { return slices.Contains(b.received(), want[len(want)-1]) })
		if got := b.received(); len(got) < len(want) || !slices.Equal(got[len(got)-len(want):], want) {
			t.Error("the frames differ")
		}
		if a.Send("b", nil) || a.Send("b", make([]byte, MaxFrame+1)) || a.Send("a", []byte("x")) || a.Send("z", []byte("x")) {
			t.Error("Send took a bad size, or a name that is no peer")
		}
	})
}

func TestBlockedReceiverBoundsTheQueueAndLosesNothingAccepted(t *testing.T) {
	t.Parallel()
	list := members("a", "b")
	var got atomic.Int64
	gate := make(chan struct{})
	open := sync.OnceFunc(func() { close(gate) })
	defer open()
	start(t, Config{Name: "b", Members: list, Receive: func(string, []byte) error {
		<-gate
		got.Add(1)
		return nil
	}})
	a := start(t, Config{Name: "a", Members: list})
	eventually(t, "the link is up", func() bool { return a.ups.Load() == 1 })
	var accepted int64
	for frame := make([]byte, 1<<20); a.Send("b", frame); accepted++ {
		if accepted > 200 {
			t.Fatal("the queue has no bound")
		}
	}
	awaitSilenceLimit(t)
	open()
	eventually(t, "all that was accepted arrives", func() bool { return got.Load() == accepted })
	if accepted < 16 || a.downs.Load() > 0 {
		t.Errorf("accepted %d MiB; the link broke %d times", accepted, a.downs.Load())
	}
}

// awaitSilenceLimit returns once a transport has given up on a silent member.
func awaitSilenceLimit(t *testing.T) {
	list := members("a", "b")
	start(t, Config{Name: "b", Members: list})
	c := connect(t, list[1].Addr)
	must(c.Write(greeting(kindFrames, "a", "b")))
	awaitEnd(t, c)
}

func awaitEnd(t *testing.T, c net.Conn) {
	t.Helper()
	if _, err := io.Copy(io.Discard, c); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the connection stayed open")
	}
}

func TestQueueIsBoundedInFrames(t *testing.T) {
	q := queue{open: true}
	for range maxQueuedFrames {
		q.push(NewFrame([]byte("x")))
	}
	if taken := q.take(nil); len(taken) != maxQueuedFrames || q.push(NewFrame([]byte("x"))) {
		t.Errorf("%d frames fit, or those being written do not count", len(taken))
	}
	if q.written(1, 1); !q.push(NewFrame([]byte("x"))) {
		t.Error("no room came back")
	}
}

func TestBlackHoleIsNoticedAndIdlenessIsNot(t *testing.T) {
	t.Parallel()
	a, b, p := pairByProxy(t, keys(1))
	exchange(t, a, b)
	p.severed.Store(p.opened.Load())
	a.reach(t, b, "after")
	awaitSilenceLimit(t)
	if a.downs.Load() != 1 || b.downs.Load() != 0 {
		t.Errorf("the severed link broke %d times, the idle one %d", a.downs.Load(), b.downs.Load())
	}
}

func TestNewConnectionReplacesTheOldInOrder(t *testing.T) {
	list := members("a", "b")
	entered, proceed := make(chan string, 8), make(chan struct{})
	start(t, Config{Name: "b", Members: list, Receive: func(_ string, frame []byte) error {
		entered <- "begin " + string(frame)
		<-proceed
		entered <- "end " + string(frame)
		return nil
	}})
	older, newer := connect(t, list[1].Addr), connect(t, list[1].Addr)
	must(older.Write(append(greeting(kindFrames, "a", "b"), framed("old", "stale")...)))
	got := []string{<-entered}
	must(newer.Write(append(greeting(kindFrames, "a", "b"), framed("new")...)))
	awaitEnd(t, older)
	must(readPreamble(newer))
	must(readHello(newer))
	close(proceed)
	got = append(got, <-entered, <-entered, <-entered)
	if want := []string{"begin old", "end old", "begin new", "end new"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestReceiveErrorDropsTheConnection(t *testing.T) {
	list := members("a", "b")
	b := start(t, Config{Name: "b", Members: list, Receive: func(string, []byte) error { return errors.New("undecodable") }})
	a := start(t, Config{Name: "a", Members: list})
	eventually(t, "a frame is sent", func() bool { return a.Send("b", []byte("x")) })
	b.awaitLog(t, "undecodable")
	eventually(t, "a dials again", func() bool { return a.ups.Load() == 2 })
}

func TestRestartAndNewAddress(t *testing.T) {
	a, b := pair(t, keys(1))
	_ = b.Close()
	a.awaitProblem(t, "b", "refused")
	if a.Send("b", []byte("x")) {
		t.Error("Send took a frame with no connection")
	}
	b = start(t, b.cfg.again())
	exchange(t, a, b)
	if problems := a.Problems(); len(problems) > 0 {
		t.Error(problems)
	}

	_ = b.Close()
	moved := append(members("b"), a.cfg.Members[0])
	b = start(t, Config{Name: "b", Members: moved, Keys: keys(1)})
	a.SetMembers(moved)
	exchange(t, a, b)
}

func (cfg Config) again() Config {
	cfg.Receive = nil
	return cfg
}

func TestNameThatResolvesLateAndThenChanges(t *testing.T) {
	list := members("a", "b")
	_, port, _ := net.SplitHostPort(list[1].Addr)
	named := []Member{list[0], {"b", "b.test:" + port}}
	var answer atomic.Pointer[netip.Addr]
	a := start(t, Config{Name: "a", Members: named, lookup: func(context.Context, string, string) ([]netip.Addr, error) {
		if ip := answer.Load(); ip != nil {
			return []netip.Addr{*ip}, nil
		}
		return nil, &net.DNSError{Err: "no such host"}
	}})
	a.awaitProblem(t, "b", `"b.test" does not resolve: no such host`)
	for _, ip := range []string{"127.0.0.1", "::1"} {
		listen := net.JoinHostPort(ip, port)
		probe, err := net.Listen("tcp", listen)
		if err != nil {
			t.Skipf("no IPv6 loopback: %v", err)
		}
		probe.Close()
		b := start(t, Config{Name: "b", Members: named, Listen: listen})
		answer.Store(new(netip.MustParseAddr(ip)))
		exchange(t, a, b)
		_ = b.Close()
	}
}

func TestRemovedMemberIsShutOutUntilItReturns(t *testing.T) {
	a, b := pair(t, keys(1))
	a.SetMembers(nil)
	b.awaitProblem(t, "a", "does not list us")
	if a.Send("b", []byte("x")) || b.Send("a", []byte("x")) || len(a.Problems()) > 0 {
		t.Error("a removed member is still linked")
	}
	for range 20 {
		a.SetMembers(nil)
		a.SetMembers(a.cfg.Members[1:]) // without its own name
	}
	exchange(t, a, b)
}

func TestIsolate(t *testing.T) {
	a, b := pair(t, nil)
	a.Isolate(true)
	a.awaitProblem(t, "b", "isolated")
	eventually(t, "b loses its link", func() bool { return b.downs.Load() == 1 })
	if _, err := a.SWIM().WriteTo([]byte("x"), b.cfg.Listen); err == nil || a.Send("b", []byte("x")) || b.Send("a", []byte("x")) {
		t.Error("traffic passes")
	}
	a.Isolate(false)
	exchange(t, a, b)
}

func TestSWIMSharesThePort(t *testing.T) {
	clearAndKeyed(t, func(t *testing.T, keys [][32]byte) {
		a, b := pair(t, keys)
		from, to := a.SWIM(), b.SWIM()
		stranger := must(net.Dial("udp", b.cfg.Listen))
		defer stranger.Close()
		ours := b.keys.Load().preamble()
		for _, h := range []hello{
			{kindSWIMPacket, a.instance, "", "z", "b"}, {kindSWIMPacket, a.instance, "other", "a", "b"},
			{kindSWIMPacket, a.instance, "", "a", "z"}, {kindFrames, a.instance, "", "a", "b"},
		} {
			must(stranger.Write(append(h.append(ours.append(nil)), "foreign"...)))
		}
		must(stranger.Write([]byte("garbage")))
		must(from.WriteTo([]byte("ping"), b.cfg.Listen))
		if packet := <-to.PacketCh(); string(packet.Buf) != "ping" {
			t.Errorf("got the packet %q", packet.Buf)
		}

		out := must(from.DialTimeout(b.cfg.Listen, patience))
		defer out.Close()
		must(out.Write([]byte("state")))
		in := <-to.StreamCh()
		defer in.Close()
		_ = from.Shutdown()
		if got, _ := io.ReadAll(in); string(got) != "state" {
			t.Errorf("got the stream %q", got)
		}
		exchange(t, a, b)
	})
}

func TestListenErrors(t *testing.T) {
	list := members("tcp", "udp")
	defer must(net.Listen("tcp", list[0].Addr)).Close()
	defer must(net.ListenPacket("udp", list[1].Addr)).Close()
	for _, c := range []struct {
		cfg  Config
		want string
	}{
		{Config{Name: "tcp"}, "the port is in use"},
		{Config{Name: "udp"}, "the port is in use"},
		{Config{Name: "a", Listen: ":0"}, "--key-file), or allow clear traffic with --insecure"},
		{Config{Name: "a", Listen: "0.0.0.0:0"}, "beyond loopback"},
		{Config{Name: "a", Listen: "127.0.0.1"}, "missing port"},
		{Config{Name: "a"}, "no listen address"},
		{Config{Name: strings.Repeat("a", maxName+1)}, "255 bytes"},
		{Config{Name: "tcp", Keys: keys(1, 0)}, "key 2 is empty"},
	} {
		c.cfg.Members, c.cfg.Receive = list, ignore
		if _, err := Listen(c.cfg); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
	must(net.Listen("tcp", list[1].Addr)).Close() // the failed Listen let go of it
}

func BenchmarkThroughput(b *testing.B) {
	for mode, keys := range map[string][][32]byte{"clear": nil, "keyed": keys(1)} {
		for _, size := range []int{128, 32 << 10, 1 << 20} {
			b.Run(mode+"/"+strconv.Itoa(size), func(b *testing.B) {
				list, frame := members("a", "b"), bytes.Repeat([]byte("x"), size)
				window := make(chan struct{}, min(4096, (4<<20)/size))
				start(b, Config{Name: "b", Members: list, Keys: keys, Receive: func(string, []byte) error {
					<-window
					return nil
				}})
				a := start(b, Config{Name: "a", Members: list, Keys: keys})
				eventually(b, "the link is up", func() bool { return a.ups.Load() == 1 })
				b.SetBytes(int64(size))
				b.ReportAllocs()
				for b.Loop() {
					window <- struct{}{}
					if !a.Send("b", frame) {
						b.Fatal("dropped")
					}
				}
			})
		}
	}
}
