package protocol

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/internal/roster"
)

// Package roster decides which list is in force. What a change also puts at risk
// is durability: a message must stay on a majority. So a member votes only once a
// majority of the present list holds all that the list before it may have delivered.
// The trusted rule counts no majorities, so there each member follows its operator.

// Roster is the member list in force, as it is stored.
type Roster struct {
	roster.State
	// Addresses is for a member that has not been given this list.
	Addresses map[string]string
}

// election is what we know of the member list.
type election struct {
	Roster
	// voices holds what each peer has said, and newest the latest list that anyone has named.
	voices []roster.Voice
	newest roster.State
	// joining is the heartbeat at which the member that we wish to add was last heard, if it was.
	joining *uint64
	// astray says that the list in force is far from the one that we were given.
	astray bool
	// due says that the rules may have something to do, and stale that the store
	// has a list that the trusted rule has left behind.
	due, stale bool
	// greet says that a tick has passed since strangers were sent GOSSIP.
	greet bool
}

// isSettled reports whether the list in force is, for all we know, the cluster's.
func (e *election) isSettled(trusted bool) bool {
	return trusted || e.Version > 0 && !e.newest.Supersedes(e.State)
}

func (n *Node) members() roster.List { return n.election.Members }

// Members returns the list in force.
func (n *Node) Members() roster.List { return n.members() }

// Contacts returns the address of each member that is in force or wished for. It must not be changed.
func (n *Node) Contacts() map[string]string { return n.election.Addresses }

func (n *Node) startElection(stored Roster) {
	n.election.stale = n.cfg.TrustedQuorum && stored.Version > 0
	if n.cfg.TrustedQuorum || stored.Version == 0 || !isValid(stored.Members) {
		stored = Roster{State: roster.State{Members: n.cfg.Members}}
	}
	n.install(stored)
}

func isValid(l roster.List) bool {
	for i, name := range l {
		if !record.ValidName(name) || i > 0 && l[i-1] >= name {
			return false
		}
	}
	return len(l) > 0 && len(l) <= record.MaxMembers
}

// install puts a durable roster in force, and carries over what we know of the members that stay.
func (n *Node) install(r Roster) {
	e := &n.election
	if !r.Agrees(e.State) {
		others := slices.DeleteFunc(slices.Clone(r.Members), func(name string) bool { return name == n.cfg.Self })
		n.peers = rearrange(n.peers, n.others, others, peer{silence: patience})
		e.voices = rearrange(e.voices, n.others, others, roster.Voice{})
		for k := range n.peers {
			n.peers[k].absent = 0
		}
		for _, b := range n.branches {
			b.copies = rearrange(b.copies, n.others, others, replica{})
			b.mending.asked, b.ackDue = 0, ^uint64(0)
		}
		n.others, n.settling = others, asking
	}
	if e.State, e.due = r.State, true; !e.newest.Supersedes(e.State) {
		e.newest = roster.State{}
	}
	e.astray = n.voice().IsAstray()
	n.noteAddresses(r.Addresses)
	n.gossipToAll()
}

func (n *Node) voice() roster.Voice {
	return roster.Voice{Name: n.cfg.Self, State: n.election.State, Wish: n.cfg.Members}
}

// isAstray also covers a member with no stored list that cannot take its peers'.
func (n *Node) isAstray() bool {
	e := &n.election
	if e.Version > 0 || n.cfg.TrustedQuorum {
		return e.astray
	}
	for k, v := range e.voices {
		if n.peers[k].heard() && v.Version > 0 && !e.Takes(v.State) {
			return true
		}
	}
	return false
}

// strangers lists those whom we were given and who are not in force, while we are
// astray. They get GOSSIP, so that they found no cluster of their own.
func (n *Node) strangers() (names []string) {
	if n.election.astray && n.election.greet {
		n.election.greet = false
		names = slices.DeleteFunc(slices.Clone(n.cfg.Members), func(name string) bool { return name == n.cfg.Self || n.members().Has(name) })
	}
	return names
}

// noteAddresses updates the addresses. The operator's word beats a peer's, and what we have beats news.
func (n *Node) noteAddresses(heard map[string]string) {
	e := &n.election
	all := map[string]string{}
	for _, name := range slices.Concat(e.Members, n.cfg.Members, e.Vote, e.newest.Members) {
		for _, from := range []map[string]string{heard, e.Addresses, n.cfg.Addresses} {
			if address, ok := from[name]; ok {
				all[name] = address
			}
		}
	}
	if !maps.Equal(all, e.Addresses) {
		e.Addresses = all
	}
}

