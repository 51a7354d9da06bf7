//go:build linux

package e2e

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
)

func startChromium(t *testing.T) context.Context {
	program, err := exec.LookPath("chromium")
	if err != nil && os.Getenv("URB_TEST_REQUIRE_BROWSER") == "" {
		t.Skip("there is no Chromium on PATH")
	}
	must(t, err)
	options := []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(program), chromedp.Headless, chromedp.DisableGPU, chromedp.NoFirstRun, chromedp.WSURLReadTimeout(patience),
		// The browser may reach nothing but the servers under test.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		// Chromium will not start as root with its sandbox on.
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
	}
	for _, flag := range []string{"quic", "background-networking", "component-update", "sync", "dev-shm-usage"} {
		options = append(options, chromedp.Flag("disable-"+flag, true))
	}
	ctx, cancel := context.WithTimeout(context.Background(), 3*patience)
	t.Cleanup(cancel)
	ctx, stopBrowser := chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(stopBrowser)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	return ctx
}

func TestPageOfAnotherOriginFollowsThroughARestart(t *testing.T) {
	t.Parallel()
	const readToken = "read-only-sesame-for-pages"
	browser, token := startChromium(t), keyFile(t, "full-sesame-for-publishers")
	_, a, b, _ := newTrio(t, "--log-level", "debug", "--token-file", token, "--read-token-file", keyFile(t, readToken))
	// With sync, the member answers 503 for as long as it lacks a quorum.
	page := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><script>
			var seen = [], opens = 0, source = new EventSource(%q);
			source.onopen = () => opens++;
			source.onmessage = e => seen.push(JSON.parse(e.data).data);
		</script>`, a.url()+"/v1/messages?topic=news&sync=true&timeout=1s&access_token="+readToken)
	})
	listed, unlisted := httptest.NewServer(page), httptest.NewServer(page)
	t.Cleanup(listed.Close)
	t.Cleanup(unlisted.Close)
	a.flags = append(a.flags, "--cors-origin", listed.URL)
	launch := func(members ...*member) {
		for _, m := range members {
			m.startAfter("true", nil)
			m.awaitLog("serving HTTP")
		}
	}
	holds := func(expression string) {
		t.Helper()
		await(t, expression, func() error {
			state, err := chromedp.Run(browser, chromedp.Evaluate[string]("("+expression+`) ? "" : JSON.stringify([seen, opens, source.readyState])`))
			if err == nil && state != "" {
				err = fmt.Errorf("the page has %s", state)
			}
			return err
		})
	}
	publish := func(text string) {
		a.awaitReadyz()
		a.output("pub", "news", text, "--node", a.url(), "--token-file", token)
	}

	launch(a, b)
	publish("too early")
	must(t, chromedp.Do(browser, chromedp.Navigate(listed.URL)))
	await(t, "the page subscribes", func() error {
		if status := a.output("status", "--json", "--node", a.url(), "--token-file", token); !strings.Contains(status, `"subscribers": 1`) {
			return fmt.Errorf("the status is %s", status)
		}
		return nil
	})
	holds("opens === 1")

	// The page has had no event yet, and misses the first while it is away.
	kill(a, b)
	launch(a)
	holds("opens > 2")
	launch(b)
	publish("one")
	holds(`seen.join() === "one"`)
	a.stop()
	launch(a)
	publish("two")
	holds(`seen.join() === "one,two"`)

	must(t, chromedp.Do(browser, chromedp.Navigate(unlisted.URL)))
	holds("source.readyState === EventSource.CLOSED && opens === 0")
	a.awaitLog("status=403")
	for _, run := range a.runs {
		if strings.Contains(run.stderr.String(), "sesame") {
			t.Error("a token is in the log")
		}
	}
}
