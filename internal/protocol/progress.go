package protocol

import (
	"math"
	"slices"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
)

// progress is what we have sent a peer of one branch, as in Raft.
type progress struct {
	sent    uint64
	flights []flight // sent and not acknowledged, oldest first
	// reading counts down while the next records are read from the store.
	reading uint8
	// idle counts the ticks in which the peer was behind and acknowledged nothing.
	idle uint8
	// inStep says that the trusted rule waits for the peer.
	inStep bool
}

// flight is one MSG on its way.
type flight struct {
	last, bytes, records uint64
	// beat is our heartbeat when it was sent.
	beat uint64
}

// Read asks the driver for delivered records from the store, for a peer.
type Read struct {
	To     string
	Branch record.Branch
	Ranges record.Ranges
	// Limit is the load at which the answer is full.
	Limit Load
	// Want is what the peer has asked for, or nil if these are its next records.
	Want *gen.Want
}

// Answer is the outcome of a Read.
type Answer struct {
	Records []*record.Record
	// Through is the position up to which the ranges have been read.
	Through uint64
	// Holes is what the store lacked of them.
	Holes record.Ranges
}

func (n *Node) flightLimit() uint64 { return max(n.cfg.WindowBytes, maxFlight) }

// room returns what may be added to the flights of a branch to peer k. One flight
// always may be, as the records of the other branches may be waiting for it.
func (n *Node) room(k int, b *branch) Load {
	var bytes, records uint64
	for _, other := range n.branches {
		for _, f := range other.copies[k].flights {
			if bytes += f.bytes; other == b {
				records += f.records
			}
		}
	}
	limit := min(minFlight+n.peers[k].acknowledged, n.flightLimit())
	room := Load{math.MaxUint64, limit - min(limit, bytes), MaxFlightRecords - min(MaxFlightRecords, records)}
	if len(b.copies[k].flights) == 0 {
		room.Bytes = max(room.Bytes, maxMSGSize)
	}
	return room
}

// send gives each peer whose source we are the durable records that it lacks.
func (n *Node) send(b *branch) {
	// Peers that are equally far share frames, which are then encoded once.
	var made []parcel
	for k := range b.copies {
		c, p := &b.copies[k], &n.peers[k]
		c.sent = max(c.sent, c.arrived, b.base())
		// A branch that is only beginning cannot wait for a report.
		wanted := c.fromUs || !c.given && b.origin() == n.cfg.Self && b.delivered == b.base()
		if c.sent >= b.held || !wanted || c.reading > 0 || !p.linked() || p.degraded {
			continue
		}
		room := n.room(k, b)
		if c.sent < b.delivered {
			n.readFor(k, b, room)
			continue
		}
		for used := (Load{}); c.sent < b.held && !used.Reaches(room); {
			i := slices.IndexFunc(made, func(m parcel) bool { return m.after == c.sent })
			if i < 0 {
				i, made = len(made), append(made, pack(b.after(c.sent), c.sent, b.held))
			}
			if made[i].records == 0 {
				break
			}
			n.launch(k, b, made[i])
			used.Bytes, used.Records = used.Bytes+made[i].bytes, used.Records+made[i].records
		}
	}
}

// parcel is a MSG with the records that follow a position.
type parcel struct {
	after uint64
	frame *gen.Frame
	flight
}

// pack fills one MSG from the front of records, up to position last.
func pack(records []*record.Record, after, last uint64) parcel {
	m := parcel{after: after, frame: &gen.Frame{Msg: &gen.MSG{}}, flight: flight{last: after}}
	for _, r := range records {
		if r.Last > last || r.Last <= m.last || m.bytes >= maxMSGSize || m.records == MaxWindowRecords {
			break
		}
		m.frame.Msg.Records = append(m.frame.Msg.Records, r.Bytes)
		m.last, m.bytes, m.records = r.Last, m.bytes+uint64(len(r.Bytes)), m.records+1
	}
	return m
}

func (n *Node) launch(k int, b *branch, m parcel) {
	m.beat = n.beat
	c, p := &b.copies[k], &n.peers[k]
	c.sent, c.flights = m.last, append(c.flights, m.flight)
	p.frames = append(p.frames, m.frame)
	b.ackDue |= 1 << k
}

func (n *Node) readFor(k int, b *branch, room Load) {
	c := &b.copies[k]
	// A read is worth its cost only if it may fill a frame.
	if room.Bytes < maxMSGSize || room.Records == 0 {
		return
	}
	room.Bytes = min(room.Bytes, maxAnswer)
	if n.read(Read{To: n.others[k], Limit: room}, b, record.Ranges{record.Between(c.sent, b.delivered)}) {
		c.reading = readTimeout
	} else {
		c.sent = b.delivered // we have none of it, as our reports say
	}
}

// read asks for the part of a set that the store may have, and reports whether there is any.
func (n *Node) read(q Read, b *branch, set record.Ranges) bool {
	if q.Branch, q.Ranges = b.Branch, set.Within(record.Between(b.floor, b.delivered)); q.Want == nil {
		q.Ranges = q.Ranges.Without(b.holes...)
	}
	if len(q.Ranges) > 0 && len(n.output.Reads) < maxPending {
		n.output.Reads = append(n.output.Reads, q)
	}
	return len(q.Ranges) > 0
}

// Answered takes the outcome of a Read. A read that fails need not be reported.
func (n *Node) Answered(q Read, a Answer) {
	k, ok := n.index(q.To)
	b, _ := n.find(q.Branch.Stream)
	if !ok || b == nil || len(q.Ranges) == 0 {
		return
	}
	if b.Last() != q.Branch.Last() && b.Position(a.Through) != q.Branch.Position(a.Through) {
		return // it has been split meanwhile
	}
	if last := len(a.Records) - 1; last >= 0 && a.Records[last].Last > b.head() {
		// It is a stray, of which the peer could make nothing.
		a.Holes, a.Records = a.Holes.With(a.Records[last].Range()), a.Records[:last]
	}
	for _, hole := range a.Holes {
		n.noteHole(b, hole)
		b.ackDue |= 1 << k
	}
	if q.Want != nil {
		n.answer(k, b, q.Want, a.Records)
		return
	}
	c := &b.copies[k]
	if c.reading == 0 {
		return
	}
	c.reading = 0
	for rest := a.Records[record.Search(a.Records, c.sent+1):]; len(rest) > 0; {
		m := pack(rest, c.sent, b.held)
		if m.records == 0 {
			break
		}
		n.launch(k, b, m)
		rest = rest[m.records:]
	}
	c.sent = max(c.sent, a.Through)
}

// acknowledged ends the flights that peer k has on disk.
func (n *Node) acknowledged(k int, c *replica) {
	for len(c.flights) > 0 && c.flights[0].last <= c.held {
		n.peers[k].acknowledged += c.flights[0].bytes
		c.flights = c.flights[1:]
	}
}

// retransmit follows a GOSSIP of peer k. If that echoes a heartbeat that we sent
// after a MSG, and does not show its records, they are lost. So, as in the paper,
// HB gates retransmission, and neither a dead member nor a slow link draws any.
func (n *Node) retransmit(k int, b *branch) {
	c := &b.copies[k]
	i := slices.IndexFunc(c.flights, func(f flight) bool { return f.last > c.arrived })
	switch {
	case i < 0 && c.reading == 0:
		c.sent = 0
	case i >= 0 && n.hasEchoed(k, c.flights[i].beat, 1):
		c.sent, c.flights, c.reading = 0, slices.Clip(c.flights[:i]), 0
		c.idle = count(c.idle, patience, true)
	}
}
