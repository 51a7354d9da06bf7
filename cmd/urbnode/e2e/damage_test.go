//go:build linux

package e2e

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/cmd/urbnode/e2e/internal/damage"
)

var damages = flag.Int("damages", 24, "how many seeded random damages to try")

// startStocked starts three members and stops one, whose database has branch
// pages, and records both smaller and larger than a page.
func startStocked(t *testing.T) (_ *cluster, stopped *member) {
	t.Helper()
	cl, a, b, c := startTrio(t)
	for range 15 {
		for _, m := range cl.members {
			m.mustPost(cl.longText(1, 900)[0])
		}
	}
	publish(200, a, b, c)
	cl.judge(a, b, c)
	c.stop()
	return cl, c
}

// check runs "urbnode check", which must change nothing.
func (m *member) check() result {
	m.t.Helper()
	before := fingerprint(m.t, m.dir)
	r := m.run("check", m.dir)
	if fingerprint(m.t, m.dir) != before {
		m.t.Errorf("check changed the directory of %s", m.name)
	}
	if r.code != 0 && (r.code != 1 || !strings.Contains(r.stdout, "damage: ")) {
		m.t.Errorf("check fails without naming a damage: %v", r)
	}
	return r
}

// awaitRepair starts a damaged member, once, and demands that it come back with
// all messages, to its subscribers and on its disk. It returns that run's log.
func (c *cluster) awaitRepair(m *member) (log string) {
	c.t.Helper()
	start(m)
	awaitLinked(c.members...)
	for _, origin := range c.members {
		origin.mustPost(c.text(1)[0])
	}
	c.judge(c.members...)
	m.stop()
	if got, want := m.stored(), len(m.live.seen()); got != want {
		c.t.Fatalf("once repaired, %s stores %d of %d messages", m.name, got, want)
	}
	return m.log()
}

// runAndCrash leaves a stopped member with messages of all origins in its journal.
func (c *cluster) runAndCrash(m *member) {
	c.t.Helper()
	start(m)
	awaitLinked(c.members...)
	for _, origin := range c.members {
		origin.mustPost(c.text(1)[0])
	}
	await(c.t, "the members come to rest", func() error {
		_, err := atRest(c.members)
		return err
	})
	kill(m)
}

func TestDamageTable(t *testing.T) {
	t.Parallel()
	for group, kinds := range slices.Collect(slices.Chunk(damage.Table(), 10)) {
		t.Run(fmt.Sprint(group), func(t *testing.T) {
			t.Parallel()
			cl, c := startStocked(t)
			for i, kind := range kinds {
				t.Log(kind.Name)
				if i%2 == 1 {
					cl.runAndCrash(c)
				}
				must(t, kind.Apply(c.dir))
				if r := c.check(); r.code != 1 {
					t.Errorf("check misses %q: %v", kind.Name, r)
				}
				if log := cl.awaitRepair(c); !reportsDamage.MatchString(log) {
					t.Errorf("the log says nothing of %q:\n%s", kind.Name, log)
				}
			}
		})
	}
}

var reportsDamage = regexp.MustCompile(`is damaged|was damaged|repairing damage|repaired the state`)

func TestRandomDamage(t *testing.T) {
	t.Parallel()
	const perCluster = 12
	for first := 0; first < *damages; first += perCluster {
		t.Run(fmt.Sprintf("from seed %d", first), func(t *testing.T) {
			t.Parallel()
			cl, c := startStocked(t)
			for seed := first; seed < min(first+perCluster, *damages); seed++ {
				crashed := seed%3 == 2
				if crashed {
					cl.runAndCrash(c)
				}
				before := c.stored()
				what, err := damage.Random(c.dir, uint64(seed))
				must(t, err)
				found := c.check().code != 0
				t.Logf("seed %d: %s; found by check: %t", seed, what, found)

				// Damage that check passes must have hit bytes that do not matter,
				// or look like a last commit that a crash has cut short.
				torn := crashed && strings.HasPrefix(what, damage.Journal)
				if !found && !torn && c.stored() != before {
					t.Errorf("check passes, but finds %d of %d messages", c.stored(), before)
				}
				if log := cl.awaitRepair(c); !found && !torn && reportsDamage.MatchString(log) {
					t.Errorf("check passed, but the member found damage:\n%s", log)
				}
			}
		})
	}
}

func TestDeletedDirectory(t *testing.T) {
	t.Parallel()
	cl, c := startStocked(t)
	must(t, os.RemoveAll(c.dir))
	if r := c.run("check", c.dir); r.code != 1 {
		t.Errorf("check passes a directory that is gone: %v", r)
	}
	cl.awaitRepair(c)
}

func TestDamageUnderARunningMember(t *testing.T) {
	t.Parallel()
	cl, c := startStocked(t)
	start(c)
	awaitLinked(cl.members...)
	file, err := os.OpenFile(filepath.Join(c.dir, damage.Database), os.O_RDWR, 0)
	must(t, err)
	defer file.Close()
	data, err := io.ReadAll(file)
	must(t, err)

	// The scrub finds these, with no reader's help.
	for _, e := range c.live.seen()[:45] {
		if at := bytes.LastIndex(data, []byte(e.Data)); at >= 0 {
			_, err := file.WriteAt([]byte{'x'}, int64(at))
			must(t, err)
		}
	}
	c.await("fetches records again", func(s actors.Status) bool { return s.Repairs["refetch"] > 0 })
	cl.judge(cl.members...)

	// The member has the file mapped, so its next read is a bus error.
	must(t, file.Truncate(2*int64(os.Getpagesize())))
	c.awaitLog("the database is damaged")
	publish(20, cl.members[0])
	cl.judge(cl.members...)
}

// With no good copy in reach, a subscriber is told of a gap. The message is not
// lost: it is fetched again when its other holder returns.
func TestDamageWithTheOtherHolderAway(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startTrio(t)
	kill(c)
	for _, line := range cl.longText(30, 900) {
		a.mustPost(line)
	}
	b.live.awaitCount(a, 30)
	kill(a)
	b.stop()
	flipInValue := damage.Table()[0]
	must(t, flipInValue.Apply(b.dir))

	c.live.mayGap = true
	start(b, c)
	c.live.awaitCount(a, 29)
	publish(10, b, c)

	start(a)
	for _, m := range []*member{b, c} {
		m.await("fetches the record again", func(s actors.Status) bool { return s.Repairs["refetch"] > 0 })
		await(t, m.name+" has all messages", func() error {
			if events := m.replay().Events; len(events) != 50 || slices.ContainsFunc(events, isGap) {
				return fmt.Errorf("it has %d events, or a gap", len(events))
			}
			return nil
		})
	}
	cl.judge(a, b, c)
}
