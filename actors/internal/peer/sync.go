package peer

import (
	"context"
	"fmt"
	"time"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/protocol"
)

// maxRounds bounds the rounds of Sync in progress. Further callers share the next.
const maxRounds = 4

// round is one asking of the members, shared by the calls that came before it began.
type round struct {
	ticket protocol.Ticket
	done   chan struct{}
}

// Sync returns once all that was acknowledged anywhere before the call is delivered here.
func (p *Peer) Sync(ctx context.Context) error {
	if p.Closed() {
		return ErrClosed
	}
	began, r := time.Now(), p.mailbox.joinRound()
	poll := time.NewTicker(protocol.TickPeriod)
	defer poll.Stop()
	for {
		select {
		case <-r.done:
			return nil
		case <-p.done:
			return ErrClosed
		case <-ctx.Done():
			if c, _ := p.health.watch(); c.Reason() != nil {
				return fmt.Errorf("%w: %w", c.Reason(), context.Cause(ctx))
			}
			return context.Cause(ctx)
		case <-poll.C:
			if err := p.Impasse(began); err != nil {
				return err
			}
		}
	}
}

// joinRound returns a round that has not begun.
func (m *mailbox) joinRound() *round {
	for {
		if r := m.nextRound.Load(); r != nil {
			return r
		}
		if r := (&round{done: make(chan struct{})}); m.nextRound.CompareAndSwap(nil, r) {
			m.post(&gen.Broadcast{}) // any letter makes the actor step
			return r
		}
	}
}

func (c *core) beginRound() {
	if len(c.rounds) >= maxRounds || c.mailbox.nextRound.Load() == nil {
		return
	}
	r := c.mailbox.nextRound.Swap(nil)
	c.rounds = append(c.rounds, r)
	r.ticket = c.node.Sync()
}

// endRounds reports whether one has ended.
func (c *core) endRounds() (ended bool) {
	for len(c.rounds) > 0 && c.node.Synced(c.rounds[0].ticket) {
		close(c.rounds[0].done)
		c.rounds, ended = c.rounds[1:], true
	}
	return ended
}

// repeatRounds asks again for the rounds that an earlier node began.
func (c *core) repeatRounds() {
	for _, r := range c.rounds {
		r.ticket = c.node.Sync()
	}
}
