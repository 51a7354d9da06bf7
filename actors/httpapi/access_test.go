package httpapi

import (
	"io"
	"strings"
	"testing"
)

func guardedRequests() []string {
	return []string{"POST /v1/topics/t", "POST /v1/batch", "GET /v1/messages?follow=false", "GET /v1/status"}
}

func TestToken(t *testing.T) {
	n := start(t, Config{Token: "right"})
	for _, request := range guardedRequests() {
		n.expect(401, request, "")
		for _, wrong := range []string{"Bearer", "Bearer righ", "Bearer rightt", "Basic right", "right"} {
			n.expect(401, request, "", "Authorization: "+wrong)
		}
		n.expect(200, request, "", "Authorization: bearer right", "Host: behind.a.proxy")
	}
	n.expect(200, "GET /healthz", "")
	n.expect(200, "GET /readyz", "")
	if got := n.peer.Status().Counters.Broadcast; got > 1 {
		t.Errorf("%d broadcasts, of which one had the token", got)
	}
}

func TestNewTokenEndsOldSubscriptions(t *testing.T) {
	n := start(t, Config{Token: "old"})
	r := n.open("GET /v1/messages", nil, "Authorization: Bearer old")
	n.SetToken("old")
	n.expect(200, "POST /v1/topics/t", "seen", "Authorization: Bearer old")
	if ev := n.parse(n.line(r)); ev.Data != "seen" {
		t.Errorf("got %+v", ev)
	}
	n.SetToken("new")
	if _, err := io.ReadAll(r.body); err != nil {
		t.Error(err)
	}
	n.expect(401, "GET /v1/status", "", "Authorization: Bearer old")
	n.expect(200, "GET /v1/status", "", "Authorization: Bearer new")
}

func TestForeignPagesAreKeptOut(t *testing.T) {
	n := start(t, Config{})
	for _, request := range guardedRequests() {
		for _, headers := range [][]string{
			{"Origin: https://foreign.example"},
			{"Origin: http://127.0.0.1:1"},
			{"Origin: null"},
			{"Sec-Fetch-Site: cross-site"},
			{"Sec-Fetch-Site: same-site"},
			{"Host: rebound.example", "Origin: http://rebound.example", "Sec-Fetch-Site: same-origin"},
			{"Host: localhost.rebound.example"},
		} {
			n.expect(403, request, "", headers...)
		}
	}
	if got := n.history("from=start"); got != nil {
		t.Errorf("broadcast %q", got)
	}
	for _, request := range guardedRequests() {
		n.expect(200, request, "", "Origin: "+n.URL(), "Sec-Fetch-Site: same-origin")
		n.expect(200, request, "", "Host: localhost:8080")
		n.expect(200, request, "", "Host: [::1]:8080")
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
	if err := (&Server{insecure: true}).CheckToken(""); err != nil {
		t.Errorf("with --insecure: %v", err)
	}
	if err := new(Server).CheckToken("token"); err != nil {
		t.Errorf("with a token: %v", err)
	}
}
