package paper

import "math/rand/v2"

const (
	maxNodes       = 64 // the width of set
	roundsPerCycle = 2

	headerBytes = 1 + 1 + 8
	gossipBytes = 1 + 3*8
)

type kind uint8

const (
	kindMSG kind = iota
	kindMSGack
	kindGossip
	kinds
)

type packet struct {
	kind     kind
	from, to int

	msg      payload // MSG
	identity         // MSG and MSGack

	seqJ, txObsSJ, rxObsSJ int64 // GOSSIP, named as its receiver names them
}

// traffic counts what went between different nodes.
type traffic struct {
	packets [kinds]int
	copies  int // packets that carried a payload
}

// data counts the packets that quiescence is about.
func (t traffic) data() int { return t.packets[kindMSG] + t.packets[kindMSGack] }

// network runs the nodes of one model and plays their detectors.
type network struct {
	ledger
	model     Model
	n, window int
	rng       *rand.Rand
	nodes     []process

	crashed set
	cut     set       // nodes whose links lose every packet, for now
	trusted []set     // Θ, at each node
	hb      [][]int64 // HB, at each node
	rewrite func(*packet)

	now      int // message delays so far
	inFlight []packet
	loopback []packet
	sent     traffic
	peak     int // the most records that any node has held
}

func newNetwork(model Model, n, window int, seed uint64) *network {
	net := &network{model: model, n: n, window: window, rng: rand.New(rand.NewPCG(seed, 0))}
	for i := range n {
		net.nodes = append(net.nodes, model.start(port{net, i}))
		net.trusted = append(net.trusted, everyone(n))
		net.hb = append(net.hb, make([]int64, n))
	}
	return net
}

// port is all that node i sees of the world.
type port struct {
	net *network
	i   int
}

func (p port) n() int               { return p.net.n }
func (p port) trusted() set         { return p.net.trusted[p.i] }
func (p port) hb() []int64          { return p.net.hb[p.i] }
func (p port) urbDeliver(m payload) { p.net.noteDelivery(p.i, m, p.net.now) }

func (p port) send(to int, pk packet) {
	net := p.net
	pk.from, pk.to = p.i, to
	if to == p.i {
		net.loopback = append(net.loopback, pk)
		return
	}
	if net.rewrite != nil {
		net.rewrite(&pk)
	}
	net.sent.packets[pk.kind]++
	if pk.msg != bottom {
		net.sent.copies++
	}
	net.inFlight = append(net.inFlight, pk)
}

// offer asks node i to broadcast a new message, and reports whether it did.
func (net *network) offer(i int) bool {
	// The entry comes first because Algorithm 1 delivers before it returns.
	if !net.nodes[i].urbBroadcast(net.open(i, net.now)) {
		net.withdraw()
		return false
	}
	net.finishStep(i)
	return true
}

// finishStep hands node i what it has just sent to itself.
func (net *network) finishStep(i int) {
	for k := 0; k < len(net.loopback); k++ {
		net.nodes[i].arrive(net.loopback[k])
	}
	net.loopback = net.loopback[:0]
	net.peak = max(net.peak, net.nodes[i].records())
}

func (net *network) hears(from, to int) bool {
	ends := setOf(from, to)
	return net.crashed&ends == 0 && (from == to || net.cut&ends == 0)
}

func (net *network) round() {
	for i, node := range net.nodes {
		if !net.crashed.has(i) {
			node.doForever()
			net.finishStep(i)
		}
	}
	net.now++
	arriving := net.inFlight
	net.inFlight = nil
	net.rng.Shuffle(len(arriving), func(a, b int) { arriving[a], arriving[b] = arriving[b], arriving[a] })
	for _, p := range arriving {
		if net.hears(p.from, p.to) {
			net.nodes[p.to].arrive(p)
			net.finishStep(p.to)
		}
	}
	if net.now%roundsPerCycle == 0 {
		net.beat()
	}
}

func (net *network) beat() {
	for i, hb := range net.hb {
		for j := range hb {
			if net.hears(j, i) {
				hb[j]++
			}
		}
	}
}

func (net *network) run(rounds int) {
	for range rounds {
		net.round()
	}
}

// trust sets Θ at the given nodes.
func (net *network) trust(at, whom set) {
	for i := range net.trusted {
		if at.has(i) {
			net.trusted[i] = whom
		}
	}
}

// patience is how many rounds of no change count as "for ever". A healthy
// message is delivered and obsolete within three cycles.
const patience = 20 * roundsPerCycle

// pump has each of the origins broadcast count messages as fast as it may. It
// returns how many were refused for good.
func (net *network) pump(origins set, count int) (refused int) {
	left := make([]int, net.n)
	for i := range left {
		if origins.has(i) {
			left[i] = count
			refused += count
		}
	}
	for stalled := 0; stalled < patience; stalled++ {
		for i := range left {
			for left[i] > 0 && net.offer(i) {
				left[i]--
				refused--
				stalled = 0
			}
		}
		if refused == 0 {
			break
		}
		net.round()
	}
	return refused
}

// settle runs until MSG and MSGack have stopped, and reports whether they did.
func (net *network) settle() bool {
	const silence = 4 * roundsPerCycle
	quiet := 0
	for range patience + silence {
		before := net.sent.data()
		net.round()
		if quiet++; net.sent.data() != before {
			quiet = 0
		}
		if quiet == silence {
			return true
		}
	}
	return false
}
