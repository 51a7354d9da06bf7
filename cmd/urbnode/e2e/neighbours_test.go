//go:build linux

package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
)

// behindNginx returns the URL of an nginx that has proxy_pass to the member, and
// its defaults but for the settings.
func (m *member) behindNginx(settings string) (url string) {
	t := m.t
	t.Helper()
	program, err := exec.LookPath("nginx")
	if err != nil {
		program, err = exec.LookPath("/usr/sbin/nginx")
	}
	if err != nil && os.Getenv("URB_TEST_REQUIRE_NGINX") == "" {
		t.Skip("there is no nginx")
	}
	must(t, err)
	dir, addr := t.TempDir(), freeAddr(t)
	must(t, os.WriteFile(filepath.Join(dir, "nginx.conf"), fmt.Appendf(nil, `daemon off; master_process off; pid pid; events {}
http {
	access_log off;
	client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path f; uwsgi_temp_path u; scgi_temp_path s;
	server { listen %s; %s location / { proxy_pass %s; } }
}`, addr, settings, m.url()), 0o600))
	cmd := exec.CommandContext(t.Context(), program, "-p", dir, "-c", "nginx.conf", "-e", "stderr")
	var log output
	cmd.Stderr, cmd.SysProcAttr = &log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	await(t, "nginx listens", func() error {
		conn, err := net.Dial("tcp", addr)
		if err != nil {
			return fmt.Errorf("%w: %s", err, &log)
		}
		return conn.Close()
	})
	return "http://" + addr
}

// startAlone starts a cluster of one, with no subscriber.
func startAlone(t *testing.T) *member {
	a := newSingle(t)
	a.startAfter("true", nil)
	a.awaitReadyz()
	return a
}

// pubLines runs "urbnode pub" to its end.
func (h host) pubLines(url, lines string) result {
	h.t.Helper()
	p, err := h.spawn(nil, "pub", "t", "--node", url, "--timeout", patience.String())
	must(h.t, err)
	_, _ = io.WriteString(p.stdin, lines) // the result says how far it got
	_ = p.stdin.Close()
	return result{code: p.wait(), stderr: p.stderr.String()}
}

func TestPubBehindNginx(t *testing.T) {
	t.Parallel()
	a := startAlone(t)
	url, largest := a.behindNginx(""), strings.Repeat("x", mebibyte)+"\n"
	lines := strings.Join(a.c.longText(8000, 1000), "\n") + "\n" + largest + "last\n"
	if r := a.pubLines(url, lines); r.code != 0 {
		t.Fatal(r)
	}
	r := a.pubLines(a.behindNginx("client_max_body_size 64k;"), "fits\n"+largest+"never\n")
	if r.code != 1 || !strings.Contains(r.stderr, "client_max_body_size") || !strings.Contains(r.stderr, "1 acknowledged; no other") {
		t.Errorf("a message that cannot pass: %v", r)
	}
	if got := a.output("sub", "--from", "start", "--no-follow", "--node", url); got != lines+"fits\n" {
		t.Errorf("%d bytes came back, of %d", len(got), len(lines))
	}
}

// The stream of a following client is not chunked, which the proxy must not take for a reason to hold it back.
func TestSubFollowsBehindNginx(t *testing.T) {
	t.Parallel()
	a := startAlone(t)
	var got output
	_, err := a.spawn(&got, "sub", "--from", "start", "--node", a.behindNginx(""))
	must(t, err)
	want := ""
	for _, line := range []string{"first\n", "second\n"} {
		if r := a.pubLines(a.url(), line); r.code != 0 {
			t.Fatal(r)
		}
		want += line
		await(t, "the line arrives", func() error {
			if got.String() != want {
				return fmt.Errorf("it has %q", &got)
			}
			return nil
		})
	}
}

