//go:build unix

package main

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"flag"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/urbcast/urbcast/cmd/urbnode/internal/devcluster/devclustertest"
	"github.com/urbcast/urbcast/internal/freeport"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // the tests mostly wait, so the number of cores says little
	testscript.Main(m, map[string]func(){"urbnode": main})
}

// TestScripts runs testdata/*.txtar against real processes.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata",
		RequireExplicitExec: true,
		Setup:               setup,
		Deadline:            time.Now().Add(3 * devclustertest.Patience),
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"start": start, "signal": sendSignal, "exits": exits, "await": await,
			"expand": expand, "fill": fill, "damage": damage, "certify": certify, "get": get,
		},
	})
}

// setup gives a script free addresses in $A to $D, and moves the defaults away
// from port 7480, which may be someone's.
func setup(env *testscript.Env) error {
	addrs, err := freeport.Addrs(5)
	if err != nil {
		return err
	}
	for i, name := range []string{"A", "B", "C", "D", "URB_NODE"} {
		env.Setenv(name, addrs[i])
	}
	env.Setenv("URB_HTTP", "127.0.0.1:0")
	env.Setenv("GORACE", "atexit_sleep_ms=0")
	env.Values["processes"] = processes{}
	return nil
}

// processes maps the names given to start.
type processes map[string]*process

type process struct {
	cmd   *exec.Cmd
	ended chan struct{}
}

func running(ts *testscript.TestScript) processes { return ts.Value("processes").(processes) }

// start NAME ARG... runs urbnode in the background, into NAME.out and NAME.err.
func start(ts *testscript.TestScript, _ bool, args []string) {
	cmd := exec.Command("urbnode", args[1:]...)
	cmd.Dir = ts.MkAbs(".")
	for _, name := range []string{"URB_NODE", "URB_HTTP", "URB_TOKEN_FILE", "URB_CA_FILE", "URB_CLUSTER", "GORACE", "GOCOVERDIR", "TMPDIR"} {
		cmd.Env = append(cmd.Env, name+"="+ts.Getenv(name))
	}
	create := func(suffix string) *os.File {
		f, err := os.Create(ts.MkAbs(args[0] + suffix))
		ts.Check(err)
		ts.Defer(func() { f.Close() })
		return f
	}
	cmd.Stdout, cmd.Stderr = create(".out"), create(".err")
	ts.Check(cmd.Start())
	p := &process{cmd, make(chan struct{})}
	go func() {
		_ = cmd.Wait() // exits reads the status
		close(p.ended)
	}()
	running(ts)[args[0]] = p
	ts.Defer(func() {
		_ = cmd.Process.Kill()
		<-p.ended
	})
}

// signal NAME HUP|TERM|KILL
func sendSignal(ts *testscript.TestScript, _ bool, args []string) {
	signals := map[string]os.Signal{"HUP": syscall.SIGHUP, "TERM": syscall.SIGTERM, "KILL": syscall.SIGKILL}
	ts.Check(running(ts)[args[0]].cmd.Process.Signal(signals[args[1]]))
}

// [!] exits NAME waits for the exit status 0, or with ! for another.
func exits(ts *testscript.TestScript, neg bool, args []string) {
	p := running(ts)[args[0]]
	select {
	case <-p.ended:
	case <-time.After(devclustertest.Patience):
		ts.Fatalf("%s still runs:\n%s", args[0], ts.ReadFile(args[0]+".err"))
	}
	if p.cmd.ProcessState.Success() == neg {
		ts.Fatalf("%s: %v:\n%s", args[0], p.cmd.ProcessState, ts.ReadFile(args[0]+".err"))
	}
}

// await FILE PATTERN [VARIABLE] waits for a match, and stores its first group.
// In place of a file, "status" is what that command prints each time.
func await(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[1])
	for deadline := time.Now().Add(devclustertest.Patience); ; time.Sleep(20 * time.Millisecond) {
		file := args[0]
		if file == "status" {
			_ = ts.Exec("urbnode", "status") // the member may not be up yet
			file = "stdout"
		}
		text := ts.ReadFile(file)
		if match := pattern.FindStringSubmatch(text); match != nil {
			if len(args) > 2 {
				ts.Setenv(args[2], match[1])
			}
			return
		}
		if time.Now().After(deadline) {
			ts.Fatalf("no match in:\n%s", text)
		}
	}
}

// expand FROM TO copies a file, with its variables replaced.
func expand(ts *testscript.TestScript, _ bool, args []string) {
	ts.Check(os.WriteFile(ts.MkAbs(args[1]), []byte(os.Expand(ts.ReadFile(args[0]), ts.Getenv)), 0o600))
}

// fill FILE COUNT TEXT writes COUNT copies of TEXT, which has Go's escapes.
func fill(ts *testscript.TestScript, _ bool, args []string) {
	count, err := strconv.Atoi(args[1])
	ts.Check(err)
	text, err := strconv.Unquote(`"` + args[2] + `"`)
	ts.Check(err)
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(strings.Repeat(text, count)), 0o600))
}

// damage DIR TEXT flips a bit wherever a file in DIR holds TEXT.
func damage(ts *testscript.TestScript, _ bool, args []string) {
	files, err := filepath.Glob(filepath.Join(ts.MkAbs(args[0]), "*"))
	ts.Check(err)
	flipped := []byte(args[1])
	flipped[0] ^= 1
	for _, file := range files {
		ts.Check(os.WriteFile(file, bytes.ReplaceAll([]byte(ts.ReadFile(file)), []byte(args[1]), flipped), 0o600))
	}
}

// certify CERT KEY writes a self-signed certificate for 127.0.0.1.
func certify(ts *testscript.TestScript, _ bool, args []string) {
	public, private, err := ed25519.GenerateKey(nil)
	ts.Check(err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	ts.Check(err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	ts.Check(err)
	for i, block := range []*pem.Block{{Type: "CERTIFICATE", Bytes: cert}, {Type: "PRIVATE KEY", Bytes: key}} {
		ts.Check(os.WriteFile(ts.MkAbs(args[i]), pem.EncodeToMemory(block), 0o600))
	}
}

// get URL prints the whole response.
func get(ts *testscript.TestScript, _ bool, args []string) {
	resp, err := http.Get(args[0])
	ts.Check(err)
	defer resp.Body.Close()
	ts.Check(resp.Write(ts.Stdout()))
}
