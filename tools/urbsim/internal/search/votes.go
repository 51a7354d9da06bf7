package search

import (
	"fmt"
	"slices"

	"github.com/urbcast/urbcast/internal/roster"
)

// stance is a roster.State that can be compared.
type stance struct {
	version       uint8
	members, vote set
}

func (s stance) state() roster.State {
	return roster.State{Version: uint64(s.version), Members: s.members.list(), Vote: s.vote.list()}
}

// career is all that one member has stored, the latest first. Equal careers are one value.
type career struct {
	stance
	before *career
}

// careers is a state of the search. Whatever a member has ever said may reach any
// other at any time, so the careers are all there is to the network.
type careers [len(names)]*career

// hearing is what each member last said, as one member has it. The zero stance is silence.
type hearing struct {
	self uint8
	said [len(names)]stance
}

// vote is a step: a member stores a new state.
type vote struct {
	member int
	stance
}

func (v vote) String() string {
	return fmt.Sprintf("%s stores list %d, %v, and the vote %v", names[v.member:v.member+1], v.version, v.members, v.vote)
}

type ballot struct {
	// size counts the founders and one newcomer, whose disk is empty.
	size int
	// last is the version at which the search stops.
	last uint8
	// mayChange has true if the history may allow any successor, and false if it may allow only that the list stays.
	mayChange []bool
	known     map[career]*career
	outcomes  map[hearing][]stance
}

// votes is roster.Next, one stored state at a time.
func votes(founders int, last uint8, mayChange ...bool) space[careers, careers] {
	b := &ballot{founders + 1, last, mayChange, map[career]*career{}, map[hearing][]stance{}}
	var start careers
	for i := range founders {
		start[i] = b.extend(nil, stance{version: 1, members: only(founders) - 1})
	}
	start[founders] = b.extend(nil, stance{})
	return space[careers, careers]{start, func(c careers) careers { return c }, b.steps, b.check}
}

func (b *ballot) extend(before *career, s stance) *career {
	c := career{s, before}
	if b.known[c] == nil {
		b.known[c] = new(c)
	}
	return b.known[c]
}

func (b *ballot) steps(from careers, visit func(fmt.Stringer, careers)) {
	for self := range b.size {
		if from[self].version == b.last {
			continue
		}
		h := hearing{self: uint8(self)}
		h.said[self] = from[self].stance
		var taken []stance
		var hear func(i int)
		hear = func(i int) {
			switch i {
			case b.size:
				for _, s := range b.decide(h) {
					if !slices.Contains(taken, s) {
						taken = append(taken, s)
					}
				}
			case self:
				hear(i + 1)
			default:
				for c := from[i]; c != nil && c.version > 0; c = c.before {
					h.said[i] = c.stance
					hear(i + 1)
				}
				h.said[i] = stance{}
				hear(i + 1)
			}
		}
		hear(0)
		for _, s := range taken {
			to := from
			to[self] = b.extend(from[self], s)
			visit(vote{self, s}, to)
		}
	}
}

// decide returns what a member may store next. Operators may give any list at any
// time, by a restart if need be, so it tries each as the wish of all who are heard.
func (b *ballot) decide(h hearing) []stance {
	outcomes, known := b.outcomes[h]
	if known {
		return outcomes
	}
	self := roster.Voice{Name: names[h.self : h.self+1], State: h.said[h.self].state()}
	var others []roster.Voice
	for i, s := range h.said {
		if i != int(h.self) && s.version > 0 {
			others = append(others, roster.Voice{Name: names[i : i+1], State: s.state()})
		}
	}
	for wish := set(1); wish < only(b.size); wish++ {
		if self.Wish = wish.list(); self.Version == 0 {
			if self.Members = self.Wish; wish == only(int(h.self)) {
				continue // an empty disk that lists only itself founds another cluster
			}
		}
		for i := range others {
			others[i].Wish = self.Wish
		}
		for _, change := range b.mayChange {
			next, ok := roster.Next(self, others, func(l roster.List) bool { return change || l.Equal(self.Members) })
			if s := (stance{uint8(next.Version), setOf(next.Members), setOf(next.Vote)}); ok && !slices.Contains(outcomes, s) {
				outcomes = append(outcomes, s)
			}
		}
	}
	b.outcomes[h] = outcomes
	return outcomes
}

func (b *ballot) check(all careers) error {
	for group := set(1); group < only(b.size-1); group++ {
		if rest := only(b.size) - 1 - group; all.canAcknowledge(group) && all.canAcknowledge(rest) {
			return fmt.Errorf("one cluster: both %v and %v can acknowledge", group, rest)
		}
	}
	lists := make([]set, b.last+1)
	for _, c := range all[:b.size] {
		for ; c != nil && c.version > 0; c = c.before {
			if other := lists[c.version]; other != 0 && other != c.members {
				return fmt.Errorf("one successor: list %d is both %v and %v", c.version, other, c.members)
			}
			lists[c.version] = c.members
		}
	}
	return nil
}

// canAcknowledge reports whether a group has a majority of the list of one of its
// members, not counting those who have stored no list, or a later one.
func (all *careers) canAcknowledge(group set) bool {
	for origin := range group.each() {
		count := 0
		for holder := range (group & all[origin].members).each() {
			if v := all[holder].version; v > 0 && v <= all[origin].version {
				count++
			}
		}
		if 2*count > all[origin].members.size() {
			return true
		}
	}
	return false
}
