package paper

import (
	"fmt"
	"slices"
)

// The cases are the situations in which Algorithm 5, taken literally, breaks a
// promise. Each takes fault: false runs its control, the same steps without the
// one thing that does the harm. Node 0 is the sender, the window is 8, and
// unless a case says otherwise there are 3 nodes and the boxed FIFO code is in.
const (
	caseNodes  = 3
	caseWindow = 8
	sender     = 0
)

// Outcome is what became of the messages that a case watches.
type Outcome struct {
	Offered   int     // messages that the sender was asked to broadcast
	Accepted  int     // those it did not block on for good
	Delivered []int   // how many of them each node delivered
	Copies    float64 // payloads sent while they were watched, for each accepted message
}

// Lost counts the accepted messages that the worst-off node never delivered.
func (o Outcome) Lost() int { return o.Accepted - slices.Min(o.Delivered) }

// String gives the outcome in a line.
func (o Outcome) String() string {
	return fmt.Sprintf("lost %d of %d (delivered by node: %v), blocked on %d, %.1f copies a broadcast",
		o.Lost(), o.Accepted, o.Delivered, o.Offered-o.Accepted, o.Copies)
}

// scene is a case in progress.
type scene struct {
	*network
	first, copiesBefore, offered int
}

func newScene(n int, fifo bool) *scene {
	return &scene{network: newNetwork(algorithm5(fifo), n, caseWindow, 1)}
}

func (s *scene) node(i int) *stabilizer { return s.nodes[i].(*stabilizer) }

// prelude broadcasts messages that the outcome leaves out.
func (s *scene) prelude(count int) {
	s.pump(setOf(sender), count)
	s.settle()
	s.first, s.copiesBefore = s.mark(), s.sent.copies
}

// broadcast returns the number of messages that the sender blocked on.
func (s *scene) broadcast(count int) int {
	refused := s.pump(setOf(sender), count)
	s.offered += count
	return refused
}

// outcome gives the cluster ample time to do whatever it still will.
func (s *scene) outcome() Outcome {
	s.run(10 * patience)
	o := Outcome{Offered: s.offered, Accepted: s.mark() - s.first, Delivered: s.deliveries(s.first, s.n)}
	o.Copies = float64(s.sent.copies-s.copiesBefore) / float64(max(o.Accepted, 1))
	return o
}

// SuspectedNodeTrustedAgain is case 1. Node 2 is cut off and suspected while
// the others go on, then is trusted again with 5 messages in flight. Its old
// txObsS fails the sender's window test, and the reset declares all 5 obsolete.
// In the control node 2 is never away.
func SuspectedNodeTrustedAgain(fault bool) Outcome {
	s := newScene(caseNodes, true)
	if fault {
		s.cut = setOf(2)
		s.trust(setOf(0, 1), setOf(0, 1))
	}
	s.prelude(20)
	s.broadcast(5)
	s.cut = 0
	s.trust(everyone(s.n), everyone(s.n))
	return s.outcome()
}

// IsolatedNodeTrustsOnlyItself is case 2. The sender is cut off, suspects the
// others, and so delivers and forgets 5 messages before the links return. In
// the control it is cut off but suspects no one.
func IsolatedNodeTrustsOnlyItself(fault bool) Outcome {
	s := newScene(caseNodes, true)
	s.cut = setOf(sender)
	if fault {
		s.trust(setOf(sender), setOf(sender))
	}
	s.broadcast(5)
	s.run(patience)
	s.cut = 0
	s.trust(everyone(s.n), everyone(s.n))
	return s.outcome()
}

// MajorityLeavesOutLiveNode is case 3. Θ is {0, 1} everywhere, which meets its
// specification, and node 2's links lose packets for a while. The 50 messages
// of that time become obsolete without it. In the control the links fail alike
// but Θ includes node 2, so the sender waits for it.
func MajorityLeavesOutLiveNode(fault bool) Outcome {
	s := newScene(caseNodes, true)
	if fault {
		s.trust(everyone(s.n), setOf(0, 1))
	}
	s.cut = setOf(2)
	waiting := s.broadcast(50)
	s.settle()
	s.cut = 0
	s.pump(setOf(sender), waiting)
	return s.outcome()
}

// NextOneTooHigh is case 4. Node 1's next[0] skips a record that it holds. The
// record is never delivered, hence never obsolete, and the sender's window
// never moves again.
func NextOneTooHigh(fault bool) Outcome {
	s := newScene(caseNodes, true)
	s.broadcast(1)
	s.round()
	if fault {
		s.node(1).next[sender]++
	}
	s.broadcast(49)
	return s.outcome()
}

// PrevHBCorruptedUpward is case 5. The first transmission of 5 messages is
// lost, and their prevHB is raised past any HB to come, so there is no second.
// The control loses the same packets.
func PrevHBCorruptedUpward(fault bool) Outcome {
	s := newScene(caseNodes, true)
	s.broadcast(5)
	s.cut = setOf(sender)
	s.round()
	s.cut = 0
	if fault {
		for _, r := range s.node(sender).buffer {
			r.prevHB = slices.Repeat([]int64{1 << 40}, s.n)
		}
	}
	return s.outcome()
}

// RxObsSCorruptedUpward is case 6, without the FIFO code. Node 2's rxObsS[0] is
// far too high, and nothing carries that to the sender's seq. Node 2
// acknowledges 500 messages and drops them as obsolete.
func RxObsSCorruptedUpward(fault bool) Outcome { return raiseRxObsS(fault, false) }

func raiseRxObsS(fault, fifo bool) Outcome {
	s := newScene(caseNodes, fifo)
	if fault {
		s.node(2).rxObsS[sender] = 1 << 40
	}
	s.run(patience)
	s.broadcast(500)
	return s.outcome()
}

// SenderRestartsEmpty is case 7. The sender loses its state and broadcasts 5
// messages before any GOSSIP reaches it, under sequence numbers that its peers
// hold to be obsolete. In the control it keeps its state.
func SenderRestartsEmpty(fault bool) Outcome {
	s := newScene(caseNodes, true)
	s.prelude(20)
	if fault {
		s.nodes[sender] = s.model.start(port{s.network, sender})
	}
	s.broadcast(5)
	return s.outcome()
}

// EveryReceiverForwards is case 8, on 5 nodes: each receiver sends the payload
// to all that it has not heard from. The control strips the payload from every
// MSG but the first to each node, to show that the rest were not needed.
func EveryReceiverForwards(fault bool) Outcome {
	s := newScene(5, true)
	if !fault {
		sentTo := map[payload]set{}
		s.rewrite = func(p *packet) {
			m := p.msg
			if sentTo[m].has(p.to) {
				p.msg = bottom
			}
			sentTo[m] |= setOf(p.to)
		}
	}
	s.broadcast(200)
	return s.outcome()
}
