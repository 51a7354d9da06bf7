package paper

// Model is one of the paper's algorithms.
type Model struct {
	Name    string // as the paper numbers it
	Summary string // what it assumes or adds

	fifo  bool // whether it promises each origin's order
	start func(port) process
}

// Models lists the algorithms in the paper's order.
func Models() []Model {
	diffusing := func(v variant) func(port) process {
		return func(p port) process { return newDiffuser(p, v) }
	}
	return []Model{
		{Name: "Algorithm 1", Summary: "reliable links", start: newFlooder},
		{Name: "Algorithm 2", Summary: "majority, no detector", start: diffusing(algorithm2)},
		{Name: "Algorithm 3", Summary: "Θ", start: diffusing(algorithm3)},
		{Name: "Algorithm 4", Summary: "Θ and HB", start: diffusing(algorithm4)},
		algorithm5(false),
		algorithm5(true),
	}
}

func algorithm5(fifo bool) Model {
	m := Model{Name: "Algorithm 5", Summary: "self-stabilizing, unordered", fifo: fifo}
	if fifo {
		m.Name, m.Summary = "Algorithm 5 FIFO", "self-stabilizing, with the boxed code"
	}
	m.start = func(p port) process { return newStabilizer(p, fifo) }
	return m
}

// process is the code and the variables of one node.
type process interface {
	// urbBroadcast reports false where the pseudo-code would wait.
	urbBroadcast(m payload) bool
	doForever()
	arrive(p packet)
	// records counts the messages about which the node keeps anything.
	records() int
	// scramble exposes every variable to a transient fault.
	scramble(s *scrambler)
}

// payload stands for a message's content. Each broadcast has its own.
type payload int64

// bottom is the paper's ⊥.
const bottom payload = 0

// identity is the pair that makes a message unique.
type identity struct {
	id  int
	seq int64
}

// set is a set of nodes.
type set uint64

func setOf(nodes ...int) set {
	var s set
	for _, k := range nodes {
		s |= 1 << k
	}
	return s
}

func everyone(n int) set { return ^set(0) >> (maxNodes - n) }

func (s set) has(k int) bool      { return s&(1<<k) != 0 }
func (s set) subsetOf(t set) bool { return s&^t == 0 }

// record is what Algorithms 2 to 5 keep about a message.
type record struct {
	msg payload
	identity
	delivered bool
	recBy     set
	prevHB    []int64
}

func newRecord(m payload, id identity, recBy set, n int) *record {
	r := &record{msg: m, identity: id, recBy: recBy, prevHB: make([]int64, n)}
	for k := range r.prevHB {
		r.prevHB[k] = -1
	}
	return r
}
