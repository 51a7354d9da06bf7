package dashboard_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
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

	run("a scrambled member recovers", func(t *testing.T, p page) {
		p.do(chromedp.Navigate(b.URL))
		p.await("#feed[data-live]", "")
		if p.shows("#repairs li", "") {
			t.Error("there are repairs before any fault")
		}
		p.click(`[data-member=b] [data-action=scramble]`)
		p.await(`#repairs [data-member=b]`, "")
		// Nothing is promised of messages sent while it is still recovering.
		attempt := 0
		devclustertest.Await(t, "b to broadcast and deliver again", func() bool {
			attempt++
			p.publish("news", fmt.Sprint("after ", attempt))
			return p.shows("#publish-result", "Acknowledged.") && p.shows("#feed .topic", "news")
		})
		p.await("#verdict", "ready")
		p.await(`[data-member=b] .state`, "up")
	})

	run("a crashed member restarts from its own page", func(_ *testing.T, p page) {
		p.do(chromedp.Navigate(b.URL))
		p.click(`[data-member=b] [data-action=crash]`)
		p.await("#verdict", "down")
		p.await(`[data-member=b] .state`, "crashed")
		p.click(`[data-member=b] [data-action=restart]`)
		p.await("#verdict", "ready")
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
