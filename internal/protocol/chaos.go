package protocol

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
)

// GarbageTopic is the topic of the messages that Chaos invents.
const GarbageTopic = "scrambled"

// Chaos is a seeded source of arbitrary state, for the simulator and the
// dashboard's demonstration. Its values are those most likely to do harm: right,
// off by one, off by a window, at the counter limit, or anything at all.
type Chaos struct {
	*rand.Rand
	cfg Config
	now time.Time
	// Share is the chance that any one field is overwritten.
	Share float64
	// Known lists positions that exist, around which values are drawn.
	Known []record.Position
	// beat and echo are the heartbeats around which those of a frame are drawn.
	beat, echo uint64
}

// NewChaos returns the source for a seed.
func NewChaos(seed uint64, cfg Config, now time.Time) *Chaos {
	return &Chaos{Rand: rand.New(rand.NewPCG(seed, 0xc4a05)), cfg: cfg, now: now, Share: 0.5}
}

// Hit decides whether to overwrite a field.
func (c *Chaos) Hit() bool { return c.Float64() < c.Share }

func (c *Chaos) flip() bool { return c.IntN(2) == 0 }

// Near returns a counter in place of the right one.
func (c *Chaos) Near(right uint64) uint64 {
	switch c.IntN(12) {
	case 0, 1:
		return right + 1
	case 2, 3:
		return right - 1
	case 4:
		return right + c.Uint64N(2*c.cfg.Window+2)
	case 5:
		return right - min(right, c.Uint64N(2*c.cfg.Window+2))
	case 6:
		return 0
	case 7:
		return c.cfg.SeqLimit + 1 - c.Uint64N(3)
	case 8:
		return math.MaxUint64 - c.Uint64N(4)
	case 9:
		return c.Uint64()
	}
	return right
}

func (c *Chaos) counters(fields ...*uint64) {
	for _, f := range fields {
		if c.Hit() {
			*f = c.Near(*f)
		}
	}
}

func (c *Chaos) words(fields ...*uint64) {
	for _, f := range fields {
		if c.Hit() {
			*f = c.Near(*f) ^ c.Uint64N(2)*c.Uint64()
		}
	}
}

func (c *Chaos) timers(fields ...*uint8) {
	for _, f := range fields {
		if c.Hit() {
			*f = uint8(c.UintN(256) >> c.UintN(8))
		}
	}
}

func (c *Chaos) flags(fields ...*bool) {
	for _, f := range fields {
		if c.Hit() {
			*f = c.flip()
		}
	}
}

// Name returns a member's name, or now and then another.
func (c *Chaos) Name() string {
	if c.IntN(12) == 0 {
		return []string{"ghost", "", "no name"}[c.IntN(3)]
	}
	return c.cfg.Members[c.IntN(len(c.cfg.Members))]
}

func (c *Chaos) names() (names []string) {
	for range c.IntN(len(c.cfg.Members) + 2) {
		names = append(names, c.Name())
	}
	return names
}

// Position returns a position that exists, or one close to it, or any.
func (c *Chaos) Position() record.Position {
	p := record.Position{Stream: record.Stream{Origin: c.Name()}}
	if len(c.Known) > 0 && c.IntN(8) > 0 {
		p = c.Known[c.IntN(len(c.Known))]
	}
	if c.IntN(6) == 0 {
		p.Stream.Epoch = c.Near(p.Stream.Epoch)
	}
	p.Seq = c.Near(p.Seq)
	return p
}

// Lineage returns a lineage in place of the right one.
func (c *Chaos) Lineage(l record.Lineage) record.Lineage {
	if c.IntN(4) == 0 {
		c.counters(&l.Base, &l.PrevEpoch, &l.PrevSeq)
		l.Tag += c.Uint32N(2)
	}
	return l
}

func (c *Chaos) rangeNear(seq uint64) record.Range {
	first := c.Near(seq)
	return record.Range{First: first, Last: c.Near(first)}
}

func (c *Chaos) ranges(seq uint64) (ranges record.Ranges) {
	for range c.IntN(4) {
		ranges = append(ranges, c.rangeNear(seq))
	}
	return ranges
}

// Record returns a record with a valid checksum that no one broadcast, and that
// begins after the position. Its dependencies are arbitrary, and may form cycles.
func (c *Chaos) Record(after record.Position, l record.Lineage) *record.Record {
	var pack record.Pack
	for range 1 + c.Uint64N(min(c.cfg.Window, 4)) {
		pack.Add(GarbageTopic, []byte{byte('a' + c.IntN(26))})
	}
	h := record.Header{
		Stream: after.Stream, Lineage: c.Lineage(l), First: min(after.Seq, record.MaxSeq-uint64(pack.Count())) + 1,
		PrevChain: c.Uint64N(2) * c.Uint64(), Time: int64(c.Near(uint64(c.now.UnixMicro()))),
	}
	for c.IntN(3) == 0 {
		h.After = append(h.After, c.Position())
	}
	return record.New(h, &pack)
}

// Run returns records that mostly follow one another from a position, up to
// about a window of them.
func (c *Chaos) Run(after record.Position, l record.Lineage) (run []*record.Record) {
	for range c.Uint64N(min(c.cfg.Window, 4096)/2+2) >> c.UintN(4) {
		if c.Uint64N(c.cfg.Window+4) == 0 {
			after.Seq = c.Near(after.Seq)
		}
		r := c.Record(after, l)
		run, after.Seq = append(run, r), r.Last
	}
	return run
}

