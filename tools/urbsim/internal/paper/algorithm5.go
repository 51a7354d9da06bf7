package paper

import (
	"cmp"
	"math"
	"slices"
)

// stabilizer is Algorithm 5. What fifo guards is the paper's boxed code.
type stabilizer struct {
	port
	fifo           bool
	bufferUnitSize int64

	seq    int64
	buffer []*record
	rxObsS []int64
	txObsS []int64
	next   []int64
}

func newStabilizer(p port, fifo bool) *stabilizer {
	return &stabilizer{
		port: p, fifo: fifo, bufferUnitSize: int64(p.net.window),
		rxObsS: make([]int64, p.n()),
		txObsS: make([]int64, p.n()),
		next:   slices.Repeat([]int64{1}, p.n()),
	}
}

func (a *stabilizer) obsolete(r *record) bool {
	return a.rxObsS[r.id]+1 == r.seq && a.trusted().subsetOf(r.recBy) && r.delivered
}

// maxSeq takes the maximum of no records to be 0.
func (a *stabilizer) maxSeq(k int) int64 {
	var most int64
	for _, r := range a.buffer {
		if r.id == k {
			most = max(most, r.seq)
		}
	}
	if a.fifo {
		most = max(most, a.next[k]-1)
	}
	return most
}

func (a *stabilizer) minTxObsS() int64 {
	least := int64(math.MaxInt64)
	for k, s := range a.txObsS {
		if a.trusted().has(k) {
			least = min(least, s)
		}
	}
	return least
}

func (a *stabilizer) urbBroadcast(m payload) bool {
	if a.seq >= a.minTxObsS()+a.bufferUnitSize {
		return false
	}
	a.seq++
	a.update(m, a.i, a.seq, a.i)
	return true
}

func (a *stabilizer) update(m payload, j int, s int64, k int) {
	if s <= a.rxObsS[j] {
		return
	}
	buffered := false
	for _, r := range a.buffer {
		if r.id == j && r.seq == s {
			r.recBy |= setOf(j, k)
			buffered = true
		}
	}
	if !buffered && m != bottom {
		a.buffer = append(a.buffer, newRecord(m, identity{j, s}, setOf(j, k), a.n()))
	}
}

func (a *stabilizer) doForever() {
	// The buffer is a set. Ascending order is the kindest to the algorithm: it
	// delivers a whole run of FIFO messages in one iteration.
	slices.SortStableFunc(a.buffer, func(r, q *record) int {
		return cmp.Or(cmp.Compare(r.id, q.id), cmp.Compare(r.seq, q.seq))
	})
	a.purgeStaleBuffer()
	a.resetSendWindow()
	a.boundReceiveWindows()
	a.advanceObsolete()
	a.trimBuffer()
	for _, r := range a.buffer {
		a.deliver(r)
		a.transmit(r)
	}
	for k := range a.n() {
		a.send(k, packet{kind: kindGossip, seqJ: a.maxSeq(k), txObsSJ: a.rxObsS[k], rxObsSJ: a.txObsS[k]})
	}
}

func (a *stabilizer) purgeStaleBuffer() {
	for x, r := range a.buffer {
		if r.msg == bottom || x > 0 && r.identity == a.buffer[x-1].identity {
			a.buffer = nil
			return
		}
	}
}

func (a *stabilizer) resetSendWindow() {
	mS := a.minTxObsS()
	var held int64 // of mS+1 to seq; the purge has left no duplicates
	for _, r := range a.buffer {
		if r.id == a.i && mS < r.seq && r.seq <= a.seq {
			held++
		}
	}
	if mS <= a.seq && a.seq <= mS+a.bufferUnitSize && held == a.seq-mS {
		return
	}
	for k := range a.txObsS {
		a.txObsS[k] = a.seq
	}
}

func (a *stabilizer) boundReceiveWindows() {
	for k := range a.n() {
		// The paper assigns both at once, so next sees the old rxObsS.
		old := a.rxObsS[k]
		a.rxObsS[k] = max(old, a.maxSeq(k)-a.bufferUnitSize)
		if a.fifo {
			a.next[k] = max(a.next[k], old+1)
		}
	}
}

// advanceObsolete needs one pass where the paper loops, as the buffer is sorted.
func (a *stabilizer) advanceObsolete() {
	for _, r := range a.buffer {
		if a.obsolete(r) {
			a.rxObsS[r.id]++
		}
	}
}

func (a *stabilizer) trimBuffer() {
	mS := a.minTxObsS()
	maxSeq := make([]int64, a.n())
	for k := range maxSeq {
		maxSeq[k] = a.maxSeq(k)
	}
	a.buffer = slices.DeleteFunc(a.buffer, func(r *record) bool {
		sending := r.id == a.i && mS < r.seq
		receiving := a.rxObsS[r.id] < r.seq && maxSeq[r.id]-a.bufferUnitSize <= r.seq
		return !sending && !receiving
	})
}

func (a *stabilizer) deliver(r *record) {
	if a.trusted().subsetOf(r.recBy) && !r.delivered && (!a.fifo || r.seq == a.next[r.id]) {
		a.urbDeliver(r.msg)
		r.delivered = true
		if a.fifo {
			a.next[r.id]++
		}
	}
}

func (a *stabilizer) transmit(r *record) {
	for k, u := range a.hb() {
		if (!r.recBy.has(k) || r.id == a.i && r.seq == a.txObsS[k]+1) && r.prevHB[k] < u {
			r.prevHB[k] = u
			a.send(k, packet{kind: kindMSG, msg: r.msg, identity: r.identity})
		}
	}
}

func (a *stabilizer) arrive(p packet) {
	switch p.kind {
	case kindMSG:
		a.update(p.msg, p.id, p.seq, p.from)
		a.send(p.from, packet{kind: kindMSGack, identity: p.identity})
	case kindMSGack:
		a.update(bottom, p.id, p.seq, p.from)
	case kindGossip:
		a.seq = max(a.seq, p.seqJ)
		a.txObsS[p.from] = max(a.txObsS[p.from], p.txObsSJ)
		a.rxObsS[p.from] = max(a.rxObsS[p.from], p.rxObsSJ)
	}
}

func (a *stabilizer) records() int { return len(a.buffer) }

func (a *stabilizer) scramble(s *scrambler) {
	s.counter(&a.seq)
	a.buffer = s.records(a.buffer)
	for k := range a.n() {
		s.counter(&a.rxObsS[k])
		s.counter(&a.txObsS[k])
		s.counter(&a.next[k])
	}
}
