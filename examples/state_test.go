//go:build unix

package examples

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/urbcast/urbcast/internal/freeport"
)

// Each start that gets ready adds 1 to the total. The map has more than one commit of a save holds.
func TestReadmeCounterAndTheMapOutliveEveryFault(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	f.start("abc")
	for _, key := range "ABCDEFGHIJKLMNO" {
		f.put("a", string(key))
	}

	t.Log("an absence")
	f.kill("c")
	f.delete("a", "A")
	f.kill("b")
	f.start("b")
	f.drown("ab")
	f.start("c")

	t.Log("each disk wiped, and kills in a transfer")
	for i, moment := range []string{"counter/transfer", "map/transfer", ""} {
		name := f.list[i : i+1]
		f.kill(name)
		check(t, os.RemoveAll(filepath.Join(f.dir, "data-"+name)))
		if moment != "" {
			f.launch(name, moment)
			f.diesAt(name, moment)
		}
		f.start(name)
	}

	t.Log("kills in a save, and of all")
	f.expect("a", "die map/save", "<nil>")
	f.delete("c", "B")
	f.put("c", "P")
	f.diesAt("a", "map/save")
	f.start("a")
	f.expect("b", "die counter/save", "<nil>")
	f.expect("c", "add", "<nil>")
	f.total++
	f.diesAt("b", "counter/save")
	f.kill("ac")
	f.start("abc")

	t.Log("every member replaced")
	f.await(f.list, "settled", "3 true")
	for _, joining := range strings.Split("def", "") {
		old := f.list
		f.list += joining
		f.launch(joining, "")
		f.total++
		f.relist(old)
		f.verify(f.list)
		f.list = f.list[1:]
		f.relist(f.list)
		f.kill(old[:1])
	}
	f.verify("def")
}

// fleet runs the README's counter with testdata/faults.go. A string of names has one letter for each.
type fleet struct {
	*testing.T
	dir     string
	addrs   []string
	running map[string]*member
	// list is the members, and total and keys what each must have.
	list, keys string
	total      int
}

type member struct {
	cmd     *exec.Cmd
	orders  io.Writer
	replies *os.File
	lines   *bufio.Reader
	log     strings.Builder
}

func newFleet(t *testing.T) *fleet {
	faults, err := os.ReadFile("testdata/faults.go")
	check(t, err)
	dir := buildCounter(t, strings.NewReplacer("actors.Start(", "startWithFaults(", "SpawnCounter(", "spawnWithFaults("), faults)
	addrs, err := freeport.Addrs(6)
	check(t, err)
	return &fleet{T: t, dir: dir, addrs: addrs, running: map[string]*member{}, list: "abc"}
}

func (f *fleet) members() (list string) {
	for _, name := range f.list {
		list += fmt.Sprintf("%c=%s,", name, f.addrs[name-'a'])
	}
	return list
}

func (f *fleet) launch(name, moment string) {
	replies, out, err := os.Pipe()
	check(f.T, err)
	defer out.Close()
	m := &member{cmd: exec.Command("./counter", name), replies: replies, lines: bufio.NewReader(replies)}
	m.cmd.Dir, m.cmd.Env, m.cmd.Stdout, m.cmd.Stderr = f.dir, append(os.Environ(), "MEMBERS="+f.members(), "MOMENT="+moment), out, &m.log
	m.orders, err = m.cmd.StdinPipe()
	check(f.T, err)
	check(f.T, m.cmd.Start())
	f.running[name] = m
	f.Cleanup(m.kill)
}

func (m *member) kill() {
	_ = m.cmd.Process.Kill()
	_ = m.cmd.Wait()
	_ = m.replies.Close()
}

func (f *fleet) kill(names string) {
	for _, name := range names {
		f.running[string(name)].kill()
	}
}

func (f *fleet) start(names string) {
	f.Helper()
	for _, name := range names {
		f.launch(string(name), "")
		f.total++
	}
	f.verify(names)
}

func (f *fleet) verify(names string) {
	f.Helper()
	f.await(names, "state", fmt.Sprintf("total %d, keys %s, gaps 0", f.total, f.keys))
}

func (f *fleet) put(name, key string) {
	f.expect(name, "put "+key, "<nil>")
	f.keys += key
}

func (f *fleet) delete(name, key string) {
	f.expect(name, "delete "+key, "<nil>")
	f.keys = strings.Replace(f.keys, key, "", 1)
}

// drown broadcasts ten times the history.
func (f *fleet) drown(names string) {
	f.expect(names[:1], "noise", "<nil>")
	f.await(names, "trimmed", "true")
}

func (f *fleet) relist(names string) {
	f.Helper()
	for _, name := range names {
		f.expect(string(name), "members "+f.members(), "<nil>")
	}
	f.await(f.list, "settled", fmt.Sprint(len(f.list), true))
}

func (f *fleet) diesAt(name, moment string) {
	f.Helper()
	if got := f.read(name); got != "killed at "+moment {
		f.Fatalf("%s says %q", name, got)
	}
	f.kill(name)
}

func (f *fleet) read(name string) string {
	f.Helper()
	m := f.running[name]
	check(f.T, m.replies.SetReadDeadline(time.Now().Add(time.Minute)))
	line, err := m.lines.ReadString('\n')
	if err != nil {
		m.kill()
		f.Fatalf("%s: %v\n%s", name, err, &m.log)
	}
	return strings.TrimSpace(line)
}

func (f *fleet) ask(name, order string) string {
	f.Helper()
	_, _ = fmt.Fprintln(f.running[name].orders, order) // read reports a member that has died
	return f.read(name)
}

func (f *fleet) expect(name, order, want string) {
	f.Helper()
	if got := f.ask(name, order); got != want {
		f.Fatalf("%s answers %q with %q, want %q", name, order, got, want)
	}
}

func (f *fleet) await(names, order, want string) {
	f.Helper()
	deadline := time.Now().Add(time.Minute)
	for _, name := range strings.Split(names, "") {
		for f.ask(name, order) != want {
			if time.Sleep(20 * time.Millisecond); time.Now().After(deadline) {
				f.expect(name, order, want)
			}
		}
	}
}
