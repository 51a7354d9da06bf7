package paper

// flooder is Algorithm 1: over reliable links, forward a message on first
// sight, then deliver it.
type flooder struct {
	port
	seq  int64
	seen map[identity]bool
}

func newFlooder(p port) process { return &flooder{port: p, seen: map[identity]bool{}} }

func (f *flooder) urbBroadcast(m payload) bool {
	f.seq++
	f.send(f.i, packet{kind: kindMSG, msg: m, identity: identity{f.i, f.seq}})
	return true
}

func (f *flooder) arrive(p packet) {
	if p.kind != kindMSG || f.seen[p.identity] {
		return
	}
	f.seen[p.identity] = true
	for j := range f.n() {
		if j != f.i && j != p.from {
			f.send(j, p)
		}
	}
	f.urbDeliver(p.msg)
}

func (f *flooder) doForever()   {}
func (f *flooder) records() int { return len(f.seen) }

func (f *flooder) scramble(s *scrambler) {
	s.counter(&f.seq)
	for id := range f.n() {
		for seq := range s.base + 1 {
			if s.strikes() {
				delete(f.seen, identity{id, seq})
			}
		}
	}
	for range s.extras() {
		f.seen[s.identity()] = true
	}
}
