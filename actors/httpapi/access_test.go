package httpapi

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/kv"
)

func guardedRequests() []string {
	return []string{"POST /v1/topics/t", "POST /v1/batch", "GET /v1/messages?follow=false", "GET /v1/status"}
}

func TestToken(t *testing.T) {
	n := start(t, Config{Tokens: Tokens{Full: "right"}})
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
	n := start(t, Config{Tokens: Tokens{Full: "old"}})
	r := n.open("GET /v1/messages", nil, "Authorization: Bearer old")
	n.setTokens(Tokens{Full: "old"})
	n.expect(200, "POST /v1/topics/t", "seen", "Authorization: Bearer old")
	if ev := n.parse(n.line(r)); ev.Data != "seen" {
		t.Errorf("got %+v", ev)
	}
	n.setTokens(Tokens{Full: "new"})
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
		n.expect(200, request, "", "Origin: "+n.server.URL, "Sec-Fetch-Site: same-origin")
		n.expect(200, request, "", "Host: localhost:8080")
		n.expect(200, request, "", "Host: [::1]:8080")
	}
}

// The address is the one that net/http reports, so nothing listens beyond loopback.
func TestWithoutATokenOnlyLoopbackIsServed(t *testing.T) {
	peer := startPeer(t, 1, actors.Config{})
	for _, c := range []struct {
		cfg   Config
		local net.Addr
		host  string
		want  int
	}{
		{Config{}, &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1)}, "localhost", 403},
		{Config{Insecure: true}, &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1)}, "any.example", 200},
		{Config{Tokens: Tokens{Full: "token"}}, &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1)}, "any.example", 200},
		{Config{}, &net.UnixAddr{}, "localhost", 200},
		{Config{Hosts: []string{"Mine.example"}}, &net.TCPAddr{IP: net.IPv6loopback}, "mine.example:80", 200},
	} {
		r := httptest.NewRequestWithContext(context.WithValue(t.Context(), http.LocalAddrContextKey, c.local), http.MethodGet, "http://"+c.host+"/v1/status", nil)
		r.Header.Set("Authorization", "Bearer token")
		w := httptest.NewRecorder()
		if serve(t, peer, c.cfg).ServeHTTP(w, r); w.Code != c.want {
			t.Errorf("%+v: got %d", c, w.Code)
		}
	}
}

func TestReadTokenChangesNothingAndIsNeverShown(t *testing.T) {
	const read = "read+sesame"
	var log bytes.Buffer
	n := start(t, Config{
		Tokens: Tokens{Full: "full-sesame", Read: read},
		Logger: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug})),
		Routes: []Route{{Method: http.MethodDelete, Path: "/own", Handler: http.NotFoundHandler()}},
	})
	replicated, err := kv.Open(t.Context(), n.peer, kv.Options{})
	if err == nil {
		err = replicated.Put(t.Context(), "k", nil)
	}
	if err == nil {
		_, err = replicated.Get(t.Context(), "k")
	}
	if err = errors.Join(err, n.peer.WaitReady(t.Context())); err != nil {
		t.Fatal(err)
	}
	n.SetMap(replicated)
	before := n.peer.Status().Counters.Broadcast
	var replies string
	for _, route := range n.Routes() {
		request, want := route.Method+" "+strings.NewReplacer("{topic}", "t?follow=false", "{key}", "k?stale=true").Replace(route.Path), 403
		if !strings.Contains(request, "?") {
			request += "?follow=false"
		}
		if route.Method == http.MethodGet {
			want = 200
		}
		replies += n.expect(want, request, "", "Authorization: Bearer "+read)
		replies += n.expect(want, request+"&access_token="+read, "")
		replies += n.expect(want, request+"&access_token="+url.QueryEscape(read), "")
		if !route.Public {
			replies += n.expect(401, request+"&access_token=full-sesame", "")
			replies += n.expect(401, request+"&access_token=", "")
		}
	}
	replies += n.expect(400, "GET /v1/messages?access_token="+read+"&access_token="+read, "")
	if got := n.peer.Status().Counters.Broadcast - before; got != 0 {
		t.Errorf("%d broadcasts", got)
	}

	reader := n.open("GET /v1/messages?access_token="+read, nil)
	full := n.open("GET /v1/messages", nil, "Authorization: Bearer full-sesame")
	n.setTokens(Tokens{Full: "full-sesame", Read: "another"})
	if _, err := io.ReadAll(reader.body); err != nil {
		t.Error(err)
	}
	n.expect(200, "POST /v1/topics/t", "seen", "Authorization: Bearer full-sesame")
	if ev := n.parse(n.line(full)); ev.Data != "seen" {
		t.Errorf("got %+v", ev)
	}
	n.Close()
	n.server.Close()
	if all := replies + log.String(); strings.Contains(all, "sesame") || log.Len() == 0 {
		t.Errorf("a token shows, or nothing was logged:\n%s", all)
	}
}

