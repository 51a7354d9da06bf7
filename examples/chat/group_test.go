package main

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/actorstest"
)

// asChat makes the test binary be the chat.
const asChat = "CHAT_TEST_RUN_MAIN"

func TestMain(m *testing.M) {
	if os.Getenv(asChat) != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

func eventually(t *testing.T, want string, look func() string) string {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		if got := look(); strings.Contains(got, want) {
			return got
		} else if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %q in:\n%s", want, got)
		}
	}
}

// groupFlags returns the flags of each of three members that share a key.
func groupFlags(t *testing.T) func(name string) []string {
	t.Helper()
	addrs, err := freeAddrs(3)
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	keyFile := filepath.Join(dir, "key")
	if err := os.WriteFile(keyFile, []byte(actors.GenerateKey().Encode()), 0o600); err != nil {
		t.Fatal(err)
	}
	members := fmt.Sprintf("alice=%s,bob=%s,carol=%s", addrs[0], addrs[1], addrs[2])
	return func(name string) []string {
		return []string{"--name", name, "--members", members, "--key-file", keyFile, "--data", filepath.Join(dir, name)}
	}
}

func chatCommand(t *testing.T, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), os.Args[0], args...)
	cmd.Env = append(os.Environ(), asChat+"=1")
	return cmd
}

// process is a member in plain mode.
type process struct {
	cmd   *exec.Cmd
	input io.WriteCloser

	mu     sync.Mutex
	output bytes.Buffer // without the letters of a backlog
}

func startProcess(t *testing.T, args []string) *process {
	t.Helper()
	p := &process{cmd: chatCommand(t, args...)}
	p.cmd.Stdout, p.cmd.Stderr = p, p
	var err error
	if p.input, err = p.cmd.StdinPipe(); err == nil {
		err = p.cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.kill)
	return p
}

func (p *process) Write(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.output.Write(bytes.ReplaceAll(b, []byte("xxxxxxxx"), nil))
	return len(b), nil
}

func (p *process) screen() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

func (p *process) say(text string) { fmt.Fprintln(p.input, text) }

func (p *process) kill() {
	_ = p.cmd.Process.Kill()
	_ = p.cmd.Wait()
}

// user is a member, driven through pipes or through a terminal.
type user interface {
	say(text string)
	screen() string
	kill()
}

// converse has the two take turns at asking, each answering only once it has
// seen the question, and returns what was said.
func converse(t *testing.T, one, other user, first, last int) (said []string) {
	t.Helper()
	for i := first; i <= last; i++ {
		question, answer := fmt.Sprintf("question %d?", i), fmt.Sprintf("answer %d.", i)
		one.say(question)
		eventually(t, question, other.screen)
		other.say(answer)
		eventually(t, answer, one.screen)
		said = append(said, question, answer)
		one, other = other, one
	}
	return said
}

func expectOnceInOrder(t *testing.T, screen string, parts []string) {
	t.Helper()
	rest := screen
	for _, part := range parts {
		_, after, found := strings.Cut(rest, part)
		if !found || strings.Count(screen, part) != 1 {
			t.Fatalf("%q is missing, repeated or out of order in:\n%s", part, screen)
		}
		rest = after
	}
}

func TestKilledMemberShowsWhatItMissedInCausalOrder(t *testing.T) {
	flags := groupFlags(t)
	alice, bob, carol := startProcess(t, flags("alice")), startProcess(t, flags("bob")), startProcess(t, flags("carol"))
	before := converse(t, carol, alice, 1, 2)
	// Presence is sampled, so a visit can be too short to be noticed.
	eventually(t, "carol is online", func() string { alice.say("/who"); return alice.screen() })
	carol.kill()
	eventually(t, "* carol is away", alice.screen)
	// Behind this backlog alice's questions reach carol later than bob's answers.
	for range 1200 {
		alice.say(strings.Repeat("x", maxText))
	}
	away := converse(t, bob, alice, 3, 12)

	carol = startProcess(t, flags("carol"))
	after := converse(t, bob, carol, 13, 14)
	for _, member := range []*process{alice, bob, carol} {
		expectOnceInOrder(t, eventually(t, "answer 14.", member.screen), slices.Concat(before, away, after))
	}
	for line := range strings.Lines(carol.screen()) {
		_, text, _ := strings.Cut(strings.TrimSpace(line), "> ")
		if slices.Contains(away, text) && !strings.Contains(line, "[missed]") {
			t.Errorf("wrong label: %s", line)
		}
	}

	// Alone, a member says so and keeps its line until there is a majority again.
	bob.kill()
	carol.kill()
	eventually(t, "* cut off: ", alice.screen)
	alice.say("anyone there")
	bob = startProcess(t, flags("bob"))
	eventually(t, "<alice> anyone there", bob.screen)
	if err := alice.input.Close(); err != nil {
		t.Fatal(err)
	}
	if err := alice.cmd.Wait(); err != nil {
		t.Errorf("alice ended with %v:\n%s", err, alice.screen())
	}
}

