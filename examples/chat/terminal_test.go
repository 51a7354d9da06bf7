package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// terminal is the chat in a tmux server of its own.
type terminal struct {
	t      *testing.T
	socket string
}

func openTerminal(t *testing.T, args ...string) *terminal {
	t.Helper()
	if _, err := exec.LookPath("tmux"); err != nil {
		t.Skip("needs tmux")
	}
	dir, err := os.MkdirTemp("", "tmux") // a socket's path must be short
	if err != nil {
		t.Fatal(err)
	}
	term := &terminal{t: t, socket: filepath.Join(dir, "s")}
	t.Cleanup(func() {
		term.kill()
		_ = os.RemoveAll(dir)
	})
	term.tmux(append([]string{"new-session", "-d", "-x", "150", "-y", "40", "env", asChat + "=1", os.Args[0]}, args...)...)
	eventually(t, "ctrl+c quit", term.screen)
	return term
}

func (term *terminal) command(args ...string) *exec.Cmd {
	return exec.Command("tmux", append([]string{"-u", "-f", os.DevNull, "-S", term.socket}, args...)...)
}

func (term *terminal) tmux(args ...string) string {
	term.t.Helper()
	out, err := term.command(args...).CombinedOutput()
	if err != nil {
		term.t.Fatalf("tmux %v: %v: %s", args, err, out)
	}
	return string(out)
}

func (term *terminal) screen() string { return term.tmux("capture-pane", "-p") }

func (term *terminal) press(keys ...string) { term.tmux(append([]string{"send-keys"}, keys...)...) }

func (term *terminal) say(text string) { term.press("-l", text+"\r") }

// kill sends SIGKILL to the chat, and waits for tmux to end with it.
func (term *terminal) kill() {
	out, _ := term.command("display-message", "-p", "#{pane_pid}").Output()
	if pid, err := strconv.Atoi(strings.TrimSpace(string(out))); err == nil {
		if process, err := os.FindProcess(pid); err == nil {
			_ = process.Kill()
		}
	}
	term.awaitExit()
}

func (term *terminal) awaitExit() {
	eventually(term.t, "false", func() string { return strconv.FormatBool(term.command("has-session").Run() == nil) })
}

func TestThreeTerminals(t *testing.T) {
	flags := groupFlags(t)
	alice, bob, carol := openTerminal(t, flags("alice")...), openTerminal(t, flags("bob")...), openTerminal(t, flags("carol")...)
	before := converse(t, carol, alice, 1, 1)
	eventually(t, "question 1? "+deliveredMark, carol.screen)
	eventually(t, `"alice"`, func() string {
		seen, _ := os.ReadFile(filepath.Join(flags("carol")[7], "seen.json"))
		return string(seen)
	})
	carol.kill()
	eventually(t, "○ carol", alice.screen)
	away := converse(t, bob, alice, 2, 5)
	bob.say("/join ops")
	bob.say("elsewhere")
	eventually(t, "#ops (1)", alice.screen)

	carol = openTerminal(t, flags("carol")...)
	screen := eventually(t, "#ops (1)", carol.screen)
	eventually(t, "answer 5.", carol.screen)
	expectOnceInOrder(t, carol.screen(), slices.Concat(before, []string{"while you were away"}, away))
	if strings.Contains(screen, "elsewhere") {
		t.Errorf("a line shows in the wrong room:\n%s", screen)
	}
	carol.press("C-n")
	eventually(t, "bob elsewhere", carol.screen)
}

func TestDemoInATerminal(t *testing.T) {
	demo := openTerminal(t, "--data", t.TempDir(), "--nick", "\x1b[2J")
	demo.press("Tab", "C-x", "Tab", "C-x", "Tab")
	eventually(t, "Cut off from the group", demo.screen)
	demo.say("hello")
	eventually(t, `alice (\x1b[2J) hello `+pendingMark, demo.screen)
	demo.press("Tab", "C-x")
	eventually(t, "hello "+deliveredMark, demo.screen)
	demo.press("C-c")
	demo.awaitExit()
}
