//go:build linux

package e2e

import (
	"bytes"
	"fmt"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/remote"
)

func TestMapIsLinearizableThroughKillsAndFreezes(t *testing.T) {
	t.Parallel()
	_, a, b, c := startTrio(t)
	h := startKeyClients(t, goClient, 2, a, b, c)
	h.awaitServed(30, a, b, c)
	kill(a)
	h.awaitServed(30, b, c)
	start(a)
	h.awaitServed(30, a, b, c)
	freeze(b)
	h.awaitServed(30, a, c)
	b.process().signal(syscall.SIGCONT)
	h.awaitServed(30, a, b, c)
	kill(a, b, c)
	start(a, b, c)
	h.awaitServed(30, a, b, c)
	h.mustBeLinearizable()
}

// ledger is what the map must hold.
type ledger struct {
	t    *testing.T
	want map[string]string
}

func (l *ledger) put(m *member, key, value string) {
	l.t.Helper()
	must(l.t, m.replicatedMap(remote.Config{}).Put(l.t.Context(), key, []byte(value)))
	l.want[key] = value
}

func (l *ledger) remove(m *member, key string) {
	l.t.Helper()
	must(l.t, m.replicatedMap(remote.Config{}).Delete(l.t.Context(), key))
	delete(l.want, key)
}

func (l *ledger) expect(members ...*member) {
	l.t.Helper()
	for _, m := range members {
		s := m.await("is ready", func(s actors.Status) bool { return s.Ready })
		entries, err := m.replicatedMap(remote.Config{}).List(l.t.Context(), "")
		must(l.t, err)
		got := map[string]string{}
		for _, e := range entries {
			got[e.Key] = string(e.Value)
		}
		if !maps.Equal(got, l.want) || s.States[0].Gaps > 0 {
			l.t.Fatalf("%s has %v, want %v: %+v", m.name, slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(l.want)), s.States)
		}
	}
}

// drown broadcasts so many MiB on another topic.
func drown(m *member, mebibytes int) {
	m.t.Helper()
	noise := string(bytes.Repeat([]byte{'n'}, 256<<10))
	for range 4 * mebibytes {
		if code, reply := m.request(http.MethodPost, "/v1/topics/noise?timeout=1m", noise); code != http.StatusOK {
			m.t.Fatal(code, reply)
		}
	}
}

func TestMapOutlivesHistoryDisksAndMembers(t *testing.T) {
	t.Parallel()
	cl, a, b, c := newTrio(t, "--retain", "2MiB")
	// No subscriber is needed, and each would copy all the noise.
	for _, m := range cl.members {
		m.live = new(subscriber)
	}
	start(a, b, c)
	awaitLinked(a, b, c)
	l := &ledger{t, map[string]string{}}
	for i := range 12 { // more than one commit of a save holds
		l.put(a, fmt.Sprint("large/", i), strings.Repeat(fmt.Sprint(i%10), 800<<10))
	}
	l.put(b, "deleted", "soon")
	l.expect(c)

	kill(c)
	l.remove(a, "deleted")
	l.put(b, "absence", "kept")
	drown(a, 20)
	start(c)
	l.expect(c)

	for _, m := range []*member{a, b, c} {
		kill(m)
		must(t, os.RemoveAll(m.dir))
		start(m)
		// It dies as it takes the state or, once it has, as it saves that.
		m.await("is at work on its state", func(s actors.Status) bool {
			return s.Ready || s.States[0].Transfers > 0 || m == a && strings.Contains(s.Reason, "being taken")
		})
		kill(m)
		start(m)
		l.expect(m)
		l.put(m, "wiped/"+m.name, "kept")
	}

	drown(b, 3)
	l.put(c, "last", "kept")
	kill(a, b, c)
	start(a, b, c)
	l.expect(a, b, c)

	current := []*member{a, b, c}
	for _, name := range []string{"d", "e", "f"} {
		awaitChangeSafe(current...)
		leaving, joining := current[0], cl.add(name)
		larger := append(slices.Clone(current), joining)
		joining.live = new(subscriber)
		joining.list(larger...)
		start(joining)
		relist(larger, current...)
		awaitChangeSafe(larger...)
		l.expect(joining)
		current = larger[1:]
		relist(current, current...)
		awaitChangeSafe(current...)
		kill(leaving)
		l.remove(joining, "wiped/"+leaving.name)
	}
	l.expect(current...)
}