func runChat(t *testing.T, input string, args ...string) (stdout, stderr string, err error) {
	var out, errs strings.Builder
	cmd := chatCommand(t, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(input), &out, &errs
	err = cmd.Run()
	return out.String(), errs.String(), err
}

func TestDemoInAPipe(t *testing.T) {
	dir := t.TempDir()
	input := "/nick \x1b[2Jboss\n/join r\x07\n\x1b]0;title\x07 \u202eevil \xff\n" + strings.Repeat("x", 3*maxText) + "\n/usr/bin\n"
	stdout, stderr, err := runChat(t, input+strings.Repeat("more\n", 3*maxPending), "--data", dir)
	if want := `#r\a <alice (\x1b[2Jboss)> \x1b]0;title\a \u202eevil \xff` + "\n"; !strings.Contains(stdout, want) {
		t.Errorf("the output lacks %q:\n%.300s", want, stdout)
	}
	if err == nil || !strings.Contains(stderr, "line 4 was not sent") || strings.Count(stdout, "\n") != 2+3*maxPending {
		t.Errorf("%v, %d lines, errors:\n%s", err, strings.Count(stdout, "\n"), stderr)
	}
	if again, stderr, err := runChat(t, "", "--data", dir); err != nil || again != stdout {
		t.Errorf("the history after a restart differs (%v, %s):\n%.300s", err, stderr, again)
	}
}

func TestUnsentLinesAreHandedBack(t *testing.T) {
	_, stderr, err := runChat(t, "hello\n", append(groupFlags(t)("alice"), "--timeout", "100ms")...)
	if err == nil || !strings.Contains(stderr, "bob is away") || !strings.Contains(stderr, "not sent: #general hello") {
		t.Errorf("%v:\n%s", err, stderr)
	}
}

func TestBadFlags(t *testing.T) {
	for args, want := range map[string]string{
		"--name a":             "give both --name and --members",
		"--name a --members a": "--members: ",
		"--name a --members a=127.0.0.1:1 --key-file .": "--key-file: ",
		"--room #":   "a room's name",
		"--insecure": "for a real group",
		"hello":      "unexpected argument",
	} {
		if _, stderr, err := runChat(t, "", strings.Fields(args)...); err == nil || !strings.Contains(stderr, want) {
			t.Errorf("chat %s: %v: %s", args, err, stderr)
		}
	}
}

func TestPresenceAddsNothingToTheHistory(t *testing.T) {
	cluster := actorstest.Start(t, 2, func(c *actors.Config) { c.Cluster = clusterName })
	cluster.Stop(0)
	c, err := join(t.Context(), actors.Config{Name: "a", Members: cluster.Members(), Dir: cluster.Dir(0)}, printer{io.Discard, io.Discard})
	if err != nil {
		t.Fatal(err)
	}
	roster := func() string { return c.presence.roster().String() }
	eventually(t, "b is online", roster)
	cluster.Stop(1)
	eventually(t, "b is away", roster)
	if order := c.peer.Status().Order; order != actors.Causal {
		t.Errorf("the chat's order is %v", order)
	}
	if sent := c.peer.Status().Counters.Broadcast; sent > 0 {
		t.Errorf("%d broadcasts, though nobody spoke", sent)
	}
	if err := c.leave(); err != nil {
		t.Error(err)
	}
}
