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
	Urbcast           = "urbcast"
	UrbcastKey        = "urbcast-key"
	UrbcastFull       = "urbcast-full"
	UrbcastIdempotent = "urbcast-idempotent"
	UrbcastRemote     = "urbcast-remote"
	UrbcastHTTP       = "urbcast-http"
	Dragonboat        = "dragonboat"
	JetStream         = "jetstream"
	JetStreamFsync    = "jetstream-fsync"
	Raft              = "raft"
	DiskFloor         = "disk-floor"
	BoltFloor         = "bbolt-floor"
	HTTPFloor         = "http-floor"
)

// Names lists the systems in the order in which they are reported.
func Names() []string {
	return []string{
		Urbcast, UrbcastKey, UrbcastFull, UrbcastIdempotent, UrbcastRemote, UrbcastHTTP,
		Dragonboat, JetStream, JetStreamFsync, Raft, DiskFloor, BoltFloor, HTTPFloor,
	}
}

// IsPeer reports whether a system is one of urbcast's rivals.
func IsPeer(name string) bool {
	return name == JetStream || name == JetStreamFsync || Module(name) != ""
}

// Module returns the directory of the command that runs a system, or "" if this package does.
func Module(name string) string {
	if name == Raft || name == Dragonboat {
		return name + "peer"
	}
	return ""
}

// CanRun reports whether a case makes sense for its system.
func CanRun(c workload.Case) bool {
	switch c.System {
	case JetStream, JetStreamFsync:
		return c.Nodes <= maxStreamMembers
	case Raft, Dragonboat:
		return c.Scenario != workload.FanOut // they have no subscribers
	case DiskFloor, BoltFloor, UrbcastFull:
		return c.Scenario == workload.Pipelined
	case HTTPFloor:
		return c.Scenario == workload.Blocking
	default:
		return true
	}
}

// IsUsual reports whether a case runs without its system being asked for. The
// variants run only where they have something to show.
func IsUsual(c workload.Case) bool {
	small, pipelined := c.Size <= 1<<10, c.Scenario == workload.Pipelined
	switch c.System {
	case UrbcastFull, UrbcastKey, BoltFloor:
		return c.Nodes == 3 && pipelined && small
	case UrbcastIdempotent, UrbcastHTTP:
		return c.Nodes == 3 && (pipelined || c.Scenario == workload.Blocking) && small
	case UrbcastRemote:
		return c.Nodes == 3
	case JetStreamFsync:
		return c.Nodes == 3 && c.Scenario != workload.FanOut
	default:
		return true
	}
}

// Start is the workload.Start of the system that spec names.
func Start(ctx context.Context, spec workload.Spec, apps []*workload.Verifier) (workload.Cluster, error) {
	switch spec.System {
	case Urbcast, UrbcastKey, UrbcastFull, UrbcastIdempotent, UrbcastRemote, UrbcastHTTP:
		return startUrbcast(ctx, spec, apps)
	case JetStream, JetStreamFsync:
		return startJetStream(spec.System == JetStreamFsync)(ctx, spec, apps)
	case DiskFloor:
		return startFloor(spec, apps, openPlainFile)
	case BoltFloor:
		return startFloor(spec, apps, openBoltFile)
	case HTTPFloor:
		return startHTTPFloor(ctx, spec, apps)
	default:
		return nil, fmt.Errorf("no system named %q runs in this process", spec.System)
	}
}
