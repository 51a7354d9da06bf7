package main

import (
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/urbcast/urbcast/actors"
)

// connectGrace is how long a member may take to find the others before it is said to be cut off.
const connectGrace = 3 * time.Second

type reach uint8

const (
	connecting reach = iota
	connected
	cutOff
)

type person struct {
	name    string
	online  bool
	problem string // why there is no link, if the peer knows
}

// roster is who is there at one moment.
type roster struct {
	people []person
	reach  reach
	reason string // why lines cannot be sent
}

func (r roster) String() string {
	var parts []string
	for _, p := range r.people {
		switch {
		case p.online:
			parts = append(parts, p.name+" is online")
		case p.problem != "":
			parts = append(parts, p.name+" is away ("+p.problem+")")
		default:
			parts = append(parts, p.name+" is away")
		}
	}
	return strings.Join(parts, ", ")
}

// presence turns a peer's status into a roster, and its changes into words.
type presence struct {
	mu      sync.Mutex
	now     roster
	started time.Time
	back    time.Time // the start, or the end of the last time cut off
}

func newPresence(status actors.Status) *presence {
	now := time.Now()
	return &presence{now: roster{people: people(status)}, started: now, back: now}
}

func people(status actors.Status) []person {
	var all []person
	for _, m := range status.Members {
		all = append(all, person{name: m.Name, online: m.Self || m.Linked, problem: harmless(m.Problem)})
	}
	return all
}

func (p *presence) roster() roster {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.now
}

// wasAway reports whether a line that arrives now, said at that time, was missed.
func (p *presence) wasAway(said time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.now.reach == cutOff || said.Before(p.back)
}

func (p *presence) update(status actors.Status, now time.Time) (notices []string, changed bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	old, next := p.now, roster{people: people(status), reach: cutOff, reason: harmless(status.Reason)}
	settling := now.Sub(p.started) < connectGrace
	switch {
	case status.Ready:
		next.reach = connected
	case old.reach == connecting && settling:
		next.reach = connecting
	}
	p.now = next

	for i, who := range next.people {
		switch {
		case i >= len(old.people) || who.online == old.people[i].online:
		case !who.online:
			notices = append(notices, who.name+" is away")
		case !settling: // those found at the start were there already
			notices = append(notices, who.name+" is online")
		}
	}
	switch {
	case next.reach == old.reach:
	case next.reach == cutOff:
		notices = append(notices, "cut off: "+next.reason)
	case old.reach == cutOff:
		p.back = now
		notices = append(notices, "connected again")
	}
	return notices, next.reach != old.reach || next.reason != old.reason || !slices.Equal(next.people, old.people)
}
