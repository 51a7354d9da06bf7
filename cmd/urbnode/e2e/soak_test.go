//go:build linux

package e2e

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/promises"
)

var soakGiB = flag.Float64("soak", 0, "run TestSoak with at least this many `GiB` of messages, 1.25 or more")

const (
	gibibyte = 1 << 30
	// faultSpan is how much is published while a member is killed, stopped or wiped.
	faultSpan = 64 * mebibyte
	// What a member may take on the defaults: the sizing table of docs/operations.md, for three origins.
	mostDisk   = 1286 * mebibyte
	mostMemory = 128*mebibyte + 2*3*actors.DefaultWindowBytes
)

// soak drives three members on the default settings, and watches what they take.
type soak struct {
	*cluster
	clients *soakClients
	// peaks has the most that any member took, for each GiB published.
	peaks []footprint
}

func TestSoak(t *testing.T) {
	if *soakGiB == 0 {
		t.Skip("it takes minutes and 4 GiB of disk: give -soak 10")
	} else if *soakGiB < 1.25 {
		t.Fatal("-soak must be at least 1.25, for the files to pass their first GiB")
	}
	cl, a, b, c := newTrio(t)
	for _, m := range cl.members {
		m.live = &subscriber{} // the soak has its own, which keep no payloads
	}
	start(a, b, c)
	awaitLinked(a, b, c)
	for _, m := range cl.members {
		if retain := m.status().RetainBytes; retain != actors.DefaultRetain {
			t.Fatalf("%s has room to retain only %d MiB", m.dir, retain>>20)
		}
	}

	began, total := time.Now(), int64(*soakGiB*gibibyte)
	s := &soak{cluster: cl, clients: startSoakClients(cl)}
	faults := max(3, int(*soakGiB))
	for i := range faults {
		s.publishUntil(total * int64(i+1) / int64(faults+2))
		s.fault(i%3, cl.members[(i+i/3)%3])
	}
	s.publishUntil(total)
	s.clients.stopPublishing()
	took, published := time.Since(began), s.clients.published.Load()

	h := s.history()
	for _, v := range promises.Check(h) {
		t.Error(v)
	}
	messages := 0
	for _, p := range h.Publications {
		messages += p.Acknowledged
	}
	t.Logf("%d messages, %.2f GiB, in %v (%.0f MiB/s), with %d faults; %d readings of %.2f GiB judged", messages, float64(published)/gibibyte,
		took.Round(time.Second), float64(published)/mebibyte/took.Seconds(), faults, len(h.Readings), float64(s.clients.read.Load())/gibibyte)
	t.Logf("the longest wait for an acknowledgment, from a member that ran throughout: %v", s.clients.slowest.Round(time.Millisecond))
	s.checkFootprints()
	for _, m := range cl.members {
		m.stop()
		if info, err := os.Stat(filepath.Join(m.dir, "urbcast.db")); err != nil || info.Size() <= gibibyte {
			t.Errorf("the file of %s never passed its first GiB: %v", m.name, err)
		}
	}
}

// watch is await, and meanwhile notes what the members take.
func (s *soak) watch(what string, check func() error) {
	s.t.Helper()
	await(s.t, what, func() error {
		if s.t.Failed() {
			s.t.FailNow()
		}
		at := int(s.clients.published.Load() / gibibyte)
		for len(s.peaks) <= at {
			s.peaks = append(s.peaks, footprint{})
		}
		for _, m := range s.members {
			if m.process().running() {
				now := m.footprint()
				if now.memory > mostMemory && now.memory > s.peaks[at].memory {
					s.t.Logf("at %5d MiB, %s takes %d MiB of memory", s.clients.published.Load()>>20, m.name, now.memory>>20)
				}
				s.peaks[at] = footprint{max(s.peaks[at].memory, now.memory), max(s.peaks[at].disk, now.disk)}
			}
		}
		return check()
	})
}

