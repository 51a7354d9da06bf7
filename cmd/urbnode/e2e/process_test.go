//go:build linux

package e2e

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// patience is how long anything may take on a machine that is very busy.
const patience = 2 * time.Minute

// await waits until check returns nil.
func await(t *testing.T, what string, check func() error) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for pause := time.Millisecond; ; pause = min(pause+pause/2, 100*time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s: %v", what, err)
		}
		time.Sleep(pause)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// output collects what a process writes, and may be read meanwhile.
type output struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *output) Write(b []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(b)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// host is where a process runs: in the named network namespace, or else here.
type host struct {
	t         *testing.T
	namespace string
	// clients, if set, is another urbnode for all commands but "run".
	clients string
}

// process is a running urbnode. It ends with its test, or with the test binary.
type process struct {
	t      *testing.T
	cmd    *exec.Cmd
	stdin  io.WriteCloser
	stderr output
	ended  chan struct{}
}

// spawn may be called from any goroutine.
func (h host) spawn(stdout io.Writer, args ...string) (*process, error) {
	return h.spawnProgram(cmp.Or(h.clients, urbnode), stdout, args...)
}

func (h host) spawnProgram(program string, stdout io.Writer, args ...string) (_ *process, err error) {
	args = slices.Insert(args, 0, program)
	if h.namespace != "" {
		args = slices.Insert(args, 0, "ip", "netns", "exec", h.namespace) // which keeps the process id
	}
	p := &process{t: h.t, cmd: exec.CommandContext(h.t.Context(), args[0], args[1:]...), ended: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = stdout, &p.stderr
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	p.cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "URB_") })
	p.cmd.Env = append(p.cmd.Env, "GORACE=atexit_sleep_ms=0")
	if p.stdin, err = p.cmd.StdinPipe(); err != nil {
		return nil, err
	}
	if err := p.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		defer close(p.ended)
		_ = p.cmd.Wait()
		for _, sign := range []string{"DATA RACE", "panic", "fatal error"} {
			if text := p.stderr.String(); strings.Contains(text, sign) {
				h.t.Errorf("%v reports a %s:\n%s", p.cmd, sign, text)
			}
		}
	}()
	h.t.Cleanup(func() { <-p.ended })
	return p, nil
}

func (p *process) running() bool {
	select {
	case <-p.ended:
		return false
	default:
		return true
	}
}

func (p *process) signal(s syscall.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(s); err != nil {
		p.t.Fatalf("%v to %v: %v\n%s", s, p.cmd, err, &p.stderr)
	}
}

// wait returns the exit status, which is -1 after a fatal signal. It may be
// called from any goroutine.
func (p *process) wait() int {
	select {
	case <-p.ended:
	case <-time.After(patience):
		_ = p.cmd.Process.Kill()
		<-p.ended
		p.t.Errorf("%v did not end:\n%s", p.cmd, &p.stderr)
	}
	return p.cmd.ProcessState.ExitCode()
}

// result is how a command ended.
type result struct {
	code           int
	stdout, stderr string
}

func (r result) String() string { return fmt.Sprintf("exit %d\n%s%s", r.code, r.stdout, r.stderr) }

// run runs a command to its end.
func (h host) run(args ...string) result {
	h.t.Helper()
	var stdout bytes.Buffer
	p, err := h.spawn(&stdout, args...)
	must(h.t, err)
	_ = p.stdin.Close()
	code := p.wait()
	return result{code, stdout.String(), p.stderr.String()}
}

// output runs a command that must succeed.
func (h host) output(args ...string) string {
	h.t.Helper()
	r := h.run(args...)
	if r.code != 0 {
		h.t.Fatalf("urbnode %q: %v", args, r)
	}
	return r.stdout
}
