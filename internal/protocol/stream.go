package protocol

import (
	"github.com/urbcast/urbcast/internal/record"
)

// stream is this member's copy of one origin's epoch. Its positions keep the order
//
//	lineage.Base ≤ floor ≤ obsolete ≤ delivered ≤ held ≤ head()
type stream struct {
	id      record.Stream
	lineage record.Lineage

	floor     uint64 // retention has removed everything up to here
	obsolete  uint64 // the paper's rxObsS
	delivered uint64 // the paper's next, less one
	held      uint64 // durable: we are in recBy up to here

	// buffer holds the records after delivered, with none missing. In the stream
	// that we broadcast in, it reaches back to obsolete.
	buffer []*record.Record
	// chain is the chain value just before buffer, or 0 if it is not known.
	chain uint64
	// early holds records that came before their turn, in order.
	early []*record.Record
	// forked says that two versions of the stream may exist, so that its origin
	// must never add to it. It is stored and gossiped.
	forked bool

	// copies holds each peer's last report: the paper's recBy and txObsS.
	copies []replica

	// behind counts the ticks in which a peer held more and nothing arrived.
	behind uint8
	// next asks for the records after head, and mend for the first of holes.
	next, mend request
	// holes and lost are ranges up to delivered that the store lacks: those
	// being fetched, and those that no linked member has.
	holes, lost []record.Range
	// mended holds records that fill holes, until they are durable.
	mended []*record.Record

	// recalled is up to where we may have delivered before this start.
	recalled uint64
	// probed is the position after the horizon when the current round began, or 0.
	// The last complete round has vetted the dependencies of the positions before
	// vetted, and found the horizon at reach.
	probed, vetted, reach uint64
	// orphan says that the stream no longer waits for the one before it.
	orphan bool
	// settleAt is what the members must hold before their list may change again.
	settleAt uint64
	// ackDue has a bit for each peer that is owed our report.
	ackDue uint64
}

// replica is a peer's report on its copy of a stream. The zero value says nothing.
type replica struct {
	floor, obsolete, delivered, held, head uint64
	open                                   bool

	// passed is what it had delivered when the current round began.
	passed uint64
	// lastHeld outlives the report, to show the lag of a silent member. No rule reads it.
	lastHeld uint64
	// idle counts the ticks in which it was behind and acknowledged nothing.
	idle uint8
	// lacks holds the ranges that it answered it does not have, for lacksFor ticks.
	lacks    []record.Range
	lacksFor uint8
}

func (n *Node) newStream(id record.Stream, l record.Lineage) *stream {
	return &stream{
		id: id, lineage: l, copies: make([]replica, len(n.others)),
		floor: l.Base, obsolete: l.Base, delivered: l.Base, held: l.Base,
	}
}

// head returns the last position that has arrived: the paper's maxSeq, and in
// our own stream its seq.
func (s *stream) head() uint64 {
	if len(s.buffer) == 0 {
		return s.delivered
	}
	return max(s.delivered, s.buffer[len(s.buffer)-1].Last)
}

// horizon returns the last position that any member is known to have.
func (s *stream) horizon() uint64 {
	far := s.head()
	for k := range s.copies {
		far = max(far, s.copies[k].head)
	}
	return far
}

// heldBy returns up to where peer k is in recBy.
func (s *stream) heldBy(k int) uint64 { return max(s.copies[k].held, s.lineage.Base) }

// after returns the buffered records that end after seq.
func (s *stream) after(seq uint64) []*record.Record {
	return s.buffer[record.Search(s.buffer, min(seq, record.MaxSeq)+1):]
}

// chainAt returns the chain value at seq, or 0 if the buffer does not tell.
func (s *stream) chainAt(seq uint64) uint64 {
	i := len(s.buffer) - len(s.after(seq))
	switch {
	case i > 0 && s.buffer[i-1].Last == seq:
		return s.buffer[i-1].Chain()
	case len(s.buffer) == 0 && seq == s.delivered, i == 0 && len(s.buffer) > 0 && s.buffer[0].First-1 == seq:
		return s.chain
	}
	return 0
}

// release takes the records up to seq out of the buffer.
func (s *stream) release(seq uint64) {
	for len(s.buffer) > 0 && s.buffer[0].Last <= seq {
		s.chain = s.buffer[0].Chain()
		s.buffer[0] = nil
		s.buffer = s.buffer[1:]
	}
}

// age runs the stream's timers for one tick.
func (s *stream) age() {
	if s.horizon() > s.head() {
		s.behind = min(s.behind+1, relayAfter)
	} else {
		s.behind = 0
	}
	s.next.age()
	s.mend.age()
	for k := range s.copies {
		c := &s.copies[k]
		if s.heldBy(k) < s.held {
			c.idle = min(c.idle+1, patience)
		} else {
			c.idle = 0
		}
		if c.lacksFor == 0 {
			c.lacks = nil
		} else {
			c.lacksFor--
		}
	}
}
