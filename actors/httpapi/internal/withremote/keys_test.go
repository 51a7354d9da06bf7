package withremote

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/remote"
)

func post(t *testing.T, url, body string, header ...string) (status int, reply string) {
	t.Helper()
	req, err := http.NewRequestWithContext(patient(t), http.MethodPost, url, strings.NewReader(body))
	must(t, err)
	for pair := range slices.Chunk(header, 2) {
		req.Header.Add(pair[0], pair[1])
	}
	req.Close = true
	resp, err := http.DefaultClient.Do(req)
	must(t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	must(t, err)
	return resp.StatusCode, string(text)
}

func wantHistory(t *testing.T, members []*member, want ...string) {
	t.Helper()
	for _, m := range members {
		must(t, m.Sync(patient(t)))
		if got := m.history(t); !slices.Equal(got, want) {
			t.Fatalf("%s has %d messages, want %d: %.20q", m.Name(), len(got), len(want), got[:min(len(got), 20)])
		}
	}
}

func TestLostRepliesCostNothingAndRepeatNothing(t *testing.T) {
	members := cluster(t, 3, actors.Config{})
	var posts atomic.Int32
	var urls []string
	for _, m := range members {
		urls = append(urls, proxy(t, m, func(r *http.Response) error {
			if r.Request.Method == http.MethodPost && posts.Add(1)%5 != 0 {
				return errors.New("lost")
			}
			return nil
		}))
	}
	lines := slices.Concat(numbered(3000), []string{"same", "same"})
	p := pipeline(t, connect(t, remote.Config{}, urls...), lines...)
	must(t, p.Flush(patient(t)))
	wantCounts(t, p, len(lines), 0)
	wantHistory(t, members, lines...)
}

// narrow is a proxy that refuses a body over the limit.
func narrow(t *testing.T, m *member, limit int64) string {
	return serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength > limit {
			http.Error(w, "<html>", http.StatusRequestEntityTooLarge)
		} else {
			m.api.ServeHTTP(w, r)
		}
	}))
}

func TestLoneMessageOfJustAProxysLimitPasses(t *testing.T) {
	const limit = 10_000
	m, payload := single(t), strings.Repeat("x", limit)
	_, err := connect(t, remote.Config{}, narrow(t, m, limit)).Broadcast(patient(t), "t", []byte(payload))
	must(t, err)
	wantHistory(t, []*member{m}, payload)
}

func TestRetryMayBeCutOtherwiseThanTheFirstAttempt(t *testing.T) {
	const limit = 10_000
	m, lines := single(t), append(numbered(500), strings.Repeat("x", limit))
	var posts atomic.Int32
	first := proxy(t, m, func(r *http.Response) error {
		if r.Request.Method == http.MethodPost && posts.Add(1) > 1 {
			return errors.New("lost")
		}
		return nil
	})
	p := pipeline(t, connect(t, remote.Config{}, first, narrow(t, m, limit)), lines...)
	must(t, p.SendWithKey(t.Context(), "own", "t", []byte(lines[500])))
	must(t, p.Flush(patient(t)))
	_, err := m.WithKey("own").Broadcast(patient(t), "t", []byte(lines[500]))
	must(t, err)
	wantHistory(t, []*member{m}, append(lines, lines[500])...)
}

func TestOneKeyMeansTheSameOnEveryRoute(t *testing.T) {
	members := cluster(t, 3, actors.Config{Order: actors.Causal})
	key := strings.Repeat("k", actors.MaxKey)
	const one, two = `{"topic":"t","data":"once"}` + "\n", `{"topic":"t","data":"twin"}` + "\n"
	for _, m := range members {
		for _, request := range [][2]string{{"/v1/topics/t", "once"}, {"/v1/batch", one}, {"/v1/topics/t", "another body"}, {"/v1/batch", two + two}} {
			if status, reply := post(t, m.url+request[0], request[1], "Idempotency-Key", key); status != http.StatusOK {
				t.Fatal(status, reply)
			}
		}
		_, err := connect(t, remote.Config{}, m.url).WithKey(key).Broadcast(patient(t), "t", []byte("once"))
		must(t, err)
		_, err = m.WithKey(key).Broadcast(patient(t), "t", []byte("once"))
		must(t, err)
	}
	_, err := members[2].WithKey("another key").Broadcast(patient(t), "t", []byte("once"))
	must(t, err)
	wantHistory(t, members, "once", "another body", "twin", "twin", "once")
}

func TestBadKeysAreRefused(t *testing.T) {
	m, sum := single(t), strings.Repeat("ab", 16)
	for query, header := range map[string][]string{
		"":                                    {"Idempotency-Key", ""},
		"order=fifo":                          {"Idempotency-Key", strings.Repeat("k", actors.MaxKey+1)},
		"order=causal":                        {"Idempotency-Key", "a", "Idempotency-Key", "b"},
		"fingerprint=" + sum + ".0":           {"Idempotency-Key", "a"},
		"fingerprint=" + sum:                  nil,
		"fingerprint=" + sum + "ab.0":         nil,
		"fingerprint=" + sum + ".99999999999": nil,
	} {
		for _, route := range []string{"/v1/topics/t?", "/v1/batch?"} {
			if status, reply := post(t, m.url+route+query, `{"topic":"t","data":"x"}`, header...); status != http.StatusBadRequest || !strings.Contains(reply, "bad idempotency key") {
				t.Errorf("%s%s %q: %d %s", route, query, header, status, reply)
			}
		}
	}
	_, embedded := m.WithKey("").Broadcast(t.Context(), "t", nil)
	_, far := connect(t, remote.Config{}, m.url).WithKey("").Broadcast(t.Context(), "t", nil)
	for _, err := range []error{embedded, far} {
		if !errors.Is(err, actors.ErrBadKey) || !errors.Is(err, actors.ErrNotAccepted) {
			t.Errorf("got %v", err)
		}
	}
	wantHistory(t, []*member{m})
}
