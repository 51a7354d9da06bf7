package protocol

import (
	"slices"

	"github.com/urbcast/urbcast/internal/record"
)

// Scramble is a transient fault: it overwrites any part of the node's state. A
// test fails if there is a field that it cannot reach.
func (n *Node) Scramble(c *Chaos) {
	for s := range n.streams {
		c.Known = append(c.Known, record.Position{Stream: s.id, Seq: s.head()})
	}
	n.inventStreams(c)
	for _, o := range n.origins {
		c.counters(&o.anchor)
		c.flags(&o.adrift)
		if c.Hit() && c.IntN(16) == 0 {
			o.name = c.Name()
		}
		for _, s := range o.streams {
			s.scramble(c)
		}
		o.streams = disorder(c, o.streams)
	}
	n.origins = disorder(c, n.origins)
	for k := range n.peers {
		n.peers[k].scramble(c)
	}
	c.words(&n.beat, &n.probe, &n.round)
	c.timers(&n.uptime, &n.calm)
	c.flags(&n.open, &n.agreed, &n.settled, &n.saveDue, &n.degraded, &n.output.Changed)
	if c.Hit() {
		n.previous = c.names()
	}
	for i := range n.stored {
		if c.Hit() {
			n.stored[i] = c.Counters(n.stored[i])
		}
	}
	if c.Hit() {
		n.fresh = c.Run(c.Position(), record.Lineage{})
	}
	if c.Hit() {
		p := c.Position()
		n.output.Delivered = c.Run(p, record.Lineage{})
		n.output.Reads = []Read{{c.Name(), c.want(), p.Stream, c.rangeNear(p.Seq), Load{c.Near(c.cfg.Window), c.Near(c.cfg.WindowBytes), c.Near(maxRecords)}}}
	}
}

// inventStreams adds streams that no one opened, and rarely more than may be kept.
func (n *Node) inventStreams(c *Chaos) {
	for c.Hit() && c.flip() {
		p, count := c.Position(), 1
		if c.IntN(40) == 0 {
			count += record.MaxEpochs
		}
		o := n.origin(p.Stream.Origin)
		if o == nil {
			o = n.addOrigin(p.Stream.Origin, p.Stream.Epoch)
		}
		for range count {
			o.streams = append(o.streams, n.newStream(p.Stream, c.Lineage(record.Lineage{})))
			p.Stream.Epoch = c.Near(p.Stream.Epoch) + 1
		}
	}
}

// disorder rarely swaps two elements, or drops one.
func disorder[T origin | stream](c *Chaos, list []*T) []*T {
	if len(list) == 0 || !c.Hit() || c.IntN(8) > 0 {
		return list
	}
	i, j := c.IntN(len(list)), c.IntN(len(list))
	if c.flip() {
		return slices.Delete(list, i, i+1)
	}
	list[i], list[j] = list[j], list[i]
	return list
}

func (s *stream) scramble(c *Chaos) {
	head := s.head()
	if c.Hit() && c.IntN(16) == 0 {
		s.id = c.Position().Stream
	}
	if c.Hit() {
		s.lineage = c.Lineage(s.lineage)
	}
	for _, list := range []*[]*record.Record{&s.buffer, &s.early, &s.mended} {
		if c.Hit() {
			*list = c.records(*list, s)
		}
	}
	for _, table := range []*[]record.Range{&s.holes, &s.lost} {
		if c.Hit() {
			*table = c.ranges(head)
		}
	}
	c.counters(&s.floor, &s.obsolete, &s.delivered, &s.held, &s.recalled, &s.probed, &s.vetted, &s.reach, &s.settleAt)
	c.words(&s.chain, &s.ackDue)
	c.flags(&s.forked, &s.orphan)
	c.timers(&s.behind)
	for _, q := range []*request{&s.next, &s.mend} {
		if c.Hit() {
			q.first = c.Near(head + 1)
		}
		c.words(&q.asked, &q.prevHB, &q.beat)
		c.timers(&q.wait)
	}
	for k := range s.copies {
		r := &s.copies[k]
		c.counters(&r.floor, &r.obsolete, &r.delivered, &r.held, &r.head, &r.passed, &r.lastHeld)
		c.flags(&r.open)
		c.timers(&r.idle, &r.lacksFor)
		if c.Hit() {
			r.lacks = c.ranges(head)
		}
	}
}

func (p *peer) scramble(c *Chaos) {
	c.flags(&p.trusted, &p.hearsUs, &p.degraded, &p.gossipDue)
	c.words(&p.probes, &p.beat, &p.echo, &p.trusts)
	c.timers(&p.silence)
	if c.Hit() {
		p.settings = c.settings()
	}
	if c.Hit() {
		p.answers, p.wants = append(p.answers, c.msg()), append(p.wants, c.want())
	}
}
