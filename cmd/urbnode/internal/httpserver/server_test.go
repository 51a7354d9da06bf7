package httpserver

import (
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/actorstest"
	"github.com/urbcast/urbcast/actors/httpapi"
)

// patience is far more than anything here needs on a busy machine.
const patience = 2 * time.Minute

type node struct {
	*Server
	t    *testing.T
	peer *actors.Peer
}

func start(t *testing.T, limits Limits) node {
	t.Parallel()
	peer := actorstest.Start(t, 1).Peer(0)
	s, err := Listen(Config{Addr: "127.0.0.1:0", Limits: limits})
	if err != nil {
		t.Fatal(err)
	}
	s.API.SetPeer(peer)
	served := make(chan error, 1)
	go func() { served <- s.Serve() }()
	t.Cleanup(func() {
		s.Close()
		if err := <-served; err != nil {
			t.Error(err)
		}
	})
	return node{s, t, peer}
}

// dial sends the start of a request by hand.
func (n node) dial(text string) net.Conn {
	n.t.Helper()
	conn, err := net.Dial("tcp", n.listener.Addr().String())
	if err != nil {
		n.t.Fatal(err)
	}
	n.t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(patience))
	_, _ = io.WriteString(conn, text) // the server may hang up first
	return conn
}

// ask returns all that the server sends before it closes the connection.
func (n node) ask(text string) string {
	reply, _ := io.ReadAll(n.dial(text))
	return string(reply)
}

func (n node) await(what string, done func() bool) {
	n.t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			n.t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func (n node) broadcast(count, size int) {
	for range count {
		if _, err := n.peer.Broadcast(n.t.Context(), "t", make([]byte, size)); err != nil {
			n.t.Fatal(err)
		}
	}
}

func TestConnectionBeyondTheLimitWaits(t *testing.T) {
	n := start(t, Limits{Connections: 1})
	first := n.dial("GET /v1/messages HTTP/1.1\r\nHost: localhost\r\n\r\n")
	n.await("the subscriber", func() bool { return n.peer.Status().Subscribers == 1 })
	second := n.dial("POST /v1/topics/t HTTP/1.0\r\nContent-Length: 0\r\n\r\n")
	n.broadcast(20, 0)
	first.Close()
	if text, _ := io.ReadAll(second); !strings.Contains(string(text), `"seq":21`) {
		t.Errorf("the second connection did not wait its turn: %s", text)
	}
	if text := n.ask("GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"); !strings.Contains(text, "Connection: close") {
		t.Errorf("an idle client may keep the last place: %s", text)
	}
}

func TestHeaderLimits(t *testing.T) {
	n := start(t, Limits{LargeHeaders: 1, Header: patience})
	free := func() bool {
		ok := n.listener.slots.TryAcquire(1)
		if ok {
			n.listener.slots.Release(1)
		}
		return ok
	}
	padded := func(size int) string { return "GET /healthz HTTP/1.0\r\nPadding: " + strings.Repeat("x", size) }

	hog := n.dial(padded(smallHeader))
	n.await("the slot to be taken", func() bool { return !free() })
	if strings.Contains(n.ask(padded(smallHeader)+"\r\n\r\n"), "200 OK") {
		t.Error("a second large header was read")
	}
	if text := n.ask("POST /v1/topics/t HTTP/1.0\r\nContent-Length: 200000\r\n\r\n" + strings.Repeat("x", 200_000)); !strings.Contains(text, "200 OK") {
		t.Errorf("a large body: %s", text)
	}
	hog.Close()
	n.await("the slot to be free", free)
	if text := n.ask(padded(2*smallHeader) + "\r\n\r\n"); !strings.Contains(text, "200 OK") {
		t.Errorf("a large header: %s", text)
	}
	if text := n.ask(padded(MaxHeaderBytes+8192) + "\r\n\r\n"); !strings.Contains(text, "431") {
		t.Errorf("an oversized header: %s", text)
	}
}

func TestSlowHeaderIsCut(t *testing.T) {
	n := start(t, Limits{Header: 100 * time.Millisecond})
	if _, err := io.ReadAll(n.dial("GET /healthz HTTP/1.1\r\n")); err != nil {
		t.Error(err)
	}
}

func TestHTTP10StreamThatIsCutShortDoesNotLookComplete(t *testing.T) {
	const request = "GET /v1/messages?from=start&follow=false HTTP/1.0\r\n\r\n"
	n := start(t, Limits{})
	n.broadcast(4, actors.MaxPayload)
	if _, err := io.Copy(io.Discard, n.dial(request)); err != nil {
		t.Errorf("a whole stream: %v", err)
	}
	unfinished := n.dial(request)
	if _, err := unfinished.Read(make([]byte, 1)); err != nil {
		t.Fatal(err)
	}
	n.Close()
	if _, err := io.Copy(io.Discard, unfinished); err == nil {
		t.Error("it ended cleanly")
	}
}

func TestRefusesToListenBeyondLoopbackWithoutToken(t *testing.T) {
	for _, addr := range []string{":0", "0.0.0.0:0", "[::]:0"} {
		s, err := Listen(Config{Addr: addr})
		if err == nil {
			s.Close()
		}
		if err == nil || !strings.Contains(err.Error(), "--token-file") {
			t.Errorf("%s: got %v", addr, err)
		}
	}
	if err := new(Server).CheckTokens(httpapi.Tokens{}); err != nil {
		t.Errorf("with --insecure: %v", err)
	}
	if err := (&Server{needsToken: true}).CheckTokens(httpapi.Tokens{Full: "token"}); err != nil {
		t.Errorf("with a token: %v", err)
	}
}
