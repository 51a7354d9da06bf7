package httpapi

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/freeport"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

// patience is far more than anything here needs on a busy machine.
const patience = 2 * time.Minute

// node is a real peer behind a real server.
type node struct {
	*Handler
	server *httptest.Server
	t      testing.TB
	peer   *actors.Peer
	client *http.Client
}

// startPeer starts member a of a cluster of the given size, and no other.
func startPeer(t testing.TB, size int, cfg actors.Config) *actors.Peer {
	addrs, err := freeport.Addrs(size)
	if err != nil {
		t.Fatal(err)
	}
	cfg.Name = "a"
	for i, addr := range addrs {
		cfg.Members = append(cfg.Members, actors.Member{Name: string(rune('a' + i)), Addr: addr})
	}
	if cfg.Dir == "" && cfg.Store == nil {
		cfg.Store = memory.New()
	}
	peer, err := actors.Start(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { peer.Close() })
	if size == 1 {
		if err := peer.WaitReady(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
	return peer
}

func serve(t testing.TB, peer *actors.Peer, cfg Config) *node {
	h, err := New(peer, cfg)
	if err != nil {
		t.Fatal(err)
	}
	n := &node{Handler: h, server: httptest.NewServer(h), t: t, peer: peer, client: &http.Client{Transport: &http.Transport{}, Timeout: patience}}
	t.Cleanup(func() {
		n.client.CloseIdleConnections()
		h.Close()
		n.server.Close()
	})
	return n
}

func start(t testing.TB, cfg Config) *node { return serve(t, startPeer(t, 1, actors.Config{}), cfg) }

// response has its body still to read.
type response struct {
	status int
	header http.Header
	body   *bufio.Reader
	close  func() error
}

// open makes a request such as "GET /v1/status". Headers are "Name: value".
func (n *node) open(request string, body io.Reader, headers ...string) response {
	n.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	req, err := http.NewRequestWithContext(n.t.Context(), method, n.server.URL+path, body)
	if err != nil {
		n.t.Fatal(err)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		req.Header.Set(name, value)
	}
	req.Host = req.Header.Get("Host")
	resp, err := n.client.Do(req)
	if err != nil {
		n.t.Fatalf("%.80s: %v", request, err)
	}
	n.t.Cleanup(func() { resp.Body.Close() })
	return response{resp.StatusCode, resp.Header, bufio.NewReader(resp.Body), resp.Body.Close}
}

// expect makes a request and returns the body, having checked the status, and
// that an error is in JSON.
func (n *node) expect(status int, request, body string, headers ...string) string {
	n.t.Helper()
	r := n.open(request, strings.NewReader(body), headers...)
	text, err := io.ReadAll(r.body)
	if err != nil || r.status != status {
		n.t.Fatalf("%.80s %.80q: got %d %.300s, %v; want %d", request, headers, r.status, text, err, status)
	}
	var failure struct{ Error string }
	if status != http.StatusOK && (json.Unmarshal(text, &failure) != nil || failure.Error == "" || r.header.Get("Content-Type") != "application/json") {
		n.t.Fatalf("%.80s: the error is not in JSON: %s", request, text)
	}
	return string(text)
}

type event struct {
	Type, Topic, Data, Cursor string
	Seq, From, To             uint64
	Binary                    []byte `json:"data_base64"`
}

func (n *node) parse(line string) (ev event) {
	n.t.Helper()
	if err := json.Unmarshal([]byte(line), &ev); err != nil {
		n.t.Fatalf("%.200q: %v", line, err)
	}
	return ev
}

func (n *node) line(r response) string {
	n.t.Helper()
	line, err := r.body.ReadString('\n')
	if err != nil {
		n.t.Fatal(err)
	}
	return strings.TrimSuffix(line, "\n")
}

// history returns what is delivered, as topic=payload.
func (n *node) history(query string) (all []string) {
	n.t.Helper()
	for line := range strings.Lines(n.expect(200, "GET /v1/messages?follow=false&"+query, "")) {
		ev := n.parse(line)
		all = append(all, ev.Topic+"="+ev.Data+string(ev.Binary))
	}
	return all
}

// dial sends the start of a request by hand.
func (n *node) dial(text string) *net.TCPConn {
	n.t.Helper()
	conn, err := net.Dial("tcp", n.server.Listener.Addr().String())
	if err != nil {
		n.t.Fatal(err)
	}
	n.t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(patience))
	if _, err := io.WriteString(conn, text); err != nil {
		n.t.Fatal(err)
	}
	return conn.(*net.TCPConn)
}

// stall subscribes and never reads.
func (n *node) stall() {
	_ = n.dial("GET /v1/messages?from=start HTTP/1.1\r\nHost: localhost\r\n\r\n").SetReadBuffer(4096)
}

func (n *node) awaitSubscribers(count int) {
	n.t.Helper()
	await(n.t, fmt.Sprint(count, " subscribers"), func() bool { return n.peer.Status().Subscribers == count })
}

func await(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func batchOf(count, size int) string {
	return strings.Repeat(`{"topic":"t","data":"`+strings.Repeat("x", size)+"\"}\n", count)
}

// slowDisk is a store whose commits and scans can be held up.
type slowDisk struct {
	storage.Store
	busy chan struct{} // full while one runs, or while they are held
}

func newSlowDisk() slowDisk { return slowDisk{memory.New(), make(chan struct{}, 1)} }

func (d slowDisk) Commit(batch storage.Batch) error {
	d.busy <- struct{}{}
	defer func() { <-d.busy }()
	return d.Store.Commit(batch)
}

func (d slowDisk) Scan(log storage.Log, from uint64, visit func(uint64, []byte) bool) error {
	d.busy <- struct{}{}
	defer func() { <-d.busy }()
	return d.Store.Scan(log, from, visit)
}

// hold blocks the disk until release is called, or the test ends.
func (d slowDisk) hold(t *testing.T) (release func()) {
	d.busy <- struct{}{}
	ctx, release := context.WithCancel(t.Context())
	context.AfterFunc(ctx, func() { <-d.busy })
	return release
}
