package paper

// Recovery says how a model fared after arbitrary corruption.
type Recovery struct {
	Nodes, Window     int
	Trials, Recovered int
	// MeanCycles and MaxCycles are over the trials that recovered.
	MeanCycles float64
	MaxCycles  int
}

// Share is the part of the trials that recovered, from 0 to 1.
func (r Recovery) Share() float64 { return float64(r.Recovered) / float64(r.Trials) }

// recoverFrom corrupts a busy cluster once for each trial, leaves it alone for
// some cycles, and then has every node broadcast three windows of messages. A
// trial has recovered if, after a rest of 4×window+16 cycles, they are all
// accepted and properly delivered. The cycles it took are the shortest rest
// that will do, found by replaying its seed.
//
// A model with no means of repair still passes, in 0 cycles, the trials whose
// fault touched nothing that the new messages meet.
func (m Model) recoverFrom(n, window, trials int, seed uint64) Recovery {
	r := Recovery{Nodes: n, Window: window, Trials: trials}
	total := 0
	for trial := range uint64(trials) {
		if !m.worksAfter(4*window+16, n, window, seed+trial) {
			continue
		}
		cycles := 0
		for !m.worksAfter(cycles, n, window, seed+trial) {
			cycles++
		}
		r.Recovered++
		r.MaxCycles = max(r.MaxCycles, cycles)
		total += cycles
	}
	if r.Recovered > 0 {
		r.MeanCycles = float64(total) / float64(r.Recovered)
	}
	return r
}

func (m Model) worksAfter(cycles, n, window int, seed uint64) bool {
	net := newNetwork(m, n, window, seed)
	all := everyone(n)
	before := window + 1 + net.rng.IntN(window)
	net.pump(all, before)
	net.run(net.rng.IntN(2 * roundsPerCycle)) // so that faults meet each stage of a broadcast
	net.corrupt(int64(before))
	net.run(cycles * roundsPerCycle)

	mark := net.mark()
	if net.pump(all, 3*window) > 0 {
		return false
	}
	net.settle()
	return net.proper(mark, all, m.fifo)
}
