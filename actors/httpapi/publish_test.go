package httpapi

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apijson"
)

func TestTopicsAndPayloadsArriveUnaltered(t *testing.T) {
	n := start(t, Config{})
	var want []string
	for i, c := range []struct{ path, topic, payload string }{
		{"news", "news", "hello"},
		{"a/b.c", "a/b.c", ""},
		{"a//b/", "a//b/", "\xff\x00\r\n"},
		{"../../v1/status", "../../v1/status", "\ufeffmark\r\n"},
		{"a%2Fb%20%3F%25+%C3%A9", "a/b ?%+é", strings.Repeat("x", actors.MaxPayload)},
	} {
		got := n.expect(200, "POST /v1/topics/"+c.path, c.payload)
		if want := fmt.Sprintf(`{"origin":"a","epoch":%d,"seq":%d}`+"\n", n.peer.Status().Epoch, i+1); got != want {
			t.Errorf("got %s; want %s", got, want)
		}
		want = append(want, c.topic+"="+c.payload)
	}
	if got := n.history("from=start"); !slices.Equal(got, want) {
		t.Errorf("got %.40q\nwant %.40q", got, want)
	}
}

func TestBadRequestsNameTheCauseAndSendNothing(t *testing.T) {
	n := start(t, Config{})
	for _, c := range []struct {
		status              int
		request, body, want string
	}{
		{400, "POST /v1/topics/", "x", "topic"},
		{400, "POST /v1/topics/a%0Ab", "x", "topic"},
		{400, "POST /v1/topics/%FF", "x", "topic"},
		{400, "POST /v1/topics/" + strings.Repeat("t", 256), "x", "255"},
		{400, "POST /v1/topics/t?timeout=10", "x", "bad timeout"},
		{400, "POST /v1/topics/t?timeout=-1s", "x", "bad timeout"},
		{400, "POST /v1/topics/t?order=total", "x", "bad order"},
		{413, "POST /v1/topics/t", strings.Repeat("x", actors.MaxPayload+1), "1 MiB"},
		{400, "POST /v1/batch", batchOf(2, 1) + "{oops}\n", `line 3`},
		{400, "POST /v1/batch", "oops", `"accepted":0,"acknowledged":0`},
		{413, "POST /v1/batch", batchOf(1, 1) + batchOf(1, actors.MaxPayload+1), "line 2"},
		{413, "POST /v1/batch", strings.Repeat("\n", apijson.MaxBatch+1), "16 MiB"},
		{400, "GET /v1/messages?from=yesterday", "", "cursor"},
		{400, "GET /v1/messages?from=" + strings.Repeat("A", actors.MaxCursor), "", "cursor"},
		{400, "GET /v1/messages?form=start", "", "unknown parameter"},
		{400, "GET /v1/messages?from=now&from=start", "", "repeated"},
		{400, "GET /v1/messages?topic=a&topic=", "", "empty"},
		{400, "GET /v1/messages?" + strings.Repeat("prefix=a&", 257), "", "limit is 256"},
		{400, "GET /v1/messages?since=yesterday", "", "bad since"},
		{400, "GET /v1/messages?since=-1m", "", "bad since"},
		{400, "GET /v1/messages?topic=100%", "", "bad query"},
		{400, "GET /v1/messages?topic=%00", "", "topic"},
		{400, "GET /v1/messages?from=now&since=1m", "", "give one"},
		{400, "GET /v1/messages?follow=never", "", "bad follow"},
		{400, "GET /v1/messages?sync=please", "", "bad sync"},
		{400, "GET /v1/messages?progress=1ms", "", "bad progress"},
		{404, "GET /v2/status", "", "no such route"},
		{405, "GET /v1/topics/t", "", "POST"},
		{405, "DELETE /v1/status", "", "GET"},
	} {
		if got := n.expect(c.status, c.request, c.body); !strings.Contains(got, c.want) || len(got) > 1000 {
			t.Errorf("%.60s: got %.300s; want a short reply with %q", c.request, got, c.want)
		}
	}
	n.expect(400, "POST /v1/topics/t", "x", "Content-Encoding: gzip")
	n.expect(400, "POST /v1/batch", "\x01\x01\x00\x00\x00tx\x01\x09\x00\x00\x00t", "Content-Type: application/vnd.urbcast.batch")
	n.expect(413, "POST /v1/batch", "\x01\xff\xff\xff\xfft", "Content-Type: application/vnd.urbcast.batch")
	cut := n.dial("POST /v1/topics/t HTTP/1.1\r\nHost: localhost\r\nContent-Length: 10\r\n\r\nhalf")
	_ = cut.CloseWrite()
	if text, _ := io.ReadAll(cut); !strings.Contains(string(text), "incomplete") {
		t.Errorf("half a body: %s", text)
	}
	if got := n.history("from=start"); got != nil {
		t.Errorf("broadcast %.40q", got)
	}
}

