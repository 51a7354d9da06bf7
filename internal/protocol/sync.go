package protocol

import (
	"errors"
	"fmt"
	"slices"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
)

// A member is as up to date as the reports that it has covered: those of which
// it has delivered all that their sender held. Under load the latest report is
// never covered, so what counts is the age of the last that is.

// The ages, in ticks, up to which a member becomes up to date, and stays so.
const (
	freshAge = patience
	staleAge = 16
)

// Ticket names a round of Sync. Tickets wrap.
type Ticket uint64

// syncState is what a node knows of how up to date it is. No other rule reads it.
type syncState struct {
	ticks uint64
	// asking says that there has been a round. The latest began at the beat askedAt.
	asking  bool
	ticket  Ticket
	askedAt uint64

	// members has an entry for this member and each linked one.
	members map[string]*coverage
	// behind is why the member is not up to date. refilled says that it has been
	// so since its start, and therefore has what a lost disk held.
	behind   error
	refilled bool
}

// inventory is what a member held when it reported.
type inventory struct {
	reports []*gen.Report
	tick    uint64
	// ticket is the latest round that the report answers, if it answers one.
	ticket    Ticket
	answers   bool
	refilling bool
}

// coverage follows one member's reports: the last that is covered, and the
// oldest and the latest that are not.
type coverage struct {
	covered, oldest, latest *inventory
	linkedAt                uint64
	// asked is its latest round, which our GOSSIP answers.
	asked *uint64
}

var (
	errUnheard = errors.New("it has not heard from enough members")
	errUnsaved = errors.New("it cannot store what arrives")
)

type behindError struct{ member string }

func (e behindError) Error() string {
	return fmt.Sprintf("it has yet to deliver messages that %s holds", e.member)
}

// Sync asks the members afresh what they hold.
func (n *Node) Sync() Ticket {
	y := &n.sync
	if !y.asking {
		y.asking, y.ticket = true, Ticket(n.beat) // no answer to an earlier start fits
	}
	y.ticket, y.askedAt = y.ticket+1, n.beat
	for k := range n.peers {
		n.peers[k].gossipDue = true
	}
	n.noteOwnInventory()
	return y.ticket
}

// Synced reports whether this member has delivered all that was acknowledged
// anywhere before a round began. A member that may have lost its disk cannot
// speak for a majority; where one is needed, every linked member must answer.
func (n *Node) Synced(t Ticket) bool {
	answers, intact := 0, 0
	for _, c := range n.sync.members {
		if h := c.covered; h != nil && h.answers && n.sync.ticket-h.ticket <= n.sync.ticket-t {
			if answers++; !h.refilling {
				intact++
			}
		}
	}
	if len(n.others) == len(n.cfg.Members) {
		return false // we have been removed
	}
	return !n.cfg.TrustedQuorum && intact >= n.cfg.majority() || n.informed() && answers >= n.countLinked()
}

// Behind returns why the member is not up to date, or nil. Its errors are comparable.
func (n *Node) Behind() error {
	if n.sync.members == nil {
		return errUnheard
	}
	return n.sync.behind
}

func (n *Node) coverageOf(member string) *coverage {
	y := &n.sync
	if y.members == nil {
		y.members, y.behind = map[string]*coverage{}, errUnheard
	}
	if y.members[member] == nil {
		y.members[member] = &coverage{linkedAt: y.ticks}
	}
	return y.members[member]
}

func (n *Node) tickSync() {
	n.sync.ticks++
	n.noteOwnInventory()
}

func (n *Node) noteOwnInventory() {
	y := &n.sync
	h := &inventory{tick: y.ticks, ticket: y.ticket, answers: y.asking, refilling: !y.refilled}
	for s := range n.streams {
		h.reports = append(h.reports, &gen.Report{Origin: s.id.Origin, Epoch: s.id.Epoch, Held: s.held})
	}
	n.coverageOf(n.cfg.Self).add(h)
}

// noteInventory takes the GOSSIP of peer k.
func (n *Node) noteInventory(k int, m *gen.GOSSIP) {
	y, p := &n.sync, &n.peers[k]
	if !p.linked() {
		delete(y.members, n.others[k])
		return
	}
	c := n.coverageOf(n.others[k])
	p.gossipDue = p.gossipDue || m.Sync != nil && (c.asked == nil || *c.asked != *m.Sync)
	c.asked = m.Sync
	h := &inventory{reports: m.Reports, tick: y.ticks, ticket: Ticket(m.GetSyncEcho()), answers: m.SyncEcho != nil, refilling: m.Refilling}
	if y.asking && n.beat-p.echo < n.beat-y.askedAt {
		h.ticket, h.answers = y.ticket, true // a member that knows no rounds still echoes beats
	}
	c.add(h)
}

func (c *coverage) add(h *inventory) {
	if c.latest = h; c.oldest == nil || h.retracts(c.oldest) {
		c.oldest = h
	}
}

// retracts reports whether the member holds less than it did, so that the earlier
// report might never be covered.
func (h *inventory) retracts(earlier *inventory) bool {
	return slices.ContainsFunc(earlier.reports, func(was *gen.Report) bool {
		return !slices.ContainsFunc(h.reports, func(r *gen.Report) bool {
			return r.Epoch == was.Epoch && r.Held >= was.Held && r.Origin == was.Origin
		})
	})
}

// addSync fills in the part of a GOSSIP for peer k that Sync needs.
func (n *Node) addSync(k int, m *gen.GOSSIP) {
	if m.Refilling = !n.sync.refilled; n.sync.asking {
		m.Sync = new(uint64(n.sync.ticket))
	}
	if c := n.sync.members[n.others[k]]; c != nil {
		m.SyncEcho = c.asked
	}
}

func (n *Node) covers(h *inventory) bool {
	return !slices.ContainsFunc(h.reports, func(r *gen.Report) bool {
		s := n.stream(record.Stream{Origin: r.Origin, Epoch: r.Epoch})
		return s != nil && s.delivered < r.Held
	})
}

// advanceSync follows the deliveries.
func (n *Node) advanceSync() {
	y := &n.sync
	for name, c := range y.members {
		if k, ok := n.index(name); name != n.cfg.Self && (!ok || !n.peers[k].linked()) {
			delete(y.members, name)
			continue
		}
		for c.oldest != nil && n.covers(c.oldest) {
			if c.covered, c.oldest = c.oldest, c.latest; c.oldest == c.covered {
				c.oldest = nil
			}
		}
	}
	if y.members != nil {
		y.behind = n.whyBehind(y.behind == nil)
		y.refilled = y.refilled || y.behind == nil
	}
}

func (n *Node) whyBehind(wasCurrent bool) error {
	switch {
	case n.degraded:
		return errUnsaved
	case len(n.others) == len(n.cfg.Members),
		!n.cfg.TrustedQuorum && n.countLinked() < n.cfg.majority(),
		!wasCurrent && !n.informed():
		return errUnheard
	}
	for _, name := range n.cfg.Members {
		if k, other := n.index(name); other && !n.peers[k].linked() {
			continue
		}
		if c := n.sync.members[name]; c == nil && !wasCurrent || c != nil && !c.recent(n.sync.ticks, wasCurrent) {
			return behindError{name}
		}
	}
	return nil
}

func (c *coverage) recent(now uint64, wasCurrent bool) bool {
	switch {
	case c.covered == nil:
		return wasCurrent && now-c.linkedAt <= staleAge
	case wasCurrent:
		return now-c.covered.tick <= staleAge
	}
	return now-c.covered.tick <= freshAge
}
