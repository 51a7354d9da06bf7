package peer

import (
	"context"
	"log/slog"
	"slices"

	"github.com/asynkron/protoactor-go/actor"
)

// Panic is published on the event stream of a peer's own actor system when an
// actor panics, from that actor's goroutine and before its supervisor hears of it.
type Panic struct {
	Actor *actor.PID
	Cause string
}

// NewSystem returns a silent actor system: Proto.Actor logs routine events at
// Info, and the peer logs what matters itself.
func NewSystem() *actor.ActorSystem {
	system := actor.NewActorSystem(actor.WithLoggerFactory(func(system *actor.ActorSystem) *slog.Logger {
		return slog.New(panicListener{slog.DiscardHandler, system})
	}))
	narrow(system.ProcessRegistry.LocalPIDs)
	return system
}

// narrow leaves a new registry one table of its 1,024. Each has 32 shards, so
// together they take 3 MiB, and are most of what the collector has to walk.
func narrow(registry *actor.SliceMap) {
	for _, table := range registry.LocalPIDs[1:] {
		table.IterCb(registry.LocalPIDs[0].Set)
	}
	registry.LocalPIDs = slices.Clone(registry.LocalPIDs[:1])
}

// panicListener picks out the line that Proto.Actor logs as it recovers, which is
// the only moment at which the stack of a child actor can be seen.
type panicListener struct {
	slog.Handler
	system *actor.ActorSystem
}

func (panicListener) Enabled(_ context.Context, level slog.Level) bool {
	return level == slog.LevelInfo
}

func (l panicListener) Handle(_ context.Context, r slog.Record) error {
	if r.Message != "[ACTOR] Recovering" {
		return nil
	}
	var p Panic
	for attr := range r.Attrs {
		if pid, ok := attr.Value.Any().(*actor.PID); ok && attr.Key == "self" {
			p.Actor = pid
		} else if attr.Key == "reason" {
			p.Cause = attr.Value.String()
		}
	}
	l.system.EventStream.Publish(p)
	return nil
}

// shutDown ends a system, which the application may have done already: a second Shutdown panics.
func shutDown(system *actor.ActorSystem) {
	defer func() { _ = recover() }()
	system.Shutdown()
}
