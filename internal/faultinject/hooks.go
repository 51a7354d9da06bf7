// Package faultinject lets tests and "urbnode dev" break a peer on purpose, without
// those controls becoming public API. They travel in the context given to
// actors.Start.
package faultinject

import (
	"context"
	"time"
)

// Hooks carries settings into a peer and its controls back out. Use one value
// for one start.
type Hooks struct {
	// SeqLimit, if not zero, replaces the 64-bit limit on sequence numbers.
	SeqLimit uint64
	// ScrubPause, if not zero, replaces the pause between steps of the scrub.
	ScrubPause time.Duration
	// StallLimit, if not zero, replaces the time after which a call counts as hung.
	StallLimit time.Duration

	// The peer sets the rest before Start returns. Each is safe for concurrent use.

	// Scramble overwrites the protocol's memory with arbitrary values.
	Scramble func(seed uint64)
	// ScrambleMap does so to the replicated map. kv.Open sets it.
	ScrambleMap func(seed uint64)
	// Panic makes the peer's actor panic once.
	Panic func()
	// Isolate cuts the peer off from the other members, or reconnects it.
	Isolate func(cut bool)
}

type key struct{}

// With returns a context that carries the hooks.
func With(ctx context.Context, h *Hooks) context.Context {
	return context.WithValue(ctx, key{}, h)
}

// From returns the context's hooks, or unused ones if it has none.
func From(ctx context.Context) *Hooks {
	if h, ok := ctx.Value(key{}).(*Hooks); ok {
		return h
	}
	return &Hooks{}
}
