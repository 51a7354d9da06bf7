//go:build linux

package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// startAfter starts the member from a shell, which runs a command first.
func (m *member) startAfter(command string, stderr *os.File) {
	m.t.Helper()
	p := &process{t: m.t, ended: make(chan struct{})}
	p.cmd = exec.CommandContext(m.t.Context(), "sh", append([]string{"-c", command + ` && exec "$@"`, "sh", urbnode}, m.arguments()...)...)
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if p.cmd.Stderr = &p.stderr; stderr != nil {
		p.cmd.Stderr = stderr
	}
	must(m.t, p.cmd.Start())
	go func() {
		defer close(p.ended)
		_ = p.cmd.Wait()
	}()
	m.t.Cleanup(func() { <-p.ended })
	m.runs = append(m.runs, p)
}

func (m *member) awaitReadyz() {
	m.t.Helper()
	await(m.t, m.name+" listens", func() error {
		m.mustRun()
		conn, err := net.Dial("tcp", m.http)
		if err == nil {
			conn.Close()
		}
		return err
	})
	await(m.t, m.name+" is ready", func() error {
		if code, reply := m.request(http.MethodGet, "/readyz", ""); code != http.StatusOK {
			return errors.New(reply)
		}
		return nil
	})
}

func newSingle(t *testing.T, flags ...string) *member {
	a := newCluster(t, flags...).add("a")
	a.list(a)
	return a
}

func TestMemberOutlivesTheReaderOfItsLog(t *testing.T) {
	t.Parallel()
	for _, reader := range []string{"gone", "stuck"} {
		t.Run(reader, func(t *testing.T) {
			t.Parallel()
			r, w, err := os.Pipe()
			must(t, err)
			defer r.Close()
			defer w.Close()
			if reader == "gone" {
				must(t, r.Close())
			} else {
				must(t, w.SetWriteDeadline(time.Now().Add(100*time.Millisecond)))
				for err == nil {
					_, err = w.Write(make([]byte, 4096))
				}
				must(t, syscall.SetNonblock(int(w.Fd()), false))
			}
			a := newSingle(t, "--log-level", "debug")
			a.startAfter("true", w)
			a.awaitReadyz()
			for range 20 {
				a.request(http.MethodGet, "/logged", "")
			}
			a.mustPost("still here")
			a.stop()
		})
	}
}

func TestSIGTERMEndsAMemberThatIsStuckInARead(t *testing.T) {
	t.Parallel()
	token := filepath.Join(t.TempDir(), "token")
	must(t, syscall.Mkfifo(token, 0o600))
	a := newSingle(t, "--token-file", token)
	a.startAfter("true", nil)
	await(t, "the member opens the file", func() error {
		writer, err := os.OpenFile(token, os.O_WRONLY|syscall.O_NONBLOCK, 0)
		if err == nil {
			t.Cleanup(func() { writer.Close() })
		}
		return err
	})
	a.process().signal(syscall.SIGTERM)
	if code := a.process().wait(); code != 1 || !strings.Contains(a.log(), "still blocked") {
		t.Errorf("exit %d: %s", code, a.log())
	}
}

func TestClientsCannotTakeTheDescriptorsOfPeers(t *testing.T) {
	t.Parallel()
	_, a, b, _ := newTrio(t)
	a.startAfter("ulimit -n 128", nil)
	a.awaitLog("fitted to the system's limits")
	a.awaitLog("serving HTTP")
	var first *bufio.Reader
	for i := range 200 {
		conn, err := net.Dial("tcp", a.http)
		must(t, err)
		defer conn.Close()
		must(t, conn.SetDeadline(time.Now().Add(patience)))
		if i == 0 {
			fmt.Fprint(conn, "GET /v1/messages?from=start HTTP/1.0\r\n\r\n")
			first = bufio.NewReader(conn)
		} else {
			fmt.Fprint(conn, "POST /v1/topics/t HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1\r\n\r\n")
		}
	}

	// With c away, b can broadcast only if a links to it.
	start(b)
	awaitLinked(b)
	b.mustPost("through a")
	for line := ""; !strings.Contains(line, "through a"); {
		var err error
		line, err = first.ReadString('\n')
		must(t, err)
	}
	if strings.Contains(a.log(), "too many open files") {
		t.Error("a ran out of descriptors")
	}

	tooFew := newSingle(t)
	tooFew.startAfter("ulimit -n 32", nil)
	if code := tooFew.process().wait(); code != 1 || !strings.Contains(tooFew.log(), "ulimit -n") {
		t.Errorf("with 32 files: exit %d: %s", code, tooFew.log())
	}
}

func TestMemoryStoreKeepsWithinALimitOnMemory(t *testing.T) {
	if racing() {
		t.Skip("the race detector has memory of its own")
	}
	t.Parallel()
	const limit = 256 // MiB
	a := newSingle(t, "--store=memory")
	a.startAfter(fmt.Sprint("export GOMAXPROCS=2; ulimit -d ", limit<<10), nil) // the stacks of threads count too
	a.awaitReadyz()
	payload := strings.Repeat("x", mebibyte)
	for range limit + 16 {
		a.mustPost(payload)
	}
	a.awaitLog("leaves the memory store room to retain")
}

func TestLargeBatchesStayWithinTheMemoryPromised(t *testing.T) {
	if racing() {
		t.Skip("the race detector has memory of its own")
	}
	t.Parallel()
	const clients, rounds, promised = 6, 4, 128 * mebibyte
	_, a, b, c := newTrio(t, "--retain=64MiB")
	for _, m := range []*member{a, b, c} {
		m.startAfter("true", nil)
		m.awaitLog("serving HTTP")
	}
	awaitLinked(a, b, c)
	batch := strings.Repeat(`{"topic":"t","data":"`+strings.Repeat("x", 1000)+"\"}\n", 8000)
	var posting sync.WaitGroup
	for range clients {
		posting.Go(func() {
			for range rounds {
				resp, err := http.Post(a.url()+"/v1/batch?timeout=2m", "", strings.NewReader(batch))
				if err != nil || resp.Body.Close() != nil || resp.StatusCode != http.StatusOK {
					t.Errorf("got %v, %v", resp, err)
				}
			}
		})
	}
	done := make(chan struct{})
	go func() { posting.Wait(); close(done) }()
	var peak int64
	for sampling := true; sampling; {
		select {
		case <-done:
			sampling = false
		case <-time.After(10 * time.Millisecond):
		}
		peak = max(peak, a.footprint().memory)
	}
	if t.Logf("peak: %d MiB", peak>>20); peak > promised {
		t.Error("that is more than the manual promises")
	}
}
