// Package workload is the work that the benchmark gives every system: the
// messages, the publishers, the clock and the check of what was delivered.
//
// It is a module with no dependencies so that the peers which cannot be
// built beside urbcast run the very same code.
package workload

import (
	"context"
	"time"
)

// Scenario says who publishes, and how.
type Scenario string

// The scenarios.
const (
	Pipelined  Scenario = "pipelined"   // one publisher that does not wait for acknowledgments
	AllMembers Scenario = "all-members" // one such publisher for each member
	Blocking   Scenario = "blocking-64" // 64 publishers on one member, each waiting for every acknowledgment
	FanOut     Scenario = "fan-out"     // one publisher, and 1,000 subscribers of its member
)

// Topic is the topic, or subject, of every message.
const Topic = "b"

const (
	blockingPublishers = 64
	fanOutSubscribers  = 1000
	// fanOutBurst is how many messages of FanOut are sent together. The slowest
	// subscriber is never more than two bursts behind.
	fanOutBurst = 256
)

// Case is what is measured. Its JSON names are part of the benchmark's output.
type Case struct {
	System   string   `json:"system"`
	Nodes    int      `json:"nodes"`
	Size     int      `json:"size"`
	Scenario Scenario `json:"scenario"`
}

// Spec is one run of a case.
type Spec struct {
	Case
	Duration   time.Duration // for which the publishers publish
	Dir        string        // empty, for the members' data
	CPUProfile string        // if set, a file for a profile of the throughput phase
	PeerWindow int           // if set, overrides the messages a peer's publisher has in flight

	// JetStreamAsync has every message acknowledged, in place of fast-ingest batches.
	JetStreamAsync bool
}

// MemberOf returns the member that an application subscribes to. Each member has
// one, and member 0 has the rest.
func (s Spec) MemberOf(app int) int {
	if app < s.Nodes {
		return app
	}
	return 0
}

// Window is how many messages a peer's publisher keeps in flight: as many as
// suit that peer, within a number of bytes.
func (s Spec) Window(messages, bytes int) int {
	if s.PeerWindow > 0 {
		return s.PeerWindow
	}
	return max(min(messages, bytes/s.Size), 2)
}

// Figures are the outcome of a run. Their JSON names are part of the benchmark's output.
type Figures struct {
	MsgsPerSec  float64 `json:"msgs_per_sec"` // in FanOut, deliveries to its subscribers
	P50Micros   float64 `json:"p50_us"`
	P99Micros   float64 `json:"p99_us"`
	CPUMicroSec float64 `json:"cpu_us_per_msg"` // of the whole process: members, publishers and applications
}

// Start starts a system's members, and returns once they can take messages.
// Whatever member spec.MemberOf(i) delivers must be given to apps[i].
type Start func(ctx context.Context, spec Spec, apps []*Verifier) (Cluster, error)

// Cluster is a running system.
type Cluster interface {
	// Publisher returns a new publisher at a member. Member 0 is the leader, if
	// the system has one.
	Publisher(member int) (Publisher, error)
	Close() error
}

// Aged is a Cluster that is measured only once much has been published to it.
type Aged interface {
	// Age returns how many bytes that is.
	Age() uint64
}

// Publisher is used by one goroutine. It must not keep a payload after the call.
type Publisher interface {
	// Publish sends one message and waits for its acknowledgment.
	Publish(ctx context.Context, payload []byte) error
	// Send adds a message to the pipeline, waiting only if that is full.
	Send(ctx context.Context, payload []byte) error
	// Flush waits until all that was sent is acknowledged.
	Flush(ctx context.Context) error
}
