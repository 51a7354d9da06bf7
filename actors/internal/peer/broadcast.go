package peer

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// Admission accepts one caller's messages. They stay together, except where it has to wait for room.
type Admission struct {
	outbox *outbox
	causal bool
}

// Admit begins an admission. It keeps out the actor and the other callers, so End must follow at once.
func (p *Peer) Admit(causal bool) Admission {
	p.outbox.mu.Lock()
	return Admission{p.outbox, causal}
}

// Add accepts a message once there is room in the window, and returns its pack and
// its index in that. After an error the message is never delivered. The fingerprint may be nil or zero.
func (a Admission) Add(ctx context.Context, topic string, payload []byte, f *record.Fingerprint) (*Pack, uint64, error) {
	return a.outbox.admit(ctx, topic, payload, f, a.causal)
}

// End ends the admission.
func (a Admission) End() { a.outbox.unlock() }

var errRepaired = errors.New("the member had to repair its state")

// takePacks gives the protocol the packs for the next commit. With a whole window in
// one, the peers would idle while this member writes it, and then this member while they do.
func (c *core) takePacks() {
	if c.crowded > 0 {
		if c.isRoundEnding() && !c.outbox.isAmple() {
			return
		}
		c.outbox.gather()
	}
	room := max(int(c.settings.WindowBytes/commitsPerWindow), minCommit)
	c.outbox.take(func(k *Pack) bool {
		if room <= 0 {
			return false
		}
		room -= k.messages.Size()
		return c.broadcast(k)
	})
}

// isRoundEnding reports whether packs are in flight that should be delivered very soon.
// A few more messages then do better to wait, and share a commit with those that
// the callers send next. On a slow link or disk they would wait too long.
func (c *core) isRoundEnding() bool {
	return len(c.inFlight) > 0 && c.lastRound < shortRound && time.Since(c.inFlight[0].sealed) < shortRound
}

// broadcast gives a pack to the protocol, if it will take it.
func (c *core) broadcast(k *Pack) bool {
	k.sealed = time.Now()
	if k.record = c.node.Broadcast(&k.messages, k.causal, k.sealed); k.record == nil {
		return false
	}
	c.inFlight = append(c.inFlight, k)
	if c.crowded = max(c.crowded-1, 0); k.record.Count() > 1 {
		c.crowded = crowdMemory
	}
	c.feed.noteBroadcast(k.record)
	return true
}

// completePacks ends the waits for the packs whose fate is decided.
func (c *core) completePacks() {
	for len(c.inFlight) > 0 {
		k := c.inFlight[0]
		r, fate := k.record, c.node.Fate(k.record)
		if fate == protocol.Waiting {
			return
		}
		c.inFlight[0], c.inFlight = nil, c.inFlight[1:] // first, as the observer may panic
		if fate == protocol.Unknown {
			k.fail(errRepaired)
			continue
		}
		k.record, k.first = nil, record.Position{Stream: r.Stream, Seq: r.First}
		close(k.done)
		c.lastRound = time.Since(k.sealed)
		c.tally.broadcast += r.Count()
		if observe := c.cfg.Observer.Delivery; observe != nil {
			observe(time.Since(k.accepted), int(r.Count()))
		}
	}
}

// markWritten notes which packs a commit has made durable.
func (c *core) markWritten(commit *protocol.Commit) {
	i := len(c.inFlight)
	for _, r := range slices.Backward(commit.Appends) {
		if i > 0 && c.inFlight[i-1].record == r {
			i--
			c.inFlight[i].written = true
		}
	}
}

// requeueUnwritten follows a restart. A pack that did not reach the store was
// never sent, so it goes back in line, and later ones do not overtake it.
func (c *core) requeueUnwritten() {
	i := len(c.inFlight)
	for ; i > 0 && !c.inFlight[i-1].written && c.node.Fate(c.inFlight[i-1].record) == protocol.Unknown; i-- {
		k := c.inFlight[i-1]
		k.messages, k.record = k.record.Pack(), nil
	}
	c.outbox.putBack(c.inFlight[i:])
	c.inFlight = c.inFlight[:i:i]
	for _, k := range c.inFlight {
		k.written = true
	}
}

func (c *core) failPacks(cause error) {
	for _, k := range c.inFlight {
		k.fail(cause)
	}
	c.inFlight = nil
	c.outbox.take(func(k *Pack) bool {
		k.fail(cause)
		return true
	})
}
