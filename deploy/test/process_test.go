//go:build linux

package test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/urbcast/urbcast/internal/freeport"
)

// patience is generous, because tests share busy machines.
const patience = 3 * time.Minute

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func await(t *testing.T, what string, try func() error) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for err := try(); err != nil; err = try() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s: %v", what, err)
		}
		time.Sleep(100 * time.Millisecond)
	}
}

// try returns a program's standard output. env adds to the test's own variables.
func try(env []string, program string, args ...string) (string, error) {
	var complaint strings.Builder
	cmd := exec.Command(program, args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), env...), &complaint
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%v: %w\n%s%s", cmd, err, out, &complaint)
	}
	return strings.TrimSpace(string(out)), err
}

func run(t *testing.T, env []string, program string, args ...string) string {
	t.Helper()
	out, err := try(env, program, args...)
	check(t, err)
	return out
}

// serve runs a command until the test ends, and returns a reader of its output so far.
func serve(t *testing.T, cmd *exec.Cmd) (output func() string) {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "output"))
	check(t, err)
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	check(t, cmd.Start())
	output = func() string { return read(t, log.Name()) }
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM)
		_ = cmd.Wait()
		if t.Failed() {
			t.Logf("%v:\n%s", cmd, output())
		}
	})
	return output
}

func awaitText(t *testing.T, output func() string, want string) {
	t.Helper()
	await(t, fmt.Sprintf("the output has %q", want), func() error {
		if got := output(); !strings.Contains(got, want) {
			return fmt.Errorf("it is %q", got)
		}
		return nil
	})
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	check(t, err)
	return string(text)
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	check(t, os.WriteFile(path, []byte(text), 0o644))
	return path
}

// replace takes pairs of old and new text, and demands that each old one is there.
func replace(t *testing.T, text string, pairs ...string) string {
	t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if !strings.Contains(text, pairs[i]) {
			t.Fatalf("%q is missing from:\n%s", pairs[i], text)
		}
	}
	return strings.NewReplacer(pairs...).Replace(text)
}

func freeAddr(t *testing.T) string {
	t.Helper()
	addrs, err := freeport.Addrs(1)
	check(t, err)
	return addrs[0]
}

// endpoint is an HTTP server, and the token that it wants.
type endpoint struct{ addr, token string }

// A connection for each request, so that none meets one that has just died.
var client = http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

func (e endpoint) open(ctx context.Context, method, path, body string) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, method, "http://"+e.addr+path, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	if e.token != "" {
		req.Header.Set("Authorization", "Bearer "+e.token)
	}
	return client.Do(req)
}

func (e endpoint) request(method, path, body string) (code int, reply string, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience/2)
	defer cancel()
	resp, err := e.open(ctx, method, path, body)
	if err != nil {
		return 0, "", err
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	return resp.StatusCode, string(text), err
}

// expect returns the reply, and an error unless it has that status code.
func (e endpoint) expect(want int, method, path, body string) (string, error) {
	code, reply, err := e.request(method, path, body)
	if err == nil && code != want {
		err = fmt.Errorf("%s %s%s answers %d: %.500s", method, e.addr, path, code, reply)
	}
	return reply, err
}

func (e endpoint) must(t *testing.T, method, path, body string) string {
	t.Helper()
	reply, err := e.expect(http.StatusOK, method, path, body)
	check(t, err)
	return reply
}

func (e endpoint) awaitCode(t *testing.T, want int, path string) {
	t.Helper()
	await(t, fmt.Sprintf("%s answers %d", path, want), func() error {
		_, err := e.expect(want, http.MethodGet, path, "")
		return err
	})
}