// rearrange turns a table indexed by one sorted list of names into one indexed by another.
func rearrange[T peer | replica | roster.Voice](table []T, from, to []string, blank T) []T {
	out := make([]T, len(to))
	for i, name := range to {
		out[i] = blank
		if k, ok := slices.BinarySearch(from, name); ok {
			out[i] = table[k]
		}
	}
	return out
}

func (n *Node) giveVoice(g *gen.GOSSIP) {
	if !n.cfg.TrustedQuorum {
		g.Roster = &gen.Roster{Version: n.election.Version, Vote: n.election.Vote}
	}
	if !n.cfg.Members.Equal(n.members()) {
		g.Wish = n.cfg.Members
	}
}

// takeVoice notes what a GOSSIP says of the list. Its sender may be a member of a
// list that we have yet to hear of.
func (n *Node) takeVoice(from string, s Settings, m *gen.GOSSIP) roster.Voice {
	e := &n.election
	v := roster.Voice{Name: from, State: roster.State{Version: m.Roster.GetVersion(), Members: s.Members}, Wish: s.Members}
	if isValid(m.Roster.GetVote()) {
		v.Vote = m.Roster.Vote
	}
	if isValid(m.Wish) {
		v.Wish = m.Wish
	}
	if k, ok := n.index(from); ok {
		e.voices[k] = v
	} else if n.cfg.Members.Has(from) && v.Wish.Equal(n.cfg.Members) {
		e.joining = new(n.beat)
	}
	if n.cfg.TrustedQuorum || m.Roster == nil {
		return v
	}
	e.due = true
	if e.Takes(v.State) && v.Supersedes(e.newest) && isValid(v.Members) {
		e.newest = roster.State{Version: v.Version, Members: v.Members}
	}
	if len(m.Roster.Addresses) > 0 && !maps.Equal(m.Roster.Addresses, e.Addresses) {
		n.noteAddresses(m.Roster.Addresses)
	}
	return v
}

// nextRoster returns the roster to store next, if it is another.
func (n *Node) nextRoster() *Roster {
	e := &n.election
	if e.stale {
		return &Roster{}
	}
	if !e.due || n.cfg.TrustedQuorum {
		return nil
	}
	e.due = false
	voices, calm := []roster.Voice{{State: e.newest}}, e.isSettled(false) && e.Vote == nil && n.cfg.Members.Equal(e.Members)
	for k, v := range e.voices {
		calm = calm && (!n.peers[k].linked() || v.Vote == nil && v.Wish.Equal(e.Members))
	}
	if calm {
		return nil
	}
	for k, v := range e.voices {
		if p := &n.peers[k]; (p.linked() || p.heard() && v.Version > e.Version) && !e.Takes(v.State) && !p.settings.TrustedQuorum {
			voices = append(voices, v)
		}
	}
	if next, ok := roster.Next(n.voice(), voices, n.mayFollow); ok {
		return &Roster{next, e.Addresses}
	}
	return nil
}

// mayFollow reports whether we may vote for a list now.
func (n *Node) mayFollow(next roster.List) bool {
	e := &n.election
	if e.Version == 0 {
		return n.uptime >= grace
	}
	// Only those who were given the list can hear a new member, and the others follow them.
	joins := !next.Equal(n.cfg.Members) || e.joining != nil && n.beat-*e.joining <= patience
	return n.settling == over && n.checkReach(next, n.cfg.Members, joins) == nil
}

// SetMembers gives the member another list, or says why that is not safe now. The
// list must be sorted. It comes into force once a majority has been given it.
func (n *Node) SetMembers(list roster.List, addresses map[string]string) error {
	// One with no stored list may always be given the one that it hears to be in force.
	joins := n.election.Version == 0 && slices.ContainsFunc(n.election.voices, func(v roster.Voice) bool { return v.Version > 0 && v.Members.Equal(list) })
	if !list.Equal(n.cfg.Members) && !list.Equal(n.members()) && !joins {
		if err := n.checkChange(list); err != nil {
			return err
		}
	}
	n.cfg.Members, n.cfg.Addresses, n.election.joining = list, addresses, nil
	next := n.election.Roster
	if next.Version == 0 {
		next.Members = list
	}
	n.install(next)
	return nil
}

