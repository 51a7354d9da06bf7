package protocol

import (
	"slices"

	"github.com/urbcast/urbcast/internal/record"
)

// Node is one member's protocol state. It is not safe for concurrent use.
type Node struct {
	cfg Config
	// election is about the member list, which like the paper's P is a constant to
	// self-stabilization: a checksum guards it, and nothing could repair it.
	election election
	// others is the list in force without Self. It indexes peers and each branch's copies.
	others  []string
	repairs Repairs

	state
}

// state is all that a transient fault may change.
type state struct {
	peers    []peer
	branches []*branch // by origin, and then by first epoch

	// beat is the heartbeat that GOSSIP carries. It starts at a random value, so
	// an echo of it shows that a peer has heard from this start of ours.
	beat uint64
	// uptime counts the ticks since the start, and quorumAge those since we last
	// lacked a quorum, each up to grace.
	uptime, quorumAge uint8

	// epoch is the one that we broadcast in, or 0 if none is open. spoilt is the
	// last that we left because it was not as we had written it.
	epoch, spoilt uint64
	// pinned is what a slow member must hold before we broadcast more.
	pinned record.Position

	sync     syncRound
	currency currency
	// settling is how far the members are from allowing the next list.
	settling phase

	// stored is what the store is believed to hold of our counters.
	stored []Counters
	// saveDue asks for a commit even if there are no records to write.
	saveDue bool
	// scrubDue says that something has been found wrong since the last scrub.
	scrubDue bool
	// degraded says that the store cannot be written.
	degraded bool

	// output collects what Advance returns.
	output Output
}

// Output is what a node asks of its driver, besides commits and packets.
type Output struct {
	// Delivered holds the records delivered since the last call, each branch's in order.
	Delivered []*record.Record
	// Borrowed holds delivered records that a subscriber has missed in the store.
	// They may never be stored, so the driver keeps them for a while.
	Borrowed []*record.Record
	// Reads holds what peers need from the store.
	Reads []Read
	// Changed says that View has something new for subscribers.
	Changed bool
}

// Stored is what a node starts from.
type Stored struct {
	Branches []StoredBranch
	Roster   Roster
}

// StoredBranch is one branch as the store holds it.
type StoredBranch struct {
	Counters
	// Tail holds the records after Delivered, in order and with none missing.
	Tail []*record.Record
	// Chain is the chain value at Delivered, or 0 if it is not known.
	Chain uint64
}

// New returns a node that goes on from what its store holds. The seed must be
// random, and new at each start.
func New(cfg Config, stored Stored, seed uint64) *Node {
	n := &Node{cfg: cfg}
	n.beat = seed
	n.startElection(stored.Roster)
	for _, st := range stored.Branches {
		b := n.newBranch(st.Branch)
		b.floor, b.delivered, b.holes = st.Floor, st.Delivered, st.Holes
		b.buffer, b.chain = st.Tail, st.Chain
		b.held = b.head()
		n.branches = append(n.branches, b)
	}
	n.stored = n.counters()
	slices.SortStableFunc(n.branches, byName)
	n.removeStale()
	return n
}

// Tick is one iteration of the paper's do-forever loop. The readings are the
// failure detector's output; a member without one is not trusted.
func (n *Node) Tick(readings []Reading) {
	n.readDetector(readings)
	n.agePeers()
	n.removeStale()
	n.restartWaits()
	n.prune()
	for _, b := range n.branches {
		n.ageBranch(b)
		n.giveUpFront(b)
	}
	n.uptime, n.quorumAge = min(n.uptime+1, grace), min(n.quorumAge+1, grace)
	n.beat++
	n.ageCurrency()
	n.election.due, n.election.greet = true, true
	n.saveDue = n.degraded || n.Unsaved()
	n.output.Changed = true
	n.gossipToAll()
}

// Advance applies every rule that the events since the last call have enabled.
func (n *Node) Advance() Output {
	if !n.hasQuorum() {
		n.quorumAge = 0
	}
	n.guardOwnEpoch()
	for _, b := range n.branches {
		n.chooseSource(b)
		n.send(b)
	}
	n.admitAll()
	for _, b := range n.branches {
		n.deliver(b)
		n.mend(b)
	}
	n.restartWaits()
	n.advanceSync()
	n.advanceCurrency()
	n.advanceSettling()
	out := n.output
	n.output = Output{}
	return out
}

// Repairs returns how often each rule has acted since New.
func (n *Node) Repairs() Repairs { return n.repairs }

func (n *Node) repaired(r Rule) { n.repairs[r], n.scrubDue = n.repairs[r]+1, true }
