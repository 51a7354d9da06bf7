//go:build linux

package e2e

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/urbcast/urbcast/internal/freeport"
	"github.com/urbcast/urbcast/internal/promises"
)

// cluster makes members, and records all that their clients send and see.
type cluster struct {
	host
	dir         string
	flags       []string
	members     []*member
	subscribers []*subscriber
	// readings are those that have ended.
	readings []promises.Reading
	// trims says that retention is expected to drop the start of the history.
	trims     bool
	forgetful []string
	// hub is the network namespace between the members, if they have their own.
	hub string

	mu           sync.Mutex
	publications []*promises.Publication
	lines        int
}

// newCluster returns a cluster with no members yet. Each gets the flags.
func newCluster(t *testing.T, flags ...string) *cluster {
	t.Helper()
	must(t, dependOnProduct())
	c := &cluster{host: host{t: t}, dir: t.TempDir(), flags: flags}
	t.Cleanup(func() {
		if t.Failed() {
			c.showLogs()
		}
	})
	return c
}

// newTrio returns the members a, b and c, which list each other and do not run yet.
func newTrio(t *testing.T, flags ...string) (_ *cluster, a, b, c *member) {
	t.Helper()
	cl := newCluster(t, flags...)
	a, b, c = cl.add("a"), cl.add("b"), cl.add("c")
	cl.listAll()
	return cl, a, b, c
}

// startTrio returns three members that are ready.
func startTrio(t *testing.T, flags ...string) (_ *cluster, a, b, c *member) {
	t.Helper()
	cl, a, b, c := newTrio(t, flags...)
	start(a, b, c)
	awaitLinked(a, b, c)
	return cl, a, b, c
}

func freeAddr(t *testing.T) string {
	t.Helper()
	addrs, err := freeport.Addrs(1)
	must(t, err)
	return addrs[0]
}

func (c *cluster) add(name string) *member {
	m := &member{
		host: c.host, c: c, name: name, dir: filepath.Join(c.dir, name),
		addr: freeAddr(c.t), http: freeAddr(c.t), flags: slices.Clone(c.flags),
	}
	c.members = append(c.members, m)
	return m
}

func (c *cluster) listAll() {
	for _, m := range c.members {
		m.list(c.members...)
	}
}

// newKey returns the line that "urbnode keygen" prints.
func newKey(t *testing.T) string { return host{t: t}.output("keygen") }

func keyFile(t *testing.T, keys ...string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "keys")
	must(t, os.WriteFile(path, []byte(strings.Join(keys, "")), 0o600))
	return path
}

func (c *cluster) showLogs() {
	const lastRuns, lastLines = 3, 60
	show := func(title string, p *process) {
		lines := slices.Collect(strings.Lines(p.stderr.String()))
		c.t.Logf("%s:\n%s", title, strings.Join(lines[max(len(lines)-lastLines, 0):], ""))
	}
	for _, m := range c.members {
		for i := max(len(m.runs)-lastRuns, 0); i < len(m.runs); i++ {
			show(fmt.Sprintf("log of %s, run %d", m.name, i+1), m.runs[i])
		}
	}
	for _, s := range c.subscribers {
		show(s.name, s.process)
	}
}

// positions says how far something has come in each stream.
type positions map[promises.Stream]uint64

// atRest returns what the members have delivered, if each has delivered all
// that any of them holds.
func atRest(members []*member) (positions, error) {
	held, delivered := positions{}, map[string]positions{}
	for _, m := range members {
		delivered[m.name] = positions{}
		for _, s := range m.status().Streams {
			stream := promises.Stream{Origin: s.Origin, Epoch: s.Epoch}
			if delivered[m.name][stream] = s.Delivered; s.Held > s.Floor {
				held[stream] = max(held[stream], s.Held)
			}
		}
	}
	for stream, seq := range held {
		for name, at := range delivered {
			if at[stream] != seq {
				return nil, fmt.Errorf("%s has delivered %v up to %d of %d", name, stream, at[stream], seq)
			}
		}
	}
	return held, nil
}

// judge waits for the survivors to come to rest, reads each from the start,
// and checks the whole history. All publishers must have ended.
func (c *cluster) judge(survivors ...*member) {
	c.t.Helper()
	h := promises.History{Forgetful: c.forgetful}
	for _, p := range c.publications {
		h.Publications = append(h.Publications, *p)
	}
	await(c.t, "the members come to rest", func() error {
		before, err := atRest(survivors)
		if err != nil {
			return err
		}
		h.Readings = slices.Clone(c.readings)
		for _, s := range c.subscribers {
			complete := slices.Contains(survivors, s.home)
			if complete {
				s.awaitPositions(before)
			}
			h.Readings = append(h.Readings, s.reading(complete))
		}
		for _, m := range survivors {
			h.Readings = append(h.Readings, m.replay())
		}
		// A message whose outcome was unknown may have arrived meanwhile.
		if after, err := atRest(survivors); !maps.Equal(before, after) {
			return fmt.Errorf("they went from %v to %v: %w", before, after, err)
		}
		return nil
	})
	if !slices.ContainsFunc(h.Publications, func(p promises.Publication) bool { return p.Acknowledged > 0 }) {
		c.t.Fatal("nothing was acknowledged, so there is nothing to judge")
	}
	if violations := promises.Check(h); violations != nil {
		for _, v := range violations {
			c.t.Error(v)
		}
		c.t.FailNow()
	}
}

// fingerprint describes the names, times and contents of a directory's files.
func fingerprint(t *testing.T, dir string) (text string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	must(t, err)
	for _, entry := range entries {
		info, err := entry.Info()
		must(t, err)
		data, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		must(t, err)
		text += fmt.Sprintf("%s %v %d %x\n", entry.Name(), info.Mode(), info.ModTime().UnixNano(), sha256.Sum256(data))
	}
	return text
}
