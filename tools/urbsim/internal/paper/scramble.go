package paper

import "math/rand/v2"

// scrambler is one transient fault. It strikes each variable with the same
// chance, and favours values near the true ones, which are the hardest to notice.
type scrambler struct {
	rng       *rand.Rand
	n, window int
	base      int64 // about where the sequence numbers stand
	chance    float64
}

// corrupt applies one fault to every node and to the packets in flight. Faults
// range from a variable or two to all of them.
func (net *network) corrupt(base int64) {
	chances := []float64{0.02, 0.1, 0.5, 1}
	s := &scrambler{rng: net.rng, n: net.n, window: net.window, base: base, chance: chances[net.rng.IntN(len(chances))]}
	for _, node := range net.nodes {
		node.scramble(s)
	}
	for range s.extras() {
		from := s.rng.IntN(s.n)
		net.inFlight = append(net.inFlight, packet{
			kind: kind(s.rng.IntN(int(kinds))), from: from, to: s.rng.IntN(s.n), msg: s.payload(), identity: s.identity(),
		})
	}
	for k := range net.inFlight {
		p := &net.inFlight[k]
		s.message(&p.msg, &p.identity)
		s.counter(&p.seqJ)
		s.counter(&p.txObsSJ)
		s.counter(&p.rxObsSJ)
	}
}

func (s *scrambler) strikes() bool { return s.rng.Float64() < s.chance }

// extras is how many records or packets to make up.
func (s *scrambler) extras() int {
	count := 0
	for range s.window {
		if s.strikes() {
			count++
		}
	}
	return count
}

func (s *scrambler) near(v int64) int64 {
	switch s.rng.IntN(5) {
	case 0:
		return v + 1
	case 1:
		return max(v-1, 0)
	case 2:
		return s.rng.Int64N(max(v, 0) + 1)
	case 3:
		return v + 1 + s.rng.Int64N(2*int64(s.window))
	default:
		return s.rng.Int64N(1 << 40) // far, yet clear of overflow: the models' counters are unbounded
	}
}

func (s *scrambler) counter(v *int64) {
	if s.strikes() {
		*v = s.near(*v)
	}
}

// payload is ⊥ or content that no one broadcast.
func (s *scrambler) payload() payload { return -payload(s.rng.IntN(8)) }

func (s *scrambler) identity() identity { return identity{s.rng.IntN(s.n), s.near(s.base)} }

func (s *scrambler) message(m *payload, id *identity) {
	if s.strikes() {
		*m = s.payload()
	}
	if s.strikes() {
		id.id = s.rng.IntN(s.n)
	}
	s.counter(&id.seq)
}

// records drops some records, makes up others, and alters their fields.
func (s *scrambler) records(old []*record) []*record {
	var kept []*record
	for _, r := range old {
		if !s.strikes() || s.rng.IntN(2) == 0 {
			kept = append(kept, r)
		}
	}
	for range s.extras() {
		kept = append(kept, newRecord(s.payload(), s.identity(), 0, s.n))
	}
	for _, r := range kept {
		s.message(&r.msg, &r.identity)
		if s.strikes() {
			r.delivered = s.rng.IntN(2) == 0
		}
		if s.strikes() {
			r.recBy = set(s.rng.Uint64()) & everyone(s.n)
		}
		for k := range r.prevHB {
			s.counter(&r.prevHB[k])
		}
	}
	return kept
}