func (n *Node) checkChange(list roster.List) error {
	changed := n.members().Difference(list)
	if len(changed) > 1 && len(n.cfg.Members.Difference(list)) > 1 {
		return fmt.Errorf("it adds or removes %d members (%s): change one at a time", len(changed), strings.Join(changed, ", "))
	}
	for k, v := range n.election.voices {
		if n.peers[k].linked() && v.Wish.Equal(list) && len(changed) == 1 {
			return nil // another member has found it safe
		}
	}
	if err := n.Unsettled(); err != nil {
		return fmt.Errorf("the members have not settled: %w", err)
	}
	return n.checkReach(list, list, true)
}

// checkReach refuses a list of which no majority could be formed, by members whose
// wish is close enough to it. wish is our own, and joins says whether a new member counts.
func (n *Node) checkReach(list, wish roster.List, joins bool) error {
	near := func(wish roster.List) bool { return len(list.Difference(wish)) <= 1 }
	reachable := 0
	for _, name := range list {
		k, known := n.index(name)
		if name == n.cfg.Self && near(wish) || name != n.cfg.Self && !known && joins || known && n.peers[k].linked() && near(n.election.voices[k].Wish) {
			reachable++
		}
	}
	if reachable < list.Majority() && !n.cfg.TrustedQuorum {
		return fmt.Errorf("only %d of its %d members are reachable, and a majority is %d", reachable, len(list), list.Majority())
	}
	return nil
}

// advanceSettling follows a change, or any member's return, to its end. Until a
// majority has the new list the old one may still deliver, so only then is it known
// what the members must hold.
func (n *Node) advanceSettling() {
	if n.settling == over && n.hasQuorum() {
		return
	}
	if n.settling != reaching || !n.hasQuorum() {
		if n.settling = asking; !n.informed() || !n.hasListInForce() {
			return
		}
		n.aim(forSettling)
		n.settling = reaching
	}
	if n.unfilled() == "" && (n.cfg.TrustedQuorum || !n.fallsShort(n.heldByMajority)) {
		n.settling, n.election.due = over, true
	}
}

func (n *Node) hasListInForce() bool {
	return n.cfg.TrustedQuorum || n.countLinked(func(p *peer) bool { return p.version == n.election.Version }) >= n.members().Majority()
}

// fallsShort reports whether some branch is not held up to what the members must hold.
func (n *Node) fallsShort(held func(*branch) uint64) bool {
	return slices.ContainsFunc(n.branches, func(b *branch) bool { return max(held(b), b.base()) < b.targets[forSettling] })
}

// unfilled names who lacks what was broadcast under the previous list, if anyone does.
func (n *Node) unfilled() string {
	if n.isFilling() || n.fallsShort(func(b *branch) uint64 { return b.held }) {
		return n.cfg.Self
	}
	for k := range n.peers {
		if p := &n.peers[k]; p.linked() && !p.degraded && !p.astray && (p.filling || n.fallsShort(func(b *branch) uint64 { return b.heldBy(k) })) {
			return n.others[k]
		}
	}
	return ""
}

// Unsettled returns why the member list may not change now, or nil.
func (n *Node) Unsettled() error {
	switch {
	case !n.hasQuorum() && !n.election.astray:
		return errors.New("a majority of the members is not reachable")
	case n.election.Vote != nil:
		return fmt.Errorf("the members are voting on the list %s: if one is gone for good, start it with an empty directory", strings.Join(n.election.Vote, ","))
	case !n.cfg.Members.Equal(n.members()):
		return fmt.Errorf("this member has been given the list %s, but %s is in force: give a majority of those the same new list and start any new member, or give this one the list in force",
			strings.Join(n.cfg.Members, ","), strings.Join(n.members(), ","))
	case n.settling == reaching && n.unfilled() != "":
		return fmt.Errorf("member %s is still filling from history", n.unfilled())
	case n.settling != over:
		return errors.New("waiting to hear from the members")
	}
	return nil
}

func settingsOf(s *gen.Settings) Settings {
	members := s.GetMembers()
	return Settings{members[:min(len(members), record.MaxMembers)], s.GetTrustedQuorum(), s.GetWindow(), s.GetWindowBytes()}
}
