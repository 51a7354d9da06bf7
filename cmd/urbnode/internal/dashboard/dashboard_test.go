package dashboard_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/httpapi"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/dashboard"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/devcluster"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/devcluster/devclustertest"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/httpserver"
)

// One browser serves every case, as starting it is most of the cost.
func TestInBrowser(t *testing.T) {
	tab := openBrowser(t)
	cluster := devclustertest.Start(t, devcluster.Config{Nodes: 3})
	a, b := cluster.Members[0], cluster.Members[1]
	run := func(name string, test func(*testing.T, page)) {
		t.Run(name, func(t *testing.T) { test(t, page{t, tab.ctx}) })
	}

	run("markup stays text", func(t *testing.T, p page) {
		const topic, payload = `<script>window.ran=1</script>`, `<img src=x onerror="window.ran=1"><script>window.ran=1</script>`
		p.do(chromedp.Navigate(a.URL))
		p.await("#verdict", "ready")
		p.await("#feed[data-live]", "")
		p.publish(topic, payload)
		p.await("#feed .topic", topic)
		p.await("#feed .data", payload)
		p.await("#delivered", "1")
		if p.is(`window.ran || document.querySelector("#feed script, #feed img")`) {
			t.Error("a message became markup")
		}
	})

	run("earlier messages show, the latest first", func(t *testing.T, p page) {
		var lines strings.Builder
		for n := range 250 {
			fmt.Fprintf(&lines, `{"topic":"old","data":"%d"}`+"\n", n)
		}
		resp, err := http.Post(a.URL+"/v1/batch", "application/x-ndjson", strings.NewReader(lines.String()))
		if err != nil || resp.Body.Close() != nil || resp.StatusCode != http.StatusOK {
			t.Fatal(resp, err)
		}
		p.do(chromedp.Navigate(a.URL))
		p.await("#feed li:first-child .data", "249")
		p.await("#feed li:last-child .data", "150")
		p.publish("news", "live")
		p.await("#feed li:first-child .data", "live")
		p.await("#feed li:nth-child(2) .data", "249")
	})

	run("all fits a phone", func(t *testing.T, p page) {
		p.do(chromedp.EmulateViewport(375, 740), chromedp.Navigate(a.URL))
		defer p.do(chromedp.EmulateViewport(1280, 880))
		p.await(`[data-member=c] [data-action=scramble]`, "")
		p.await("#feed[data-live]", "")
		p.publish("news", "live")
		p.await("#feed li", "")
		beyond, err := chromedp.Run(p.ctx, chromedp.Evaluate[string](`[
			...[...document.querySelectorAll("button, input, .card, td")].filter(e => e.getBoundingClientRect().right > 375),
			...[...document.querySelectorAll("html, .scroll-x")].filter(e => e.scrollWidth > e.clientWidth),
		].map(e => e.outerHTML.slice(0, 60)).join()`))
		if err != nil || beyond != "" {
			t.Errorf("off the screen: %s %v", beyond, err)
		}
	})

	run("a member that is cut off says so", func(_ *testing.T, p page) {
		p.do(chromedp.Navigate(a.URL))
		p.click(`[data-member=a] [data-action=partition]`)
		p.await("#feed-state", "not current: messages may be missing")
		p.await("#verdict", "not ready")
		p.awaitTrue(`document.getElementById("alert").textContent.startsWith("This member cannot broadcast, and may not be up to date: ")`)
		p.do(chromedp.Navigate(a.URL))
		p.await("#feed li:first-child .data", "live")
		p.click(`[data-member=a] [data-action=heal]`)
		p.await("#verdict", "ready")
		p.awaitTrue(`document.getElementById("feed-state").hidden`)
	})

	run("a member that is behind, and an unknown rule", func(t *testing.T, p page) {
		status := a.Peer().Status()
		status.Ready, status.CanBroadcast, status.Current, status.Reason = false, true, false, "it lacks 7 messages"
		status.RepairLog = []actors.Repair{{Rule: "odd_page", Count: 1}}
		p.do(chromedp.Navigate(withStatus(t, status)))
		p.await("#verdict", "not current")
		p.await("#alert", "This member takes broadcasts, but is not up to date: it lacks 7 messages")
		p.await(`[data-member=a] .state`, "not current")
		p.await("#repairs .words", "Repaired its state: odd page")
	})

	run("a foreign page can neither publish nor read", func(t *testing.T, p page) {
		foreign := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			fmt.Fprintf(w, `<!doctype html><p id=result></p><script type=module>
				await fetch("%[1]s/v1/topics/t", {method: "POST", mode: "no-cors", body: "forged"}).catch(() => {});
				result.textContent = await fetch("%[1]s/v1/messages?from=start&follow=false").then(() => "read", () => "refused");
			</script>`, a.URL)
		}))
		defer foreign.Close()
		before := a.Peer().Status().Seq
		p.do(chromedp.Navigate(foreign.URL))
		p.await("#result", "refused")
		if a.Peer().Status().Seq != before {
			t.Error("the page published")
		}
	})

	run("the map shows, as text", func(t *testing.T, p page) {
		const value = `<img src=x onerror="window.ran=1">`
		req, _ := http.NewRequest(http.MethodPut, b.URL+"/v1/kv/colour", strings.NewReader(value))
		resp, err := http.DefaultClient.Do(req)
		if err != nil || resp.Body.Close() != nil || resp.StatusCode != http.StatusOK {
			t.Fatal(resp, err)
		}
		p.do(chromedp.Navigate(a.URL))
		p.await("#map .data", value)
		p.await("#map-verdict", "replicas agree")
		if p.is(`window.ran || document.querySelector("#map img")`) {
			t.Error("a value became markup")
		}
	})

	run("a scrambled member recovers", func(t *testing.T, p page) {
		p.do(chromedp.Navigate(b.URL))
		p.await("#feed[data-live]", "")
		if p.shows("#repairs li", "") {
			t.Error("there are repairs before any fault")
		}
		p.click(`[data-member=b] [data-action=scramble]`)
		p.await(`#repairs [data-member=b]`, "")
		if !p.is(`[...document.querySelectorAll("#repairs li")].every(row => [...row.querySelectorAll("span")].some(e => /^[A-Z][^_]* [^_]*$/.test(e.textContent)))`) {
			t.Error("a repair is not explained in words")
		}
		// Nothing is promised of messages sent while it is still recovering.
		attempt := 0
		devclustertest.Await(t, "b to broadcast and deliver again", func() bool {
			attempt++
			p.publish("news", fmt.Sprint("after ", attempt))
			return p.shows("#publish-result", "Acknowledged.") && p.shows("#feed .topic", "news")
		})
		p.await("#verdict", "ready")
		p.await(`[data-member=b] .state`, "up")
		p.awaitTrue(`document.getElementById("map-note").textContent.includes("replicas repaired")`)
		p.await("#map-verdict", "replicas agree")
	})

	run("a crashed member restarts from its own page", func(_ *testing.T, p page) {
		p.do(chromedp.Navigate(b.URL))
		p.click(`[data-member=b] [data-action=crash]`)
		p.await("#verdict", "down")
		p.await(`[data-member=b] .state`, "crashed")
		p.await("#feed-state", "reconnecting")
		p.publish("news", "too soon")
		p.awaitTrue(`document.getElementById("publish-result").textContent.startsWith("this member is down")`)
		p.click(`[data-member=b] [data-action=restart]`)
		p.await("#verdict", "ready")
		p.awaitTrue(`!document.body.innerText.includes("is down") && document.getElementById("feed-state").hidden`)
		p.click(`[data-member=c] [data-action=partition]`)
		p.await(`[data-member=c] .state`, "partitioned")
		p.click(`[data-member=c] [data-action=heal]`)
		p.await(`[data-member=c] .state`, "up")
	})

	run("with a token and no fault buttons", func(t *testing.T, p page) {
		p.do(chromedp.Navigate(plainMember(t, "sesame", a.Peer())))
		p.fill("#token", "wrong")
		p.click("#login button")
		p.await("#login-error", "The member refuses this token.")
		p.fill("#token", "sesame")
		p.click("#login button")
		p.await("#feed[data-live]", "")
		p.publish("..", "let in")
		p.await("#feed .data", "let in")
		p.await(`[data-member=c] .state`, "up")
		if p.shows(".faults, #login", "") {
			t.Error("the fault buttons or the login form show")
		}
	})
}

// withStatus serves a member's page with a status that is hard to catch it in.
func withStatus(t *testing.T, status actors.Status) string {
	mux := http.NewServeMux()
	mux.HandleFunc("/v1/status", func(w http.ResponseWriter, _ *http.Request) { _ = json.NewEncoder(w).Encode(status) })
	for _, route := range dashboard.Routes(dashboard.Plain) {
		if route.Path == "/" {
			route.Path = "/{$}"
		}
		mux.Handle(route.Path, route.Handler)
	}
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return server.URL
}

// plainMember serves a peer with the page that "urbnode run" has.
func plainMember(t *testing.T, token string, peer *actors.Peer) (url string) {
	server, err := httpserver.Listen(httpserver.Config{
		Addr: "127.0.0.1:0", API: httpapi.Config{Tokens: httpapi.Tokens{Full: token}, Routes: dashboard.Routes(dashboard.Plain)},
	})
	if err != nil {
		t.Fatal(err)
	}
	server.API.SetPeer(peer)
	t.Cleanup(server.Close)
	go server.Serve() //nolint:errcheck // the page would fail to load
	return server.URL()
}