func TestBodyOfUnknownLength(t *testing.T) {
	n := start(t, Config{})
	for size, want := range map[int]int{0: 200, smallBody: 200, smallBody + 1: 200, actors.MaxPayload: 200, actors.MaxPayload + 1: 413} {
		payload := strings.Repeat("x", size)
		if r := n.open(fmt.Sprint("POST /v1/topics/", size), io.MultiReader(strings.NewReader(payload))); r.status != want {
			t.Errorf("%d bytes: got %d; want %d", size, r.status, want)
		}
		if got := n.history(fmt.Sprint("from=start&topic=", size)); want == 200 && !slices.Equal(got, []string{fmt.Sprint(size, "=", payload)}) {
			t.Errorf("%d bytes arrived as %.40q", size, got)
		}
	}
}

func TestBatchInAnyEncoding(t *testing.T) {
	const clean = "{\"topic\":\"t\",\"data\":\"é😀\"}\n\n{\"topic\":\"u\",\"data_base64\":\"/w==\"}"
	windows := "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n") + "\r\n"
	var wide []byte
	for _, unit := range utf16.Encode([]rune(windows)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	n := start(t, Config{})
	for _, body := range []string{clean, windows, windows[3:], string(wide)} {
		if got := n.expect(200, "POST /v1/batch", body); got != `{"count":2}`+"\n" {
			t.Errorf("%q: got %s", body, got)
		}
	}
	if got := n.expect(200, "POST /v1/batch", ""); got != `{"count":0}`+"\n" {
		t.Errorf("an empty batch: got %s", got)
	}
	if got, want := n.history("from=start"), slices.Repeat([]string{"t=é😀", "u=\xff"}, 4); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestMinorityAnswers503(t *testing.T) {
	n := serve(t, startPeer(t, 3, actors.Config{}), Config{})
	n.expect(200, "GET /healthz", "")
	if got := n.expect(503, "GET /readyz", ""); len(got) < len(`{"error":"not ready: some reason"}`) {
		t.Errorf("no reason in %s", got)
	}
	n.expect(503, "POST /v1/topics/t?timeout=20ms", "x")
	if got := n.expect(503, "POST /v1/batch?timeout=20ms", batchOf(3, 1)); !strings.Contains(got, `"accepted":0`) {
		t.Errorf("got %s", got)
	}
}

func TestUnknownOutcomeIs504AndCountsAreTrue(t *testing.T) {
	const window = 8
	disk := newSlowDisk()
	n := serve(t, startPeer(t, 1, actors.Config{Store: disk, Window: window}), Config{})
	release := disk.hold(t)

	// On a busy machine the time can run out before a message is admitted.
	timeOut := func(path, body string) (r response) {
		await(t, "a 504", func() bool {
			r = n.open("POST "+path+"?timeout=50ms", strings.NewReader(body))
			return r.status != http.StatusServiceUnavailable
		})
		if r.status != http.StatusGatewayTimeout {
			t.Fatalf("%s: got %d", path, r.status)
		}
		return r
	}
	timeOut("/v1/topics/t", "x")
	var failure apijson.Failure
	if err := json.NewDecoder(timeOut("/v1/batch", batchOf(3*window, 1)).body).Decode(&failure); err != nil {
		t.Fatal(err)
	}
	if failure.Accepted < 1 || failure.Accepted >= window || failure.Acknowledged != 0 {
		t.Fatalf("got %+v", *failure.Progress)
	}

	release()
	n.expect(200, "POST /v1/topics/last", "")
	if got := n.history("from=start&topic=t"); len(got) != 1+failure.Accepted {
		t.Errorf("%d were delivered, but %d accepted", len(got), 1+failure.Accepted)
	}
}
