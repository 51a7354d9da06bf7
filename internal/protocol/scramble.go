package protocol

import (
	"slices"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
)

// Scramble is a transient fault: it overwrites any part of the node's state. A
// test fails if there is a field that it cannot reach.
func (n *Node) Scramble(c *Chaos) {
	for _, b := range n.branches {
		c.Known = append(c.Known, b.Position(b.head()), record.Position{Stream: b.Stream, Seq: min(b.End(0), b.head())})
	}
	n.inventBranches(c)
	for _, b := range n.branches {
		b.scramble(c)
	}
	n.disorder(c)
	for k := range n.peers {
		n.peers[k].scramble(c)
	}
	c.words(&n.beat, &n.epoch, &n.spoilt, &n.sync.id)
	c.timers(&n.uptime, &n.quorumAge, &n.currency.age, (*uint8)(&n.sync.phase), (*uint8)(&n.currency.phase), (*uint8)(&n.settling))
	c.flags(&n.currency.filled, &n.currency.current, &n.saveDue, &n.scrubDue, &n.degraded, &n.output.Changed)
	if c.Hit() {
		n.pinned = c.Position()
	}
	for i := range n.stored {
		if c.Hit() {
			n.stored[i] = c.Counters(n.stored[i])
		}
	}
	if c.Hit() {
		p := c.Position()
		n.output.Delivered, n.output.Borrowed = c.Run(p, record.Lineage{}), c.Run(c.Position(), record.Lineage{})
		limit := Load{c.Near(c.cfg.Window), c.Near(c.cfg.WindowBytes), c.Near(MaxWindowRecords)}
		n.output.Reads = []Read{{c.Name(), c.Branch(record.Branch{Stream: p.Stream}), c.ranges(p.Seq), limit, c.want()}}
	}
}

// SetBeatBack is a fault in the heartbeat alone.
func (n *Node) SetBeatBack(ticks uint64) { n.beat -= ticks }

// inventBranches adds branches that no one opened, and rarely many.
func (n *Node) inventBranches(c *Chaos) {
	for c.Hit() && c.flip() {
		p, count := c.Position(), 1
		if c.IntN(40) == 0 {
			count += 32
		}
		for range count {
			n.branches = append(n.branches, n.newBranch(record.Branch{Stream: p.Stream, Lineage: c.Lineage(record.Lineage{})}))
			p.Stream.Epoch = c.Near(p.Stream.Epoch) + 1
		}
	}
}

// disorder rarely swaps two branches, or drops one.
func (n *Node) disorder(c *Chaos) {
	for len(n.branches) > 0 && c.Hit() && c.IntN(4) == 0 {
		i, j := c.IntN(len(n.branches)), c.IntN(len(n.branches))
		if n.branches[i], n.branches[j] = n.branches[j], n.branches[i]; c.flip() {
			n.branches = slices.Delete(n.branches, i, i+1)
		}
	}
}

func (b *branch) scramble(c *Chaos) {
	head, m := b.head(), &b.mending
	for _, list := range []*[]*record.Record{&b.buffer, &b.early, &m.fetched} {
		if c.Hit() {
			*list = c.records(*list, b)
		}
	}
	if c.Hit() {
		b.Branch = c.Branch(b.Branch)
	}
	if c.Hit() {
		b.holes, m.needed, b.digest, b.source = c.ranges(head), c.ranges(head), c.digest(head), c.Name()
	}
	c.counters(&b.floor, &b.delivered, &b.held, &b.targets[forSync], &b.targets[forCurrency], &b.targets[forSettling])
	c.words(&b.chain, &b.ackDue, &m.asked, &m.beat)
	c.flags(&m.borrowing, &m.doubting, &m.surprised)
	c.timers(&b.stalled, &b.lagging, &m.unanswered)
	for k := range b.copies {
		r := &b.copies[k]
		c.counters(&r.floor, &r.delivered, &r.held, &r.head, &r.arrived, &r.gossiped, &r.lastHeld, &r.sent)
		c.flags(&r.given, &r.open, &r.fromUs, &r.inStep)
		c.timers(&r.idle, &r.reading)
		if c.Hit() {
			r.holes, r.digest = c.ranges(head), c.digest(head)
		}
		if c.Hit() {
			r.flights = append([]flight{{c.Near(head), c.Near(maxMSGSize), c.Near(1), c.Uint64()}}, r.flights...)
		}
	}
}

func (p *peer) scramble(c *Chaos) {
	c.flags(&p.trusted, &p.hearsUs, &p.degraded, &p.filling, &p.astray, &p.puzzling, &p.gossipDue)
	c.words(&p.beat, &p.echo, &p.round, &p.roundEcho, &p.trusts, &p.absent, &p.version, &p.acknowledged)
	c.timers(&p.silence)
	if c.Hit() {
		p.settings, p.queried = c.settings(), []record.Stream{c.Position().Stream}
	}
	if c.Hit() {
		p.frames, p.reports, p.wants = append(p.frames, &gen.Frame{Msg: c.msg()}), append(p.reports, c.reports()...), append(p.wants, c.want())
	}
}
