package httpapi

import (
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apibin"
	"github.com/urbcast/urbcast/actors/internal/apijson"
)

func TestFiltersAndCursors(t *testing.T) {
	n := start(t, Config{})
	n.expect(200, "POST /v1/topics/logs/a", "1")
	live := n.open("GET /v1/messages", nil)
	n.expect(200, "POST /v1/topics/logs/b", "2")
	second := n.parse(n.line(live))
	n.expect(200, "POST /v1/topics/news", "3")
	if third := n.parse(n.line(live)); second.Data != "2" || third.Data != "3" {
		t.Errorf("live: got %+v, then %+v", second, third)
	}
	for query, want := range map[string][]string{
		"from=now":                                      nil,
		"from=start&topic=logs":                         nil,
		"from=start&topic=logs/a":                       {"logs/a=1"},
		"from=start&prefix=logs/":                       {"logs/a=1", "logs/b=2"},
		"from=" + second.Cursor:                         {"news=3"},
		"from=" + live.header.Get(apijson.CursorHeader): {"logs/b=2", "news=3"},
	} {
		if got := n.history(query); !slices.Equal(got, want) {
			t.Errorf("%s: got %q; want %q", query, got, want)
		}
	}
	_ = live.close()
	n.awaitSubscribers(0)
}

func TestServerSentEvents(t *testing.T) {
	const accept = "Accept: text/event-stream"
	n := start(t, Config{})
	next := func(r response) (id string, ev event) {
		id, data, end := strings.TrimPrefix(n.line(r), "id: "), strings.TrimPrefix(n.line(r), "data: "), n.line(r)
		if ev = n.parse(data); ev.Cursor != id || end != "" {
			t.Fatalf("got id %q, %q, %q", id, data, end)
		}
		return id, ev
	}
	first := n.open("GET /v1/messages", nil, accept)
	mark := strings.TrimPrefix(n.line(first), "id: ")
	if got := first.header.Get("Content-Type"); got != "text/event-stream" {
		t.Errorf("the type is %q", got)
	}
	n.expect(200, "POST /v1/topics/t", "one\n\nid: forged")
	n.expect(200, "POST /v1/topics/t", "two")

	id, ev := next(n.open("GET /v1/messages", nil, accept, "Last-Event-ID: "+mark))
	if ev.Data != "one\n\nid: forged" {
		t.Errorf("cut before the first event: got %+v", ev)
	}
	if _, ev = next(n.open("GET /v1/messages?from=start", nil, accept, "Last-Event-ID: "+id)); ev.Data != "two" {
		t.Errorf("the header must beat the query: got %+v", ev)
	}
}

func TestGapNamesWhatIsGone(t *testing.T) {
	n := serve(t, startPeer(t, 1, actors.Config{Retain: 1 << 20}), Config{})
	var lines []string
	await(t, "retention", func() bool {
		n.expect(200, "POST /v1/batch", batchOf(8, 64<<10))
		lines = strings.SplitN(n.expect(200, "GET /v1/messages?from=start&follow=false", ""), "\n", 3)
		return n.parse(lines[0]).Type == "gap"
	})
	if gap, next := n.parse(lines[0]), n.parse(lines[1]); gap.From != 1 || gap.To+1 != max(next.Seq, next.From) {
		t.Errorf("got %s, then seq %d", lines[0], next.Seq)
	}
}

func TestHeartbeatsGoOnDuringALongSearch(t *testing.T) {
	disk := newSlowDisk()
	n := serve(t, startPeer(t, 1, actors.Config{Store: disk}), Config{})
	n.expect(200, "POST /v1/batch?timeout=2m", batchOf(12, actors.MaxPayload)) // more than memory keeps
	n.expect(200, "POST /v1/topics/rare", "found")
	release := disk.hold(t)
	r := n.open("GET /v1/messages?from=start&topic=rare&follow=false&heartbeat=100ms", nil)
	if got := n.line(r) + n.line(r); got != "" {
		t.Errorf("got %q before the disk answered", got)
	}
	release()
	if rest, err := io.ReadAll(r.body); err != nil || n.parse(string(rest)).Data != "found" {
		t.Errorf("got %q, %v", rest, err)
	}
}

func TestCloseEndsEverySubscriber(t *testing.T) {
	n := start(t, Config{})
	n.expect(200, "POST /v1/batch?timeout=2m", batchOf(15, actors.MaxPayload))
	idle := n.open("GET /v1/messages", nil)
	unfinished := n.open("GET /v1/messages?from=start&follow=false", nil)
	n.stall()
	n.awaitSubscribers(3)

	n.Close()
	n.awaitSubscribers(0)
	if _, err := io.ReadAll(idle.body); err != nil {
		t.Errorf("a follower must see a clean end: %v", err)
	}
	if _, err := io.Copy(io.Discard, unfinished.body); err == nil {
		t.Error("a read that was cut short looked complete")
	}
}

func TestEventSourceIsToldToComeBack(t *testing.T) {
	const accept = "Accept: text/event-stream"
	n := serve(t, nil, Config{})
	r := n.open("GET /v1/messages", nil, accept)
	text, err := io.ReadAll(r.body)
	if want := ": unavailable: this member is down: try another\nretry: 1000\n"; r.status != 200 || r.header.Get("Content-Type") != "text/event-stream" || string(text) != want {
		t.Errorf("got %d %q, %v", r.status, text, err)
	}
	n.expect(503, "GET /v1/messages", "")
	n.expect(503, "GET /v1/messages?follow=false", "", accept) // an empty stream would pass for the history
	n.expect(400, "GET /v1/messages?follow=never", "", accept)
}

// Chunks show where a stream ends, and keep its connection for the next request.
func TestOnlyEndlessSequelsAreNotChunked(t *testing.T) {
	n := start(t, Config{})
	for _, c := range []struct {
		query, accept string
		chunked       bool
	}{
		{"", apibin.SequelsType, false},
		{"?follow=false", apibin.SequelsType, true},
		{"", apibin.EventsType, true},
		{"", "", true},
	} {
		req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, n.server.URL+"/v1/messages"+c.query, nil)
		if err != nil {
			t.Fatal(err)
		}
		req.Header.Set("Accept", c.accept)
		resp, err := n.client.Do(req)
		if err != nil {
			t.Fatal(err)
		}
		resp.Body.Close()
		if resp.StatusCode != http.StatusOK || (resp.TransferEncoding != nil) != c.chunked {
			t.Errorf("%q, accepting %q: status %d, encoding %q", c.query, c.accept, resp.StatusCode, resp.TransferEncoding)
		}
	}
}