// records damages a list of one branch's records: it drops, repeats, swaps,
// replaces and adds some, and breaks the checksums of others.
func (c *Chaos) records(list []*record.Record, b *branch) []*record.Record {
	list = slices.Clone(list)
	for len(list) > 0 && c.flip() {
		i, j := c.IntN(len(list)), c.IntN(len(list))
		switch c.IntN(6) {
		case 0:
			list = slices.Delete(list, i, i+1)
		case 1:
			list = slices.Insert(list, i, list[j])
		case 2:
			list[i], list[j] = list[j], list[i]
		case 3:
			list[i] = c.Record(record.Position{Stream: list[i].Stream, Seq: list[i].First - 1}, list[i].Lineage)
		case 4:
			list[i] = c.Record(c.Position(), b.Lineage)
		default:
			broken := *list[i]
			broken.Bytes = slices.Clone(broken.Bytes)
			broken.Bytes[c.IntN(len(broken.Bytes))]++
			list[i] = &broken
		}
	}
	return append(list, c.Run(b.Position(c.Near(b.head())), b.LineageAt(b.Len()-1))...)
}

// Branch returns the epochs of a branch in place of the right ones: some are
// renamed, moved, dropped or added.
func (c *Chaos) Branch(b record.Branch) record.Branch {
	if c.IntN(16) == 0 {
		b.Stream = c.Position().Stream
	}
	b.Lineage, b.Later = c.Lineage(b.Lineage), slices.Clone(b.Later)
	for c.IntN(3) == 0 {
		switch i := c.IntN(b.Len()); {
		case i == len(b.Later):
			b.Later = append(b.Later, record.Epoch{Number: c.Near(b.Last().Number + 2), Base: c.Position().Seq})
		case c.flip():
			b.Later = slices.Delete(b.Later, i, i+1)
		default:
			c.counters(&b.Later[i].Number, &b.Later[i].Base)
		}
	}
	return b
}

// Counters returns stored counters in place of the right ones.
func (c *Chaos) Counters(right Counters) Counters {
	right.Branch = c.Branch(right.Branch)
	if c.counters(&right.Floor, &right.Delivered); c.Hit() {
		right.Holes = c.ranges(right.Delivered)
	}
	return right
}

func (c *Chaos) digest(seq uint64) Digest { return Digest{c.rangeNear(seq), c.Uint64()} }

func (c *Chaos) want() *gen.Want {
	p := c.Position()
	return &gen.Want{Origin: p.Stream.Origin, Epoch: p.Stream.Epoch, Ranges: c.ranges(p.Seq).Proto(), Known: c.flip()}
}

func (c *Chaos) msg() *gen.MSG {
	m := &gen.MSG{}
	for _, r := range c.Run(c.Position(), record.Lineage{}) {
		m.Records = append(m.Records, r.Bytes)
	}
	if c.flip() {
		m.Answer = &gen.Answer{Want: c.want()}
	}
	return m
}

func (c *Chaos) reports() (reports []*gen.Report) {
	for range c.IntN(4) {
		p := c.Position()
		b, d := c.Branch(record.Branch{Stream: p.Stream}), c.digest(p.Seq)
		r := &gen.Report{
			Origin: p.Stream.Origin, Epoch: p.Stream.Epoch, Lineage: b.Lineage.Proto(), Later: b.LaterProto(),
			Floor: c.Near(0), Delivered: c.Near(p.Seq), Held: c.Near(p.Seq), Head: c.Near(p.Seq), Waiting: c.Near(0),
			Chain: c.Uint64N(2) * c.Uint64(), Open: c.flip(), Holes: c.ranges(p.Seq).Proto(), Source: c.Name(),
			Digest: &gen.Digest{First: d.First, Last: d.Last, Sum: d.Sum},
		}
		if c.flip() {
			last := c.Position()
			r.LastEpoch, r.LastBase, r.LastPrev = last.Stream.Epoch, last.Seq, c.Near(last.Stream.Epoch-r.Epoch)
		}
		reports = append(reports, r)
	}
	return reports
}

func (c *Chaos) settings() Settings {
	s := c.cfg.Settings
	if c.flip() {
		s.Members = c.names()
	}
	c.flags(&s.TrustedQuorum)
	c.counters(&s.Window, &s.WindowBytes)
	return s
}

// Frame returns a well-formed frame that no member sent. It forges no roster or
// wish, as those are the operator's word and not state.
func (c *Chaos) Frame() *gen.Frame {
	f := &gen.Frame{}
	if c.flip() {
		f.Msg = c.msg()
	}
	if c.flip() {
		f.Ack = &gen.MSGack{Reports: c.reports(), Wants: []*gen.Want{c.want()}, Version: c.Near(1)}
	}
	if c.flip() {
		s := c.settings()
		f.Gossip = &gen.GOSSIP{
			Beat: c.Near(c.beat), Echo: new(c.Near(c.echo)), Reports: c.reports(), Trusted: c.Uint64(), Absent: c.Uint64(),
			Settings: &gen.Settings{Members: s.Members, TrustedQuorum: s.TrustedQuorum, Window: s.Window, WindowBytes: s.WindowBytes},
			Degraded: c.flip(), Filling: c.flip(), Round: c.Uint64(), RoundEcho: c.Uint64(),
		}
	}
	return f
}

// Between makes the next frames plausible as ones from one node to another, so that they are believed.
func (c *Chaos) Between(from, to *Node) { c.beat, c.echo = from.beat, to.beat }
