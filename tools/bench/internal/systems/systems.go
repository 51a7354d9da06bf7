// Package systems starts each system that the benchmark compares, with all its
// members in this process.
package systems

import (
	"context"
	"fmt"

	"github.com/urbcast/urbcast/tools/bench/workload"
)

// The systems, by the names that the output gives them.
const (
	Urbcast        = "urbcast"
	UrbcastKey     = "urbcast-key"
	UrbcastHTTP    = "urbcast-http"
	JetStream      = "jetstream"
	JetStreamFsync = "jetstream-fsync"
	Raft           = "raft" // started by the raftpeer command, not by this package
	Floor          = "bbolt-floor"
)

// Names lists the systems in the order in which they are reported.
func Names() []string {
	return []string{Urbcast, UrbcastKey, UrbcastHTTP, JetStream, JetStreamFsync, Raft, Floor}
}

// IsPeer reports whether a system is one of urbcast's rivals.
func IsPeer(name string) bool { return name == JetStream || name == JetStreamFsync || name == Raft }

// CanRun reports whether a case makes sense for its system.
func CanRun(c workload.Case) bool {
	switch c.System {
	case JetStream, JetStreamFsync:
		return c.Nodes <= maxStreamMembers
	case Floor:
		return c.Scenario == workload.Pipelined
	default:
		return true
	}
}

// Start is the workload.Start of the system that spec names.
func Start(ctx context.Context, spec workload.Spec, apps []*workload.Verifier) (workload.Cluster, error) {
	switch spec.System {
	case Urbcast, UrbcastKey, UrbcastHTTP:
		return startUrbcast(ctx, spec, apps)
	case JetStream, JetStreamFsync:
		return startJetStream(spec.System == JetStreamFsync)(ctx, spec, apps)
	case Floor:
		return startFloor(ctx, spec, apps)
	default:
		return nil, fmt.Errorf("no system named %q runs in this process", spec.System)
	}
}
