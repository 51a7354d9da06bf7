package protocol

import (
	"github.com/urbcast/urbcast/internal/record"
)

// Node is one member's protocol state. It is not safe for concurrent use.
type Node struct {
	cfg Config
	// others is cfg.Members without Self. It indexes peers and each stream's copies.
	others  []string
	repairs Repairs
	sync    syncState

	state
}

// state is all that a transient fault may change.
type state struct {
	peers   []peer
	origins []*origin // by name

	// beat is the heartbeat that GOSSIP carries. It starts at a random value, so
	// an echo of it shows that a peer has heard from this start of ours.
	beat uint64
	// uptime counts the ticks since the start, and calm those since a peer last
	// became linked, each up to grace.
	uptime, calm uint8

	// open says that we broadcast in the newest of our own streams.
	open bool

	// probe is the beat that began the current round, and round counts rounds.
	probe, round uint64

	// agreed says that all linked members have our member list, and settled that
	// they also hold what was broadcast before. Until then, previous is the list
	// before it, to which the members may go back.
	agreed, settled bool
	previous        []string

	// stored is what the store is believed to hold of our counters.
	stored []Counters
	// saveDue asks for a commit even if there are no records to write.
	saveDue bool
	// degraded says that the last commit failed.
	degraded bool

	// fresh holds our own records that are durable and not yet sent.
	fresh []*record.Record
	// output collects what Advance returns.
	output Output
}

// Output is what a node asks of its driver, besides commits and packets.
type Output struct {
	// Delivered holds the records delivered since the last call, in order.
	Delivered []*record.Record
	// Reads holds the Wants that only the store can answer.
	Reads []Read
	// Changed says that View has something new for subscribers.
	Changed bool
}

// Stored is one stream as the store holds it.
type Stored struct {
	Counters
	// Tail holds the records after Delivered, in order and with none missing.
	Tail []*record.Record
	// Chain is the chain value at Delivered, or 0 if it is not known.
	Chain uint64
	// Rebuilt says that the counters were lost, and are derived from the records.
	Rebuilt bool
}

// New returns a node that goes on from what its store holds. The seed must be
// random, and new at each start.
func New(cfg Config, stored []Stored, seed uint64) *Node {
	n := &Node{cfg: cfg}
	n.beat, n.probe = seed, seed
	n.install(cfg.Members)
	for _, st := range stored {
		o := n.origin(st.Stream.Origin)
		if o == nil {
			o = n.addOrigin(st.Stream.Origin, st.Anchor)
			o.adrift = st.Rebuilt
		}
		s := n.newStream(st.Stream, st.Lineage)
		s.floor, s.obsolete, s.delivered = st.Floor, st.Floor, st.Delivered
		s.buffer, s.chain, s.forked = st.Tail, st.Chain, st.Forked
		s.held, s.recalled = s.head(), s.head()
		o.streams = append(o.streams, s)
	}
	for _, o := range n.origins {
		o.sort()
	}
	n.removeStale()
	n.stored = n.counters()
	n.beginRound()
	return n
}

// Tick is one iteration of the paper's do-forever loop. The readings are the
// failure detectors' output; a member without one is not trusted.
func (n *Node) Tick(readings []Reading) {
	n.readDetectors(readings)
	n.removeStale()
	n.agePeers()
	for s := range n.streams {
		s.age()
	}
	n.uptime, n.calm = min(n.uptime+1, grace), min(n.calm+1, grace)
	n.beat++
	if !n.canBeVouchedFor() {
		n.abandon()
	}
	n.endRound()
	n.breakCycles()
	n.noteSettling()
	n.tickSync()
	n.saveDue = n.degraded || n.Unsaved()
	n.output.Changed = true
	for k := range n.peers {
		n.peers[k].gossipDue = true
	}
}

// Advance applies every rule that the events since the last call have enabled.
func (n *Node) Advance() Output {
	n.guardOwnStream()
	n.deliverAll()
	for s := range n.streams {
		n.fetch(s)
		n.markObsolete(s)
	}
	if n.uptime < grace && n.allLinked() {
		n.uptime = grace // there is no one left to wait for
	}
	n.resume()
	n.advanceSync()
	out := n.output
	n.output = Output{}
	return out
}

// Repairs returns how often each rule has acted since New.
func (n *Node) Repairs() Repairs { return n.repairs }

func (n *Node) repaired(r Rule) { n.repairs[r]++ }