func (n *node) setTokens(tokens Tokens) {
	n.t.Helper()
	if err := n.SetTokens(tokens); err != nil {
		n.t.Fatal(err)
	}
}

func TestListedOriginsAloneMayCall(t *testing.T) {
	n := start(t, Config{Tokens: Tokens{Full: "token"}, Origins: []string{" HTTPS://App.example:443/", "http://[::1]:3000"}})
	const allow, token, crossSite = "Access-Control-Allow-Origin", "Authorization: Bearer token", "Sec-Fetch-Site: cross-site"
	for origin, listed := range map[string]bool{
		"https://app.example": true, "http://[::1]:3000": true,
		"http://app.example": false, "https://app.example:8443": false, "https://app.example.net": false, "null": false,
	} {
		want, echoed := []int{403, 403, 403}, ""
		if listed {
			want, echoed = []int{204, 200, 401}, origin
		}
		for i, r := range []response{
			n.open("OPTIONS /v1/batch", nil, "Origin: "+origin, "Access-Control-Request-Method: POST"),
			n.open("POST /v1/batch", nil, "Origin: "+origin, crossSite, token),
			n.open("POST /v1/batch", nil, "Origin: "+origin, crossSite),
		} {
			if r.status != want[i] || r.header.Get(allow) != echoed {
				t.Errorf("%s, request %d: got %d, allowing %q", origin, i, r.status, r.header.Get(allow))
			}
		}
	}
	// The dashboard, behind a proxy that rewrites Host.
	n.expect(200, "POST /v1/batch", "", "Origin: https://proxy.example:8443", "Sec-Fetch-Site: same-origin", token)
}

func TestBadConfigsNameTheCause(t *testing.T) {
	for want, cfg := range map[string]Config{
		"wildcards":      {Origins: []string{"*"}},
		"such as":        {Origins: []string{"app.example"}},
		"scheme://host":  {Origins: []string{"null"}},
		"no path":        {Origins: []string{"https://app.example/page"}},
		"ASCII":          {Origins: []string{"https://é.example"}},
		"port":           {Origins: []string{"https://app.example:99999"}},
		"full token too": {Tokens: Tokens{Read: "r"}},
		"the same":       {Tokens: Tokens{Full: "r", Read: "r"}},
		"largest batch":  {Limits: Limits{BodyMemory: 1}},
		"negative":       {Limits: Limits{Stall: -1}},
	} {
		if _, err := New(nil, cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v; want %q", cfg, err, want)
		}
	}
}

func FuzzParseOrigin(f *testing.F) {
	f.Add("HTTPS://App.example:443/")
	f.Add("http://[::1]:3000")
	f.Fuzz(func(t *testing.T, text string) {
		if origin, err := parseOrigin(text); err == nil && (!strings.Contains(origin, "://") || strings.ContainsAny(origin, "*\r\n")) {
			t.Fatalf("%q became %q", text, origin)
		}
	})
}