// publishUntil demands progress: some MiB within each spell of patience.
func (s *soak) publishUntil(total int64) {
	s.t.Helper()
	for s.clients.published.Load() < total {
		next := min(s.clients.published.Load()+faultSpan, total)
		s.watch("more is acknowledged", func() error {
			if now := s.clients.published.Load(); now < next {
				return fmt.Errorf("the cluster stalls at %d MiB", now>>20)
			}
			return nil
		})
	}
}

func (s *soak) fault(kind int, m *member) {
	s.t.Helper()
	name, at, clients := []string{"SIGKILL", "SIGSTOP", "wipe"}[kind], s.clients.published.Load(), s.clients.of[m]
	clients.faults.Add(1)
	if name == "SIGSTOP" {
		freeze(m)
	} else {
		kill(m)
	}
	if name == "wipe" {
		must(s.t, os.RemoveAll(m.dir))
	}
	s.publishUntil(s.clients.published.Load() + faultSpan)
	back := time.Now()
	if name == "SIGSTOP" {
		m.process().signal(syscall.SIGCONT)
	} else {
		start(m)
	}
	clients.faults.Add(1)
	acknowledged, seen := clients.acknowledged.Load(), s.clients.published.Load()
	s.watch(m.name+" is back at work", func() error {
		if status := m.status(); !status.Ready || clients.acknowledged.Load() == acknowledged || clients.live.bytes.Load() < seen {
			return fmt.Errorf("its subscriber has %d of %d MiB, and its status is %+v", clients.live.bytes.Load()>>20, seen>>20, status)
		}
		return nil
	})
	s.t.Logf("at %5d MiB, %s of %s: back at work after %v", at>>20, name, m.name, time.Since(back).Round(time.Millisecond))
}

// history waits for the members to come to rest, and reads each once more.
func (s *soak) history() (h promises.History) {
	s.t.Helper()
	s.watch("the members and their subscribers come to rest", func() error {
		held, err := atRest(s.members)
		for _, c := range s.clients.of {
			if err == nil {
				err = c.live.reached(held)
			}
		}
		return err
	})
	s.clients.stopReading()
	for _, p := range s.publications {
		h.Publications = append(h.Publications, *p)
	}
	for _, m := range s.members {
		c, last := s.clients.of[m], &soakReader{}
		must(s.t, s.clients.subscribe(s.t.Context(), m, "from=start&follow=false", last, func() {}))
		if kept := last.bytes.Load(); kept < actors.DefaultRetain*3/4 {
			s.t.Errorf("%s serves only %d MiB of history", m.name, kept>>20)
		}
		if len(c.replays) == 0 {
			s.t.Errorf("nothing was replayed from %s", m.name)
		}
		h.Readings = append(append(h.Readings, c.replays...),
			promises.Reading{Name: "the live subscriber of " + m.name, Events: c.live.events, Complete: true},
			promises.Reading{Name: "the history of " + m.name, Events: last.events, Complete: true, MayGap: true})
	}
	return h
}

// checkFootprints holds every run to the limits, and a long one also to taking
// hardly more in its second half than in its first.
func (s *soak) checkFootprints() {
	var halves [2]footprint
	for i, peak := range s.peaks {
		s.t.Logf("GiB %2d: at most %3d MiB of memory and %4d MiB of disk a member", i+1, peak.memory>>20, peak.disk>>20)
		if peak.memory > mostMemory || peak.disk > mostDisk {
			s.t.Errorf("that is over %d MiB of memory or %d MiB of disk", mostMemory>>20, mostDisk>>20)
		}
		half := &halves[2*i/len(s.peaks)]
		*half = footprint{max(half.memory, peak.memory), max(half.disk, peak.disk)}
	}
	// The file grows in steps of 64 MiB, and the heap with the collector's timing.
	if first, second := halves[0], halves[1]; len(s.peaks) > 4 && (second.disk > first.disk+80*mebibyte || second.memory > first.memory*3/2) {
		s.t.Errorf("the members do not level off: from %+v to %+v", first, second)
	}
}
