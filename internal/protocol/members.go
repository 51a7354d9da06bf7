package protocol

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
)

// Streams only grow, so members with different lists never decide different
// things. What a change puts at risk is durability: a message must stay on a
// majority. Majorities of two lists that differ by one name overlap, and the
// next change waits until the new majority holds what the old one did.

// SetMembers changes the member list, or says why that is not safe now. The
// list must be sorted.
func (n *Node) SetMembers(members []string) error {
	if slices.Equal(members, n.cfg.Members) {
		return nil
	}
	if err := n.checkChange(members); err != nil {
		return err
	}
	if slices.ContainsFunc(n.others, func(name string) bool { return !slices.Contains(members, name) }) {
		n.abandon()
	}
	n.previous = n.cfg.Members
	n.install(members)
	n.agreed, n.settled = false, false
	return nil
}

func (n *Node) checkChange(members []string) error {
	changed, ahead := difference(n.cfg.Members, members), 0
	for k := range n.peers {
		if p := &n.peers[k]; p.heard() && slices.Equal(p.settings.Members, members) {
			ahead++
		}
	}
	reverts := slices.Equal(members, n.previous)
	switch err := n.Unsettled(); {
	case !reverts && (ahead >= n.cfg.majority() || ahead > 0 && len(changed) == 1):
		return nil // we follow changes that other members have found safe
	case len(changed) > 1:
		return fmt.Errorf("it adds or removes %d members (%s): change one at a time", len(changed), strings.Join(changed, ", "))
	case err != nil && !reverts:
		return fmt.Errorf("the members have not settled: %w", err)
	}
	reachable := 0
	for _, name := range members {
		// This member is reachable, and so, we must assume, is a new one.
		if k, ok := n.index(name); !ok || n.peers[k].linked() {
			reachable++
		}
	}
	if need := len(members)/2 + 1; reachable < need && !n.cfg.TrustedQuorum {
		return fmt.Errorf("only %d of its %d members are reachable, and a majority is %d", reachable, len(members), need)
	}
	return nil
}

// install makes members the list, and carries over what we know of those that stay.
func (n *Node) install(members []string) {
	others := slices.DeleteFunc(slices.Clone(members), func(name string) bool { return name == n.cfg.Self })
	n.peers = rearrange(n.peers, n.others, others, peer{silence: patience})
	for s := range n.streams {
		s.copies = rearrange(s.copies, n.others, others, replica{})
		s.next, s.mend, s.ackDue = request{}, request{}, 0
	}
	n.cfg.Members, n.others = members, others
	for k := range n.peers {
		n.peers[k].gossipDue = true
	}
}

// rearrange turns a table indexed by one sorted list of names into one indexed by another.
func rearrange[T peer | replica](table []T, from, to []string, blank T) []T {
	out := make([]T, len(to))
	for i, name := range to {
		out[i] = blank
		if k, ok := slices.BinarySearch(from, name); ok {
			out[i] = table[k]
		}
	}
	return out
}

// noteSettling follows a change, or any member's return, to its end. Until the members agree
// on the list the old one may still deliver, so only then is it known what they must hold.
func (n *Node) noteSettling() {
	if n.settled {
		return
	}
	wasAgreed := n.agreed
	if n.agreed = n.disagreement() == nil && n.informed(); n.agreed && !wasAgreed {
		for s := range n.streams {
			s.settleAt = s.horizon()
		}
	}
	if n.settled = n.agreed && n.unfilled() == nil; n.settled {
		n.previous = nil
	}
}

// Unsettled returns why the member list may not change now, or nil.
func (n *Node) Unsettled() error {
	if err := n.disagreement(); err != nil || n.settled {
		return err
	}
	if !n.informed() {
		return errors.New("waiting to hear from the members")
	}
	if err := n.unfilled(); err != nil {
		return err
	}
	return errors.New("confirming the member list")
}

func (n *Node) disagreement() error {
	for k := range n.peers {
		if p := &n.peers[k]; p.heard() && p.settings.Members != nil && !slices.Equal(p.settings.Members, n.cfg.Members) {
			return fmt.Errorf("member %s has a different member list", n.others[k])
		}
	}
	return nil
}

// unfilled names a linked member that lacks what was broadcast under the previous list.
func (n *Node) unfilled() error {
	for s := range n.streams {
		if s.held < s.settleAt {
			return errors.New("this member is still filling from history")
		}
		for k := range n.peers {
			if p := &n.peers[k]; p.linked() && !p.degraded && s.heldBy(k) < s.settleAt {
				return fmt.Errorf("member %s is still filling from history", n.others[k])
			}
		}
		if !n.cfg.TrustedQuorum && n.heldByMajority(s) < s.settleAt {
			return errors.New("a majority does not hold the history yet")
		}
	}
	return nil
}

// estranged reports whether peer k's list is so far from ours that our
// majorities need not overlap. We then take nothing from it.
func (n *Node) estranged(k int) bool {
	theirs := n.peers[k].settings.Members
	return theirs != nil && !slices.Equal(theirs, n.cfg.Members) && len(difference(n.cfg.Members, theirs)) > 1
}

// difference returns the names that are in one list and not in the other.
func difference(a, b []string) (names []string) {
	for _, name := range slices.Concat(a, b) {
		if slices.Contains(a, name) != slices.Contains(b, name) {
			names = append(names, name)
		}
	}
	return names
}

func (s Settings) proto() *gen.Settings {
	return &gen.Settings{Members: s.Members, TrustedQuorum: s.TrustedQuorum, Window: s.Window, WindowBytes: s.WindowBytes}
}

func settingsOf(s *gen.Settings) Settings {
	members := s.GetMembers()
	return Settings{members[:min(len(members), record.MaxMembers)], s.GetTrustedQuorum(), s.GetWindow(), s.GetWindowBytes()}
}
