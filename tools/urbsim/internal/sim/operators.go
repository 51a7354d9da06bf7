package sim

import (
	"slices"
	"time"

	"github.com/urbcast/urbcast/internal/roster"
)

// maxNames bounds the members that a run ever has, so that a set of them is one word.
const maxNames = 40

// newestList returns the latest list that any disk holds. Under the trusted rule
// none does, and the one operator knows it.
func (w *world) newestList() roster.List {
	var newest roster.State
	for _, m := range w.members {
		if m.store.roster.Supersedes(newest) {
			newest = m.store.roster
		}
	}
	if newest.Version == 0 {
		return w.list
	}
	return newest.Members
}

// changeMembers plays an operator who adds or removes a member. Under the majority
// rule there are many, and careless: each starts from whatever list one member goes
// by, waits for no other change, and tells only some members, by a restart too.
func (f *faults) changeMembers() {
	w, via := f.w, f.anyone()
	w.judge.noteDisturbances()
	w.list = w.newestList()
	if via.node == nil || !w.list.Has(via.name) || !w.plan.Trusted && via.store.roster.Version == 0 {
		return
	}
	list, joiner := f.neighbour(via.inForce())
	if list == nil {
		return
	}
	if w.plan.Trusted {
		if slices.ContainsFunc(w.live(), func(m *member) bool { return !m.list.Equal(w.list) }) || !via.give(list) {
			f.tell(w.list, w.list, 1, false)
			return
		}
		w.list = list
	}
	w.logf("an operator wants %v after %v", list, via.inForce())
	f.tell(list, via.inForce(), pick(w.rng, 0.5, 1, 1), !w.plan.Trusted && w.chance(0.3))
	if joiner != nil {
		joiner.crash()
		if joiner.list = list; joiner.boot > 0 && len(f.victims) == 0 && w.chance(0.3) && !w.newestList().Has(joiner.name) && w.isForgotten(joiner) {
			joiner.replaceDisk(newDisk(joiner))
		}
		if w.chance(0.3) {
			f.throttleTo(joiner) // so that the next change may come before it has filled
		}
		f.during(w.between(0, time.Second), joiner.start)
	}
}

// isForgotten reports whether no member goes by a list that has one.
func (w *world) isForgotten(m *member) bool {
	return !slices.ContainsFunc(w.members, func(o *member) bool { return o != m && o.inForce().Has(m.name) })
}

// neighbour returns a list with one name more or less, and the member that it adds.
func (f *faults) neighbour(from roster.List) (list roster.List, joiner *member) {
	w := f.w
	// A lost disk must stay a minority.
	if least := 1 + 2*len(f.victims); len(from) > w.plan.Members || len(from) > least && w.chance(0.5) {
		if i := w.rng.IntN(len(from)); len(from) > least {
			return slices.Delete(slices.Clone(from), i, i+1), nil
		}
		return nil, nil
	}
	if joiner = f.anyone(); from.Has(joiner.name) {
		if len(w.members) == maxNames {
			return nil, nil
		}
		joiner = w.addMember()
		joiner.gone = w.plan.Trusted // until the operator is sure of the change
		w.subscribe(joiner)
	}
	list = append(slices.Clone(from), joiner.name)
	slices.Sort(list)
	if joiner.list == nil {
		joiner.list = list
	}
	return list, joiner
}

// tell gives a list to a share of some members, each at a moment of its own.
func (f *faults) tell(list, to roster.List, share float64, byRestart bool) {
	for _, name := range to {
		if m := f.w.member(name); f.w.chance(share) {
			f.during(f.w.between(0, time.Second), func() {
				f.w.judge.noteDisturbances()
				if f.w.plan.Trusted && !list.Equal(f.w.list) {
					return
				}
				m.gone = false
				if !byRestart {
					m.give(list)
				} else if m.store.roster.Version > 0 && list.Has(m.name) {
					f.bounce(m)
					m.list = list
				}
			})
		}
	}
}

// give hands a running member a list, and reports whether it took it.
func (m *member) give(list roster.List) bool {
	if m.node == nil || !m.w.plan.Trusted && m.store.roster.Version == 0 {
		return false
	}
	if err := m.node.SetMembers(list, addresses(list)); err != nil {
		m.w.logf("%s refuses %v: %v", m.name, list, err)
		return false
	}
	m.w.logf("%s is given %v", m.name, list)
	m.list = list
	m.later(0, func() {})
	return true
}

// tidyList plays the operator who ends a run: all members of the newest list are
// given it, and once they go by it the others are stopped.
func (w *world) tidyList() (done bool) {
	w.judge.noteDisturbances()
	w.list, done = w.newestList(), true
	for _, name := range w.list {
		m := w.member(name)
		if m.gone = false; !m.list.Equal(w.list) && !m.give(w.list) {
			m.crash()
			m.list = w.list
		}
		m.start()
		voting := m.store.roster.Vote != nil || m.writing != nil && m.writing.Roster != nil
		done = done && m.inForce().Equal(w.list) && !voting && m.node.Unsettled() == nil
	}
	for _, m := range w.members {
		if done && !w.list.Has(m.name) {
			m.crash()
			m.gone = true
		}
	}
	return done
}
