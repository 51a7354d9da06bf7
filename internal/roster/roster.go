// Package roster decides which member list is in force. It is pure, like the
// protocol that uses it.
//
// Operators give each member a list, its wish, and may change that at will. A
// member turns a wish that a majority shares into a vote, which it stores and
// never takes back. A list gives way to the successor that a majority of it has
// voted for, so each list has one successor. The two differ by one name, so their
// majorities overlap.
package roster

import (
	"cmp"
	"slices"
)

// List is member names, sorted.
type List []string

// Has reports whether a name is in the list.
func (l List) Has(name string) bool { return slices.Contains(l, name) }

// Equal reports whether two lists have the same names.
func (l List) Equal(o List) bool { return slices.Equal(l, o) }

// Majority returns the size of the smallest majority.
func (l List) Majority() int { return len(l)/2 + 1 }

// Difference returns the names that are in one list and not in the other.
func (l List) Difference(o List) (names []string) {
	for _, name := range slices.Concat(l, o) {
		if l.Has(name) != o.Has(name) {
			names = append(names, name)
		}
	}
	return names
}

// State is what a member stores. It must act on a state, and tell others of it,
// only once that is durable.
type State struct {
	// Version counts the lists that the cluster has had. It is 0 while a member has
	// only its operator's word for Members, as on an empty disk.
	Version uint64
	Members List
	// Vote is the successor that this member has chosen, if it has.
	Vote List
}

// Supersedes reports whether s has a later list than o. Two lists have one version
// only after a lost disk, and a fixed order then reunites them. The longer wins, so
// that a member which has once run alone does not evict the others.
func (s State) Supersedes(o State) bool {
	return s.Version > o.Version || s.Version == o.Version && s.Version > 0 && cmp.Or(len(s.Members)-len(o.Members), slices.Compare(s.Members, o.Members)) > 0
}

// Takes reports whether a member in state s takes the list of o. One that has only
// its operator's word stays within one name of that: it may have forgotten a later
// list, and must not help the members of an old one to a majority.
func (s State) Takes(o State) bool {
	return o.Supersedes(s) && (s.Version > 0 || len(s.Members.Difference(o.Members)) <= 1)
}

// Agrees reports whether two states have the same list in force.
func (s State) Agrees(o State) bool { return s.Version == o.Version && s.Members.Equal(o.Members) }

// Voice is what one member says.
type Voice struct {
	Name string
	State
	// Wish is the list that its operator has given it.
	Wish List
}

// IsAstray reports whether the list is more than one name from the wish. The member
// may then have missed changes, or been restored from before them, so it must not
// help that list to a majority.
func (v Voice) IsAstray() bool { return len(v.Members.Difference(v.Wish)) > 1 }

// Next returns the state that a member must store next, if it is another. others
// holds what it hears from other members. mayFollow says whether it is safe, for
// the history, that a list follows the present one now; at version 0, whether the
// absent members have been waited for.
func Next(self Voice, others []Voice, mayFollow func(List) bool) (State, bool) {
	newest := self.State
	for _, v := range others {
		if self.Takes(v.State) && v.Supersedes(newest) {
			newest = State{Version: v.Version, Members: v.Members}
		}
	}
	if newest.Supersedes(self.State) {
		return newest, true
	}

	var voters []Voice
	for _, v := range append(slices.Clip(others), self) {
		if self.Members.Has(v.Name) && v.Agrees(self.State) {
			voters = append(voters, v)
		}
	}
	majority := self.Members.Majority()
	if self.Version == 0 {
		// A majority founds a cluster, unless one of its members is in one already.
		taken := slices.ContainsFunc(others, func(v Voice) bool { return v.Version > 0 && self.Members.Has(v.Name) })
		return State{Version: 1, Members: self.Members}, len(voters) == len(self.Members) || len(voters) >= majority && !taken && mayFollow(self.Members)
	}

	leading, votes, cast := tally(voters, func(v Voice) List { return v.Vote })
	switch {
	case votes >= majority:
		return State{Version: self.Version + 1, Members: leading}, true
	case votes+len(self.Members)-cast < majority:
		// No successor can win, so the list succeeds itself, and all may vote again.
		return State{Version: self.Version + 1, Members: self.Members}, true
	case self.Vote != nil || !self.Members.Has(self.Name):
		return self.State, false
	}
	wishes := majority // votes cannot be taken back, so a change that has begun is seen through
	if leading == nil {
		leading, wishes, _ = tally(voters, func(v Voice) List { return v.Wish })
	}
	switch next := (State{Version: self.Version, Members: self.Members, Vote: leading}); {
	case wishes >= majority && len(self.Members.Difference(leading)) == 1 && mayFollow(leading):
		return next, true
	case cast > 0 && mayFollow(self.Members):
		next.Vote = self.Members // or else it is voted down
		return next, true
	}
	return self.State, false
}

// tally returns the list that most voices name, how many do, and how many name any.
func tally(voices []Voice, choice func(Voice) List) (leading List, most, all int) {
	for _, v := range voices {
		if len(choice(v)) == 0 {
			continue
		}
		count := 0
		for _, other := range voices {
			if choice(other).Equal(choice(v)) {
				count++
			}
		}
		if all++; count > most {
			leading, most = choice(v), count
		}
	}
	return leading, most, all
}
