package protocol

import (
	"errors"
	"slices"

	"github.com/urbcast/urbcast/internal/record"
)

// wait names a reason to wait until the branches reach where the peers' were at one moment.
type wait uint8

const (
	forSync wait = iota
	forCurrency
	forSettling
	numWaits
)

// phase is the state of such a wait.
type phase uint8

const (
	over     phase = iota // there is nothing to wait for
	asking                // for reports from which to take the targets
	reaching              // the targets are set
)

// aim sets a wait's targets to all that we or a linked member hold.
func (n *Node) aim(w wait) {
	for _, b := range n.branches {
		b.targets[w] = b.held
		for k := range b.copies {
			b.targets[w] = max(b.targets[w], b.copies[k].held)
		}
	}
}

// reached reports whether we have delivered a wait's targets.
func (n *Node) reached(w wait) bool {
	return !slices.ContainsFunc(n.branches, func(b *branch) bool { return b.delivered < b.targets[w] })
}

// outOfReach reports whether the members that held a wait's targets have left.
func (n *Node) outOfReach(w wait) bool {
	return slices.ContainsFunc(n.branches, func(b *branch) bool { return b.horizon() < b.targets[w] })
}

// restartWaits begins again each wait that can no longer end. It must come before
// prune, which may drop a target with its branch.
func (n *Node) restartWaits() {
	if n.sync.phase == reaching && n.outOfReach(forSync) {
		n.Sync()
	}
	if n.currency.phase == reaching && n.outOfReach(forCurrency) {
		n.currency.phase = asking
	}
	if n.settling == reaching && n.outOfReach(forSettling) {
		n.settling = asking
	}
}

// syncRound is the state of Sync.
type syncRound struct {
	phase phase
	id    uint64
}

// Sync asks the members afresh what they hold. Once Syncing is false, this member
// has delivered all that any had acknowledged before the call. It writes nothing.
func (n *Node) Sync() {
	n.sync = syncRound{asking, record.Mix(n.beat, n.sync.id)}
	n.gossipToAll()
}

// Syncing reports whether the last Sync is still under way.
func (n *Node) Syncing() bool { return n.sync.phase != over }

func (n *Node) advanceSync() {
	if n.sync.phase == asking && n.isAnswered() {
		n.aim(forSync)
		n.sync.phase = reaching
	}
	if n.sync.phase == reaching && n.reached(forSync) {
		n.sync.phase = over
	}
}

// isAnswered reports whether the answers to our round show all that was
// acknowledged. Any majority does, of members that cannot have forgotten some.
func (n *Node) isAnswered() bool {
	if !n.isMember() || !n.hasQuorum() {
		return false
	}
	answered := func(p *peer) bool { return p.roundEcho == n.sync.id && n.understands(p) }
	if n.countLinked(answered) == n.countLinked(anyPeer) && n.informed() {
		return true
	}
	sound := n.countLinked(func(p *peer) bool { return answered(p) && n.counts(p) && !p.filling })
	return !n.cfg.TrustedQuorum && n.election.isSettled(false) && !n.isFilling() && sound >= n.members().Majority()
}

// currency tracks whether we are up to date. In each lap we set out for what the
// peers hold, and we are up to date while the laps are short.
type currency struct {
	phase phase
	// age counts the ticks of this lap, up to staleAge.
	age uint8
	// filled says that a lap has ended since the start, and current that the last was short.
	filled, current bool
}

var (
	errUnheard = errors.New("it has not heard from enough members")
	errUnsaved = errors.New("it cannot store what arrives")
	errLagging = errors.New("it has yet to deliver messages that other members hold")
)

// Behind returns why the member is not up to date, or nil if it is in a quorum
// and has all that the others had a moment ago. Its errors are comparable.
func (n *Node) Behind() error {
	switch {
	case n.degraded:
		return errUnsaved
	case n.currency.current:
		return nil
	case n.currency.phase == reaching:
		return errLagging
	}
	return errUnheard
}

func (n *Node) hasHolesToFill() bool { return slices.ContainsFunc(n.branches, (*branch).canFill) }

func (n *Node) isFilling() bool { return !n.currency.filled || n.hasHolesToFill() }

// ageCurrency begins a lap at each tick, unless the last is still under way.
func (n *Node) ageCurrency() {
	c := &n.currency
	if c.phase == over {
		c.phase, c.age = asking, 0
	} else if c.age = count(c.age, staleAge, true); c.age == staleAge {
		c.current = false
	}
}

func (n *Node) advanceCurrency() {
	c := &n.currency
	if !n.hasQuorum() || !n.isMember() {
		c.phase, c.current = asking, false
		return
	}
	for c.phase != over {
		if c.phase != reaching {
			if !n.informed() {
				return
			}
			n.aim(forCurrency)
			if c.phase = reaching; !c.current {
				c.age = 0
			}
		}
		if !n.reached(forCurrency) || n.hasHolesToFill() {
			return
		}
		if !c.filled {
			c.filled = true
			n.gossipToAll()
		}
		n.output.Changed = n.output.Changed || !c.current
		if c.current, c.phase = c.current || c.age < patience, asking; c.current {
			c.phase = over
		}
	}
}