func TestStreamCutShortBehindNginxIsAnError(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			a := startAlone(t)
			url, lines := a.behindNginx(""), strings.Repeat(strings.Repeat("x", 100_000)+"\n", 400) // more than the sockets hold
			if r := a.pubLines(a.url(), lines); r.code != 0 {
				t.Fatal(r)
			}
			r, w := io.Pipe()
			defer r.Close()
			sub, err := a.spawn(w, "sub", "--from", "start", "--no-follow", "--node", url)
			must(t, err)
			_, err = bufio.NewReader(r).ReadString('\n')
			must(t, err)
			plain, err := http.Get(url + "/v1/messages?from=start&follow=false")
			must(t, err)
			defer plain.Body.Close()

			a.process().signal(signal)
			a.process().wait()
			go io.Copy(io.Discard, r) //nolint:errcheck // it ends with the test
			if code := sub.wait(); code != 1 {
				t.Errorf("sub exits with %d: %s", code, &sub.stderr)
			}
			if n, err := io.Copy(io.Discard, plain.Body); err == nil {
				t.Errorf("a plain client sees a clean end, after %d bytes of %d", n, len(lines))
			}
		})
	}
}

var errNoRelease = errors.New("the history lacks the release")

// release builds the urbnode of the commit in .ci/released, beside today's.
var release = sync.OnceValues(func() (program string, _ error) {
	const root = "../../.."
	dir := filepath.Join(filepath.Dir(urbnode), "release")
	commit, err := os.ReadFile(filepath.Join(root, ".ci", "released"))
	if err := errors.Join(err, os.Mkdir(dir, 0o700)); err != nil {
		return "", err
	}
	if out, err := exec.Command("git", "-C", root, "archive", "-o", filepath.Join(dir, "source.tar"), strings.TrimSpace(string(commit))).CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %w: %s", errNoRelease, err, out)
	}
	build := exec.Command("sh", "-c", "tar xf source.tar && go build -buildvcs=false -ldflags='-s -w' -o urbnode ./cmd/urbnode")
	build.Dir = dir
	if out, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %s", err, out)
	}
	return filepath.Join(dir, "urbnode"), nil
})

func buildRelease(t *testing.T) (program string) {
	program, err := release()
	if errors.Is(err, errNoRelease) {
		t.Skip(err)
	}
	must(t, err)
	return program
}

func TestReleasedClientsStillWork(t *testing.T) {
	if os.Getenv("URB_TEST_RELEASE") == "" {
		t.Skip("this builds the release: set URB_TEST_RELEASE=1")
	}
	t.Parallel()
	released, a := buildRelease(t), startAlone(t)
	command := func(args ...string) *exec.Cmd {
		return exec.CommandContext(t.Context(), released, append(args, "--node", a.url())...)
	}
	run := func(input string, args ...string) string {
		t.Helper()
		cmd := command(args...)
		cmd.Stdin = strings.NewReader(input)
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%q: %v: %s", args, err, out)
		}
		return string(out)
	}
	var live output
	follower := command("sub", "t", "--from", "start")
	follower.Stdout = &live
	must(t, follower.Start())
	t.Cleanup(func() { _ = follower.Wait() })
	awaitLive := func(want string) {
		await(t, "the released sub has it all", func() error {
			if live.String() != want {
				return errors.New("it has not")
			}
			return nil
		})
	}

	lines := strings.Join(a.c.text(5000), "\n") + "\n\xff\x00\n"
	run(lines, "pub", "t")
	awaitLive(lines)
	a.stop()
	a.startAfter("true", nil)
	a.awaitReadyz()
	run("", "pub", "t", "old")
	a.output("pub", "t", "new", "--node", a.url())
	lines += "old\nnew\n"
	awaitLive(lines)
	if got := run("", "sub", "--from", "start", "--no-follow"); got != lines {
		t.Errorf("it reads %d bytes of %d", len(got), len(lines))
	}
	if old, own := run("", "sub", "--from", "start", "--no-follow", "--json"), a.output("sub", "--from", "start", "--no-follow", "--json", "--node", a.url()); old != own {
		t.Errorf("--json differs:\n%.400s\n%.400s", old, own)
	}
	if got := run("", "status"); !strings.Contains(got, "is ready") {
		t.Error(got)
	}
}
