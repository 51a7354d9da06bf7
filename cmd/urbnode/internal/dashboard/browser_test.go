package dashboard_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/urbcast/urbcast/cmd/urbnode/internal/devcluster/devclustertest"
)

// page is a tab in a headless browser.
type page struct {
	t   *testing.T
	ctx context.Context
}

func findBrowser(t *testing.T) string {
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome", "chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	if os.Getenv("URB_TEST_REQUIRE_BROWSER") != "" {
		t.Fatal("URB_TEST_REQUIRE_BROWSER is set, but there is no Chromium on PATH")
	}
	t.Skip("the dashboard is not tested: there is no Chromium on PATH")
	return ""
}

func openBrowser(t *testing.T) page {
	options := []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(findBrowser(t)), chromedp.Headless, chromedp.DisableGPU, chromedp.NoFirstRun,
		chromedp.WSURLReadTimeout(devclustertest.Patience),
		// The browser may reach nothing but the members under test.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		// Chromium will not start as root with its sandbox on.
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
	}
	for _, flag := range []string{"quic", "background-networking", "component-update", "sync", "dev-shm-usage"} {
		options = append(options, chromedp.Flag("disable-"+flag, true))
	}
	ctx, cancelTimeout := context.WithTimeout(context.Background(), 3*devclustertest.Patience)
	ctx, stopBrowser := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(func() {
		closeTab()
		stopBrowser()
		cancelTimeout()
	})
	p := page{t, ctx}
	p.do(chromedp.EmulateViewport(1280, 880))

	// Exceptions, and whatever the content security policy blocks, fail the test.
	messages, done := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(done)
		for m, err := range messages {
			if err != nil {
				return
			}
			refusal := strings.HasPrefix(m.Text, "Failed to load resource") || strings.Contains(m.Text, "blocked by CORS policy")
			if !refusal && (m.Type == chromedp.ConsoleException || m.Type == "error") {
				t.Errorf("in the console: %s", m.Text)
			}
		}
	}()
	t.Cleanup(func() {
		closeTab()
		<-done
	})
	return p
}

func (p page) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	if err := chromedp.Do(p.ctx, steps...); err != nil {
		p.t.Fatal(err)
	}
}

func (p page) click(selector string) {
	p.t.Helper()
	p.do(chromedp.Click(chromedp.CSS(selector)))
}

func (p page) fill(selector, text string) {
	p.t.Helper()
	p.do(chromedp.WaitVisible(chromedp.CSS(selector)), chromedp.SetValue(chromedp.CSS(selector), text))
}

func (p page) is(expression string) bool {
	p.t.Helper()
	result, err := chromedp.Run(p.ctx, chromedp.Evaluate[bool]("Boolean("+expression+")"))
	if err != nil {
		p.t.Fatal(err)
	}
	return result
}

// shows reports whether a visible element has exactly this text, or any if it is "".
func (p page) shows(selector, text string) bool {
	p.t.Helper()
	return p.is(fmt.Sprintf(`[...document.querySelectorAll(%q)].some(e => e.checkVisibility() && (%[2]q === "" || e.textContent === %[2]q))`, selector, text))
}

func (p page) await(selector, text string) {
	p.t.Helper()
	p.until(fmt.Sprintf("%s never showed %q", selector, text), func() bool { return p.shows(selector, text) })
}

func (p page) awaitTrue(expression string) {
	p.t.Helper()
	p.until("never true: "+expression, func() bool { return p.is(expression) })
}

func (p page) until(failure string, done func() bool) {
	p.t.Helper()
	for deadline := time.Now().Add(devclustertest.Patience); !done(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			all, _ := chromedp.Run(p.ctx, chromedp.Evaluate[string]("document.body.innerText"))
			p.t.Fatalf("%s. The page:\n%s", failure, all)
		}
	}
}

func (p page) publish(topic, payload string) {
	p.t.Helper()
	p.fill("#topic", topic)
	p.fill("#payload", payload)
	p.do(chromedp.WaitEnabled(chromedp.CSS("#send")))
	p.click("#send")
	p.await("#publish-result:not(.muted)", "")
}
