package paper

import "fmt"

// Recovery is measured on a small cluster, as each trial is replayed many times.
const (
	recoveryNodes  = 3
	recoveryWindow = 8
	recoveryTrials = 200
)

// Result is what Measure saw.
type Result struct {
	// Packets (MSG and MSGack), Copies (of the payload) and Bytes are for each
	// broadcast, with no faults. Unless the model is Quiescent they have no
	// bound, and say only what was sent until the run was stopped.
	Packets, Copies, Bytes float64
	// GossipPackets and GossipBytes are for each round, over all nodes. They do
	// not depend on the load and are not part of the figures above.
	GossipPackets, GossipBytes float64
	// Delays is the mean number of message delays from a broadcast to its last delivery.
	Delays float64
	// Delivered is the share of the deliveries due that took place, from 0 to 1.
	Delivered float64
	// Quiescent and QuiescentAfterCrash say whether MSG and MSGack stopped: with
	// all nodes alive, and with one that crashed halfway through.
	Quiescent, QuiescentAfterCrash bool
	// PeakRecords is the most messages that one node kept anything about at once.
	PeakRecords int
	// Recovery is measured on at most 3 nodes, with a window of at most 8.
	Recovery Recovery
}

// Measure runs the model on n nodes, 2 to 64, over links that lose nothing.
// Each round, one node picked by the seed broadcasts one message of payloadSize
// bytes, or waits if its window is full. Only Algorithm 5 has a window. The same
// arguments give the same result.
func (m Model) Measure(n, broadcasts, payloadSize, window int, seed uint64) (Result, error) {
	switch {
	case n < 2 || n > maxNodes:
		return Result{}, fmt.Errorf("%d nodes: the models run on 2 to %d", n, maxNodes)
	case broadcasts < 1 || window < 1:
		return Result{}, fmt.Errorf("%d broadcasts with a window of %d: both must be at least 1", broadcasts, window)
	case payloadSize < 0:
		return Result{}, fmt.Errorf("payload size %d is negative", payloadSize)
	}
	r := m.costs(n, broadcasts, payloadSize, window, seed)
	r.QuiescentAfterCrash = m.quiescentAfterCrash(n, broadcasts, window, seed)
	r.Recovery = m.recoverFrom(min(n, recoveryNodes), min(window, recoveryWindow), recoveryTrials, seed)
	return r, nil
}

func (m Model) costs(n, broadcasts, payloadSize, window int, seed uint64) Result {
	net := newNetwork(m, n, window, seed)
	net.trickle(n, broadcasts)
	r := Result{Quiescent: net.settle()}
	r.PeakRecords = net.peak

	accepted := float64(len(net.entries))
	r.Packets = float64(net.sent.data()) / accepted
	r.Copies = float64(net.sent.copies) / accepted
	r.Bytes = r.Packets*headerBytes + r.Copies*float64(payloadSize)
	r.GossipPackets = float64(net.sent.packets[kindGossip]) / float64(net.now)
	r.GossipBytes = r.GossipPackets * gossipBytes

	var delays, deliveries int
	for _, e := range net.entries {
		delays += max(e.last-e.sent, 0)
	}
	for _, count := range net.deliveries(0, n) {
		deliveries += count
	}
	r.Delays = float64(delays) / accepted
	r.Delivered = float64(deliveries) / float64(broadcasts*n)
	return r
}

// quiescentAfterCrash lets Θ go on trusting the crashed node for a while, as a
// real detector would.
func (m Model) quiescentAfterCrash(n, broadcasts, window int, seed uint64) bool {
	net := newNetwork(m, n, window, seed)
	net.trickle(n, broadcasts/2)
	net.crashed = setOf(n - 1)
	net.offer(0)
	net.run(3 * roundsPerCycle)
	net.trust(everyone(n), everyone(n-1))
	net.trickle(n-1, broadcasts-broadcasts/2)
	return net.settle()
}

// trickle broadcasts a message a round, each from one of the first origins nodes.
func (net *network) trickle(origins, count int) {
	for range count {
		net.pump(setOf(net.rng.IntN(origins)), 1)
		net.round()
	}
}
