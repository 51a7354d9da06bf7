package peer

import (
	"context"
	"fmt"
	"time"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/protocol"
)

// round is one asking of the members, shared by the calls that came before it began.
type round struct{ done chan struct{} }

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

// BeginSync is Sync without the wait: it returns a channel that is closed at its end.
func (p *Peer) BeginSync() <-chan struct{} { return p.mailbox.joinRound().done }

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
	if c.round == nil && c.mailbox.nextRound.Load() != nil {
		c.round = c.mailbox.nextRound.Swap(nil)
		c.node.Sync()
	}
}

// endRound reports whether one has ended.
func (c *core) endRound() bool {
	if c.round == nil || c.node.Syncing() {
		return false
	}
	close(c.round.done)
	c.round = nil
	return true
}

// repeatRound asks again for a round that an earlier node began.
func (c *core) repeatRound() {
	if c.round != nil {
		c.node.Sync()
	}
}
