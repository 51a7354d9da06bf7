package httpapi

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/actorstest"
)

func TestHungDiskIsNotHealthy(t *testing.T) {
	t.Parallel()
	const token = "Authorization: Bearer token"
	disk := newSlowDisk()
	n := serve(t, startPeer(t, 1, actors.Config{Store: disk}), Config{Tokens: Tokens{Full: "token"}})
	release := disk.hold(t)
	if _, err := n.peer.BroadcastAsync(t.Context(), "t", nil); err != nil {
		t.Fatal(err)
	}
	await(t, "/healthz to fail", func() bool { return n.open("GET /healthz", nil).status == http.StatusServiceUnavailable })
	if stranger, known := n.expect(503, "GET /healthz", ""), n.expect(503, "GET /healthz", "", token); !strings.Contains(stranger, "token") || !strings.Contains(known, "Commit has hung") {
		t.Errorf("a stranger reads %s, and others %s", stranger, known)
	}
	if got := n.expect(503, "GET /readyz", ""); !strings.Contains(got, "cannot broadcast") {
		t.Errorf("got %s", got)
	}
	release()
	await(t, "/healthz to pass", func() bool { return n.open("GET /healthz", nil).status == http.StatusOK })
}

func TestProgressPassesTheFilterAndEndsAStream(t *testing.T) {
	t.Parallel()
	n := start(t, Config{})
	r := n.open("GET /v1/messages?topic=quiet&progress=100ms", nil)
	n.expect(200, "POST /v1/topics/noise", "")
	now := n.open("HEAD /v1/messages", nil).header.Get("Urb-Cursor")
	want := `{"type":"progress","cursor":"` + now + `","current":true`
	await(t, "progress past the noise", func() bool { return n.line(r) == want+"}" })

	if got := n.expect(200, "GET /v1/messages?from=start&follow=false&progress=1m", ""); !strings.HasSuffix(got, "\n"+want+`,"end":true}`+"\n") {
		t.Errorf("got %s", got)
	}
	if got := n.expect(200, "GET /v1/messages?from=start&follow=false", ""); strings.Contains(got, "progress") {
		t.Errorf("unasked: %s", got)
	}
	// Some EventSources take an id only from an event that has data.
	if got := n.expect(200, "GET /v1/messages?follow=false&progress=1m", "", "Accept: text/event-stream"); !strings.Contains(got, "id: "+now+"\ndata: "+want+"}\n\n") {
		t.Errorf("server-sent events: %q", got)
	}
}

func TestMinorityNeitherSyncsNorEndsAsIfUpToDate(t *testing.T) {
	t.Parallel()
	n := serve(t, startPeer(t, 3, actors.Config{}), Config{})
	if got := n.expect(503, "GET /v1/messages?sync=true&follow=false", ""); !strings.Contains(got, "no quorum") {
		t.Errorf("got %s", got)
	}
	unasked := n.open("GET /v1/messages?from=start&follow=false", nil)
	if got := n.expect(200, "GET /v1/messages?from=start&follow=false&progress=1m", ""); !strings.HasSuffix(got, `"current":false,"end":true}`+"\n") {
		t.Errorf("got %s", got)
	}
	if _, err := unasked.body.WriteTo(new(strings.Builder)); err == nil {
		t.Error("without progress events, it ended cleanly")
	}
}

func TestSyncReadsWhatAnotherMemberAcknowledged(t *testing.T) {
	t.Parallel()
	cluster := actorstest.Start(t, 3)
	a, c := serve(t, cluster.Peer(0), Config{}), serve(t, cluster.Peer(2), Config{})
	var want []string
	for range 30 {
		a.expect(200, "POST /v1/topics/t", "x")
		if want = append(want, "t=x"); !slices.Equal(c.history("from=start&sync=true"), want) {
			t.Fatalf("message %d is missing", len(want))
		}
	}
}
