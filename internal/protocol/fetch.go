package protocol

import (
	"math/bits"
	"slices"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
)

// An origin sends each record once. Retransmission, relay for a dead origin,
// catch-up and the repair of a damaged store are then one mechanism: a member
// that sees in the reports that it lacks something asks one peer that has it.

// request is a Want that awaits its answer.
type request struct {
	first  uint64 // the position asked for
	asked  uint64 // a bit for each peer asked
	prevHB uint64 // their heartbeats then, summed
	beat   uint64 // our own heartbeat then
	wait   uint8  // ticks before it may be repeated
}

func (q *request) age() { q.wait -= min(q.wait, 1) }

// fetch asks for what a stream lacks, and gives up what no member has.
func (n *Node) fetch(s *stream) {
	for n.fetchNext(s) {
		n.takeEarly(s)
	}
	for len(s.holes) > 0 && n.fetchHole(s) {
		n.output.Changed = true
	}
}

// fetchNext asks for the records after head, and reports whether it skipped some instead.
func (n *Node) fetchNext(s *stream) bool {
	want := record.Range{First: s.head() + 1, Last: record.MaxSeq}
	offer := n.offers(s, want)
	if offer.holders|offer.lackers == 0 || s.head() >= record.MaxSeq {
		s.next = request{}
		return false
	}
	if offer.holders != 0 {
		// If the origin has not said that it sent the records, they are on their way.
		k, live := n.liveOrigin(s)
		coming := live && s.heldBy(k) < want.First && s.behind < relayAfter
		if !coming && !loadOf(s.after(s.delivered)).Reaches(n.cfg.windows(1)) {
			n.ask(s, &s.next, want, offer)
		}
		return false
	}
	if s.delivered < s.head() || s == n.ownStream() || !n.informed() || !n.mayPass(s, nil) {
		return false
	}
	n.skip(s, record.Range{First: want.First, Last: offer.lackedTo})
	return true
}

// skip passes over a range that others have delivered and no longer have.
// Subscribers get a gap.
func (n *Node) skip(s *stream, gap record.Range) {
	if s.floor == s.delivered && gap.Last <= s.highestFloor() {
		s.floor, s.obsolete = gap.Last, gap.Last
	} else {
		s.markLost(gap)
	}
	s.buffer, s.chain = nil, 0
	s.delivered, s.held = gap.Last, gap.Last
	s.ackDue = ^uint64(0)
	n.output.Changed = true
	n.repaired(RuleSkip)
}

func (s *stream) highestFloor() (floor uint64) {
	for k := range s.copies {
		floor = max(floor, s.copies[k].floor)
	}
	return floor
}

// fetchHole asks for the first hole, and reports whether it gave up part of it instead.
func (n *Node) fetchHole(s *stream) bool {
	hole := s.holes[0]
	offer := n.offers(s, hole)
	if offer.holders != 0 {
		n.ask(s, &s.mend, hole, offer)
		return false
	}
	if !n.informed() {
		return false
	}
	s.markLost(record.Range{First: hole.First, Last: offer.lackedTo})
	s.shrinkHole(0, offer.lackedTo)
	n.repaired(RuleLostRange)
	return true
}

// offer is what the linked peers have of the first position of a range.
type offer struct {
	holders  uint64 // a bit for each peer that should have it
	lackers  uint64 // a bit for each that has passed it, and has not
	refused  bool   // a peer that should have had it has answered that it does not
	lackedTo uint64 // up to where all the lackers lack the range
}

func (n *Node) offers(s *stream, want record.Range) offer {
	o := offer{lackedTo: want.Last}
	for k := range s.copies {
		c := &s.copies[k]
		if c.held < want.First || !n.peers[k].linked() {
			continue
		}
		lacked, refused := record.Covering(c.lacks, want.First)
		if lacked.Last = min(max(lacked.Last, c.floor), c.held); lacked.Last >= want.First {
			o.lackers |= 1 << k
			o.refused = o.refused || refused
			o.lackedTo = min(o.lackedTo, lacked.Last)
		} else {
			o.holders |= 1 << k
		}
	}
	return o
}

// ask sends a Want, unless it has just been sent. As in the paper, HB gates the
// repetition, so that a crashed member is not asked for ever; any change of HB
// counts, because a corrupted prevHB may be too high.
func (n *Node) ask(s *stream, q *request, want record.Range, o offer) {
	targets := o.holders
	switch {
	case q.first != want.First:
		*q = request{first: want.First}
	case q.asked&o.holders == 0:
	case q.wait > 0 || n.sumHB(q.asked) == q.prevHB || n.underWay(q, o.holders):
		if targets &^= q.asked; !o.refused || targets == 0 {
			return
		}
	case targets&^q.asked != 0 && !o.refused:
		targets &^= q.asked // the next one's turn
	default:
		q.asked = 0
	}
	// After a refusal all are asked at once, or giving up would take n round trips.
	if !o.refused {
		targets = n.pick(s, targets)
	}
	for k := range n.peers {
		if p := &n.peers[k]; targets>>k&1 == 1 && len(p.wants) < maxPending {
			p.wants = append(p.wants, &gen.Want{Origin: s.id.Origin, Epoch: s.id.Epoch, Range: want.Proto(), Repair: q == &s.mend})
		}
	}
	q.asked |= targets
	q.prevHB, q.beat, q.wait = n.sumHB(q.asked), n.beat, retryAfter
}

// underWay reports whether an answer may still be on a slow link: nothing has
// come that its sender wrote after it had the Want. Asking again would only
// queue a copy behind it.
func (n *Node) underWay(q *request, holders uint64) bool {
	for k := range n.peers {
		if (q.asked&holders)>>k&1 == 1 && n.beat-n.peers[k].echo < n.beat-q.beat {
			return false
		}
	}
	return true
}

// pick chooses one of a set of peers: the origin, which has the most, or else
// the next after this member, so that the askers spread out.
func (n *Node) pick(s *stream, set uint64) uint64 {
	if k, ok := n.index(s.id.Origin); ok && set>>k&1 == 1 {
		return 1 << k
	}
	self, _ := n.index(n.cfg.Self)
	if later := set >> self << self; later != 0 {
		set = later
	}
	return 1 << bits.TrailingZeros64(set)
}

func (n *Node) sumHB(set uint64) (sum uint64) {
	for k := range n.peers {
		if set>>k&1 == 1 {
			sum += n.peers[k].hb()
		}
	}
	return sum
}

// noteLacks remembers, for a while, what an answer says that peer k does not have.
func (n *Node) noteLacks(k int, a *gen.Answer) {
	if s := n.stream(record.Stream{Origin: a.GetWant().GetOrigin(), Epoch: a.GetWant().GetEpoch()}); s != nil {
		for _, r := range a.Lacks {
			s.copies[k].noteLack(record.RangeOf(r))
		}
	}
}

func (c *replica) noteLack(r record.Range) {
	c.lacks, c.lacksFor = addRange(c.lacks, r), patience
}

// addRange adds a range to a table, which forgets its oldest when it is full.
func addRange(table []record.Range, r record.Range) []record.Range {
	if slices.Contains(table, r) {
		return table
	}
	// Views share these tables, so none is changed in place.
	return append(slices.Clone(table[max(len(table)+1-maxRanges, 0):]), r)
}
