package search

import (
	"fmt"

	"github.com/urbcast/urbcast/storage/memory"
)

func (m meeting) String() string {
	text := m.group.String() + " meet"
	if m.origins != 0 {
		text += fmt.Sprintf(", and %v broadcasts", m.origins)
	}
	if m.crashAfter > 0 {
		text += fmt.Sprintf("; they crash after commit %d", m.crashAfter)
	}
	return text
}

type label string

func (l label) String() string { return string(l) }

// meetings visits the end of a meeting, and a crash after each of its commits.
func (c *cluster) meetings(before string, m meeting, visit func(fmt.Stringer, *cluster)) {
	for m.crashAfter = 1; ; m.crashAfter++ {
		to := c.fork(m.group)
		crashed := to.meet(m)
		if to.ended = nil; !crashed {
			m.crashAfter = 0
		}
		if visit(label(before+m.String()), to); !crashed {
			return
		}
	}
}

// relist returns the cluster after some members have been restarted with a list.
func (c *cluster) relist(group, list set) *cluster {
	to := c.fork(group)
	for i := range group.each() {
		to.restart(i, list)
	}
	return to
}

// maxMessages bounds the broadcasts of a way. One more is made by the check.
const maxMessages = 4

// epochs is three members, of which a broadcasts. It begins with one message everywhere.
func epochs(trusted bool) space[*cluster, string] {
	const a = set(1)
	start := newCluster(3, trusted)
	start.meet(meeting{group: start.all(), origins: a})
	backUp := start.members[0]
	steps := func(c *cluster, visit func(fmt.Stringer, *cluster)) {
		for group := set(1); group <= c.all(); group++ {
			if group.size() > 1 {
				c.meetings("", meeting{group: group}, visit)
			}
			if group&a != 0 && (group != a || trusted) && len(c.sent) < maxMessages {
				c.meetings("", meeting{group: group, origins: a}, visit)
			}
		}
		for i := range c.members {
			visit(label(only(i).String()+" restarts"), c.relist(only(i), c.given(i)))
			if !c.lostDisk {
				visit(label(only(i).String()+" loses its disk"), c.replaceDisk(i, memory.New()))
			}
			if rest := c.all() &^ only(i); i > 0 && c.given(0) == c.all() {
				visit(label(fmt.Sprintf("%v restart without %v", rest, only(i))), c.relist(rest, rest))
			}
		}
		if !c.lostDisk {
			visit(label("{a} gets back its disk of the start"), c.replaceDisk(0, backUp.clone().store))
		}
	}
	return space[*cluster, string]{start, (*cluster).key, steps, (*cluster).checkHealed}
}

func (c *cluster) replaceDisk(i int, store *memory.Store) *cluster {
	to := c.fork(only(i))
	to.members[i].store, to.lostDisk = store, true
	to.restart(i, c.given(i))
	return to
}

// halves is four members whose operators, in any groups, each remove one that they cannot reach.
func halves() space[*cluster, string] {
	start := newCluster(4, false)
	start.meet(meeting{group: start.all(), origins: 1})
	steps := func(c *cluster, visit func(fmt.Stringer, *cluster)) {
		for group := set(1); group <= c.all(); group++ {
			if group.size() < 2 {
				continue
			}
			c.meetings("", meeting{group: group}, visit)
			for absent := range (c.all() &^ group).each() {
				list := c.all() &^ only(absent)
				c.relist(group, list).meetings(fmt.Sprintf("restarted with the list %v, ", list), meeting{group: group}, visit)
			}
		}
	}
	return space[*cluster, string]{start, (*cluster).key, steps, func(c *cluster) error {
		for group := set(1); group < only(len(c.members)-1); group++ {
			// The smaller group seldom can, and then the other need not be tried.
			small, large := group, c.all()&^group
			if small.size() > large.size() {
				small, large = large, small
			}
			if c.canAcknowledge(small) && c.canAcknowledge(large) {
				return fmt.Errorf("one cluster: both %v and %v acknowledge", small, large)
			}
		}
		return c.checkHealed()
	}}
}

// canAcknowledge has every member of a group try to broadcast, on a copy.
func (c *cluster) canAcknowledge(group set) bool {
	trial := c.fork(group)
	trial.readers, trial.broken = nil, nil
	trial.meet(meeting{group: group, origins: group})
	return trial.acknowledged != c.acknowledged
}
