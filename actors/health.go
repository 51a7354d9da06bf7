package actors

import (
	"context"
	"fmt"
)

// WaitReady returns once the member can broadcast and is up to date, or says
// what was missing when the context ended. After a restart, it is then safe to
// restart the next member, even on an empty store.
func (p *Peer) WaitReady(ctx context.Context) error { return p.engine.WaitReady(ctx) }

// Current reports whether the member is up to date: it hears a quorum, can store
// what arrives, and has delivered all that the members it hears held a few seconds
// ago at most. It is cheap, and never waits. [Peer.Sync] gives certainty instead.
func (p *Peer) Current() bool { return p.engine.Current() }

// Sync returns once this member has delivered every message that was acknowledged,
// on any member, before the call. It takes one round trip to a quorum, and the
// time to fetch what is missing. Concurrent calls share a round, and nothing is written.
//
// Without a quorum it fails within a few seconds, with an error that wraps
// ErrNoQuorum. Under the Trusted rule it asks the members that this one hears.
func (p *Peer) Sync(ctx context.Context) error {
	if err := p.engine.Sync(ctx); err != nil {
		return fmt.Errorf("sync: %w", err)
	}
	return nil
}

// Health asks the member's actor for a sign of life. It fails if none comes, if a
// call of the Store or the Observer has hung for five seconds, and after Close.
// A member that has no quorum, is catching up or has a full disk is healthy,
// since a restart would not help it.
func (p *Peer) Health(ctx context.Context) error { return p.engine.Health(ctx) }
