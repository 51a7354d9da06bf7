package paper

// ledger knows what was broadcast and who delivered it. Payload m is entry
// m-1. The payloads that corruption invents are negative, and are ignored.
type ledger struct {
	entries []entry
}

type entry struct {
	origin    int
	sent      int // the time of the broadcast
	last      int // the time of its latest delivery
	delivered set
	repeated  bool // a node delivered it twice
	early     bool // a node delivered it before its origin's previous message
	previous  payload
}

// open records a broadcast and returns its payload.
func (l *ledger) open(origin, now int) payload {
	e := entry{origin: origin, sent: now}
	for k := len(l.entries) - 1; k >= 0 && e.previous == bottom; k-- {
		if l.entries[k].origin == origin {
			e.previous = payload(k + 1)
		}
	}
	l.entries = append(l.entries, e)
	return payload(len(l.entries))
}

// withdraw forgets the latest broadcast, which was refused.
func (l *ledger) withdraw() { l.entries = l.entries[:len(l.entries)-1] }

func (l *ledger) noteDelivery(node int, m payload, now int) {
	if m <= bottom {
		return
	}
	e := &l.entries[m-1]
	e.repeated = e.repeated || e.delivered.has(node)
	e.delivered |= setOf(node)
	e.last = now
	if e.previous != bottom && !l.entries[e.previous-1].delivered.has(node) {
		e.early = true
	}
}

// mark starts a part of the run that is judged by itself: the broadcasts from
// here on.
func (l *ledger) mark() int { return len(l.entries) }

// proper reports whether all of the nodes delivered every broadcast since mark
// exactly once, and in its origin's order if fifo is set.
func (l *ledger) proper(mark int, nodes set, fifo bool) bool {
	for _, e := range l.entries[mark:] {
		early := e.early && int(e.previous) > mark
		if !nodes.subsetOf(e.delivered) || e.repeated || fifo && early {
			return false
		}
	}
	return true
}

// deliveries counts, for each of n nodes, the broadcasts since mark that it delivered.
func (l *ledger) deliveries(mark, n int) []int {
	counts := make([]int, n)
	for _, e := range l.entries[mark:] {
		for i := range counts {
			if e.delivered.has(i) {
				counts[i]++
			}
		}
	}
	return counts
}
