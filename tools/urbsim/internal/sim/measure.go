package sim

import (
	"cmp"
	"io"
	"math/bits"
	"slices"
	"time"
)

// Workload is a steady load with no faults: at each interval one member, picked
// at random, broadcasts one message.
type Workload struct {
	Seed                             uint64
	Members, Broadcasts, PayloadSize int
	Window                           uint64
	Interval, Delay, Commit, Flush   time.Duration
	// Crash has one member die halfway through.
	Crash bool
}

// Cost is what a workload took.
type Cost struct {
	// For each broadcast: the packets with MSG or MSGack, their bytes, the copies
	// of the payload, and all packets, those with only GOSSIP included.
	Packets, Bytes, Copies, AllPackets float64
	// Median and Mean are the times from a broadcast to its last delivery.
	Median, Mean time.Duration
	// PeakRecords is the most messages that one member had in its buffers.
	PeakRecords int
}

// Measure runs a workload. It fails unless every promise holds, quiescence included.
func Measure(load Workload) (Cost, error) {
	plan := basicPlan(load.Seed, load.Members, load.Window)
	plan.Flush, plan.Padding = load.Flush, load.PayloadSize
	w := startWorld(plan, nil)
	w.net.minDelay, w.net.maxDelay, w.commitTime = load.Delay, load.Delay, load.Commit
	// Each member opens its stream first, so that GOSSIP has its full size.
	for _, m := range w.members {
		m.ask(1)
	}
	w.runUntil("the warm-up", settleLimit, w.unsettled)

	var cost Cost
	w.observe = func(m *member) {
		buffered := m.node.Used().Messages
		for _, e := range m.node.Extents() {
			if e.Stream.Origin != m.name {
				buffered += e.Head - e.Delivered
			}
		}
		cost.PeakRecords = max(cost.PeakRecords, int(buffered))
	}
	w.net.traffic, w.net.weigh = traffic{}, true
	for i := range load.Broadcasts {
		if load.Crash && i == load.Broadcasts/2 {
			w.members[0].crash()
		}
		pick(w.rng, w.live()...).ask(1)
		w.run(load.Interval)
	}
	during := w.net.packets
	w.runUntil("progress", settleLimit, w.unsettled)
	sent, messages := w.net.traffic, w.judge.messages[load.Members:]
	if w.finish(); w.failure != nil {
		return cost, w.failure
	}

	count := float64(len(messages))
	cost.Packets, cost.Bytes, cost.Copies = float64(sent.data)/count, float64(sent.dataBytes)/count, float64(sent.copies)/count
	cost.AllPackets = float64(during) / count
	messages = slices.DeleteFunc(slices.Clone(messages), func(m *message) bool { return bits.OnesCount64(m.deliverers) < len(w.live()) })
	slices.SortFunc(messages, func(a, b *message) int { return cmp.Compare(a.took, b.took) })
	for _, m := range messages {
		cost.Mean += m.took / time.Duration(len(messages))
	}
	cost.Median = messages[len(messages)/2].took
	return cost, nil
}

// startWorld returns a running cluster, with a subscriber on each member, that is at rest.
func startWorld(plan Plan, trace io.Writer) *world {
	w := newWorld(plan, trace)
	for _, m := range w.members {
		m.start()
		w.subscribe(m)
	}
	w.runUntil("the start", settleLimit, w.unsettled)
	return w
}

// Recover corrupts a cluster whose windows are full, and then demands every
// promise of a window of new broadcasts from each member.
func Recover(seed uint64, members int, window uint64, trace io.Writer) Result {
	plan := basicPlan(seed, members, window)
	plan.Causal, plan.Corrupt = float64(seed%2), true
	w := startWorld(plan, trace)
	fill := func() {
		for _, m := range w.members {
			for range max(window/8, 1) {
				m.ask(8)
			}
		}
	}
	fill()
	w.runUntil("the warm-up", settleLimit, w.unsettled)
	fill()
	w.run(w.between(0, 40*time.Millisecond))
	res := Result{Cycles: w.corrupt(newFaults(w))}
	fill()
	w.finish()
	w.conclude(&res)
	return res
}
