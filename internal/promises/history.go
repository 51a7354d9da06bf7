// Package promises judges what clients sent and saw against the promises of
// reliable broadcast. It shares no code with the product.
package promises

import "fmt"

// History is all that the clients of one cluster sent and saw.
type History struct {
	// Publications are in the order in which they began. Those of one origin
	// do not overlap in time.
	Publications []Publication
	Readings     []Reading
	// Forgetful names origins that lost their disk while the only other holder
	// of some of their messages was away. Those messages turn up late, so order
	// is demanded only within each epoch.
	Forgetful []string
}

// Publication is a run of messages that one client gave one member, in order.
// No two messages of a history have both the same topic and the same payload.
type Publication struct {
	Origin, Topic string
	Payloads      []string
	// The first Acknowledged payloads must be delivered, the next Unknown may
	// be, and the rest must not be.
	Acknowledged, Unknown int
	// IDs are the identities that the client was told, from the first payload on.
	IDs []ID
	// Destroyed says that the test destroyed every disk that held these
	// messages. They may be missing, but their identities stay taken.
	Destroyed bool
}

// Reading is what one subscriber to all topics saw, from the start.
type Reading struct {
	Name   string
	Events []Event
	// Complete says that it was read to its end, on a member that survived,
	// after the cluster came to rest.
	Complete bool
	// MayGap says that it was behind by more than the retained history.
	MayGap bool
}

// Event is one line of "urbnode sub --json".
type Event struct {
	Type string `json:"type"`
	ID
	Topic string `json:"topic"`
	Data  string `json:"data"`
	From  uint64 `json:"from"`
	To    uint64 `json:"to"`
}

// The types of event.
const (
	Message = "message"
	Gap     = "gap"
)

// Stream is one epoch of one origin.
type Stream struct {
	Origin string `json:"origin"`
	Epoch  uint64 `json:"epoch"`
}

// ID is the identity of a message.
type ID struct {
	Stream
	Seq uint64 `json:"seq"`
}

func (id ID) String() string { return fmt.Sprintf("%s/%d/%d", id.Origin, id.Epoch, id.Seq) }

// Span returns the first and the last sequence number that the event stands for.
func (e Event) Span() (first, last uint64) {
	if e.Type == Gap {
		return e.From, e.To
	}
	return e.Seq, e.Seq
}

// Promise names something that a history can break.
type Promise string

// The promises.
const (
	Validity   Promise = "validity"   // only what was accepted is delivered, unaltered
	Integrity  Promise = "integrity"  // a subscriber sees a message once
	Identity   Promise = "identity"   // identities and messages pair one to one
	Order      Promise = "order"      // an origin's messages come in order, with none skipped
	Uniformity Promise = "uniformity" // what anyone saw, every survivor has
	Durability Promise = "durability" // what was acknowledged is delivered
	Gaps       Promise = "gaps"       // a gap has a reason, and names just what was missed
	// WellFormed is the test's own promise: that its history can be judged.
	WellFormed Promise = "well-formed"
)

// Violation is a broken promise.
type Violation struct {
	Promise Promise
	// Example describes the first of Count cases.
	Example string
	Count   int
}

func (v Violation) String() string {
	return fmt.Sprintf("%s is broken (%d cases): %s", v.Promise, v.Count, v.Example)
}
