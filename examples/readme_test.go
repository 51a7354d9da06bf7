//go:build unix

package examples

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/urbcast/urbcast/internal/freeport"
)

// embeddingBlocks returns the code blocks of the README's section on embedding.
func embeddingBlocks(t *testing.T) (setup, schema, program, build, members string) {
	t.Helper()
	readme, err := os.ReadFile("../README.md")
	check(t, err)
	_, section, _ := strings.Cut(string(readme), "## Embed it in a Go program\n")
	section, _, _ = strings.Cut(section, "\n## ")
	var languages, blocks []string
	for _, match := range regexp.MustCompile("(?s)```(\\w+)\n(.*?)```").FindAllStringSubmatch(section, -1) {
		languages, blocks = append(languages, match[1]), append(blocks, match[2])
	}
	if got := strings.Join(languages, " "); got != "sh proto go sh sh" {
		t.Fatalf("the section's code blocks are %q: teach this test the new steps", got)
	}
	return blocks[0], blocks[1], blocks[2], blocks[3], blocks[4]
}

func TestReadmeCounterAgreesOnThreeMembers(t *testing.T) {
	t.Parallel()
	_, _, _, _, members := embeddingBlocks(t)

	// The one liberty: the README's ports may be taken.
	addrs, err := freeport.Addrs(3)
	check(t, err)
	dir := buildCounter(t, strings.NewReplacer("127.0.0.1:7001", addrs[0], "127.0.0.1:7002", addrs[1], "127.0.0.1:7003", addrs[2]), nil)

	commands := strings.Split(strings.TrimSpace(members), "\n")
	if len(commands) != 3 {
		t.Fatalf("the README runs %q", commands)
	}
	var running []*counter
	for _, command := range commands {
		running = append(running, startCounter(t, dir, command))
	}
	for _, c := range running {
		c.expectTotal(t, 3)
	}
	running[1].kill()
	running[1] = startCounter(t, dir, commands[1])
	for _, c := range running {
		c.expectTotal(t, 4)
	}
}

// buildCounter follows the README's steps, with some changes to the program and perhaps a second file.
func buildCounter(t *testing.T, changes *strings.Replacer, second []byte) (dir string) {
	t.Helper()
	setup, schema, program, build, _ := embeddingBlocks(t)
	home, env := t.TempDir(), outsideEnv(t)
	linkCheckout(t, filepath.Join(home, "urbcast"))
	shell(t, home, env, setup)
	dir = filepath.Join(home, "counter")
	check(t, os.WriteFile(filepath.Join(dir, "counter.proto"), []byte(schema), 0o666))
	check(t, os.WriteFile(filepath.Join(dir, "main.go"), []byte(changes.Replace(program)), 0o666))
	if second != nil {
		check(t, os.WriteFile(filepath.Join(dir, "second.go"), second, 0o666))
	}
	shell(t, dir, env, build)
	return dir
}

// linkCheckout stands in for a clone, and has uncommitted changes too. The
// directory itself is real, so that ".." in it means what it would in a clone.
func linkCheckout(t *testing.T, dir string) {
	t.Helper()
	check(t, os.Mkdir(dir, 0o777))
	entries, err := os.ReadDir("..")
	check(t, err)
	for _, entry := range entries {
		target, err := filepath.Abs(filepath.Join("..", entry.Name()))
		check(t, err)
		check(t, os.Symlink(target, filepath.Join(dir, entry.Name())))
	}
}

type counter struct {
	cmd *exec.Cmd
	log string
}

func startCounter(t *testing.T, dir, command string) *counter {
	t.Helper()
	log, err := os.CreateTemp(dir, "*.log")
	check(t, err)
	defer log.Close()
	c := &counter{cmd: exec.Command("sh", "-c", "exec "+command), log: log.Name()}
	c.cmd.Dir, c.cmd.Stdout, c.cmd.Stderr = dir, log, log
	check(t, c.cmd.Start())
	t.Cleanup(c.kill)
	return c
}

func (c *counter) kill() {
	_ = c.cmd.Process.Kill()
	_ = c.cmd.Wait()
}

// expectTotal waits for a line with the total, and demands that it is the last.
func (c *counter) expectTotal(t *testing.T, total int) {
	t.Helper()
	var text string
	line := fmt.Sprintf("total %d\n", total)
	for deadline := time.Now().Add(time.Minute); !strings.Contains(text, line) && time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		data, err := os.ReadFile(c.log)
		check(t, err)
		text = string(data)
	}
	if !strings.HasSuffix(text, line) {
		t.Fatalf("%v does not end at total %d:\n%s", c.cmd.Args[2], total, text)
	}
}
