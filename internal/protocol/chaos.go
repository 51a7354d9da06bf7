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

func (c *Chaos) ranges(seq uint64) (ranges []record.Range) {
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

// records damages a list of one stream's records: it drops, repeats, swaps,
// replaces and adds some, and breaks the checksums of others.
func (c *Chaos) records(list []*record.Record, s *stream) []*record.Record {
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
			list[i] = c.Record(record.Position{Stream: s.id, Seq: list[i].First - 1}, s.lineage)
		case 4:
			list[i] = c.Record(c.Position(), s.lineage)
		default:
			broken := *list[i]
			broken.Bytes = slices.Clone(broken.Bytes)
			broken.Bytes[c.IntN(len(broken.Bytes))]++
			list[i] = &broken
		}
	}
	return append(list, c.Run(record.Position{Stream: s.id, Seq: c.Near(s.head())}, s.lineage)...)
}

// Counters returns stored counters in place of the right ones.
func (c *Chaos) Counters(right Counters) Counters {
	if c.IntN(8) == 0 {
		right.Stream = c.Position().Stream
	}
	right.Lineage = c.Lineage(right.Lineage)
	c.counters(&right.Floor, &right.Delivered, &right.Anchor)
	c.flags(&right.Forked)
	return right
}

func (c *Chaos) want() *gen.Want {
	p := c.Position()
	return &gen.Want{Origin: p.Stream.Origin, Epoch: p.Stream.Epoch, Range: c.rangeNear(p.Seq).Proto(), Repair: c.flip()}
}

func (c *Chaos) msg() *gen.MSG {
	m := &gen.MSG{}
	for _, r := range c.Run(c.Position(), record.Lineage{}) {
		m.Records = append(m.Records, r.Bytes)
	}
	if c.flip() {
		m.Answer = &gen.Answer{Want: c.want()}
		for _, r := range c.ranges(m.Answer.Want.Range.First) {
			m.Answer.Lacks = append(m.Answer.Lacks, r.Proto())
		}
	}
	return m
}

func (c *Chaos) reports() (reports []*gen.Report) {
	for range c.IntN(4) {
		p := c.Position()
		reports = append(reports, &gen.Report{
			Origin: p.Stream.Origin, Epoch: p.Stream.Epoch, Lineage: c.Lineage(record.Lineage{}).Proto(), Anchor: c.Near(p.Stream.Epoch),
			Floor: c.Near(0), Obsolete: c.Near(p.Seq), Delivered: c.Near(p.Seq), Held: c.Near(p.Seq), Head: c.Near(p.Seq),
			Chain: c.Uint64N(2) * c.Uint64(), Forked: c.flip(), Open: c.flip(),
		})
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

// Frame returns a well-formed frame that no member sent.
func (c *Chaos) Frame() *gen.Frame {
	f := &gen.Frame{}
	if c.flip() {
		f.Msg = c.msg()
	}
	if c.flip() {
		f.Ack = &gen.MSGack{Reports: c.reports(), Wants: []*gen.Want{c.want()}}
	}
	if c.flip() {
		f.Gossip = &gen.GOSSIP{
			Beat: c.Uint64(), Echo: new(c.Uint64()), Reports: c.reports(), Settings: c.settings().proto(),
			Trusted: c.Uint64(), Degraded: c.flip(),
		}
	}
	return f
}
