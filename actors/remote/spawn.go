package remote

import (
	"context"
	"sync"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/peer"
)

var (
	_ actors.Host   = (*Client)(nil)
	_ actors.Sender = (*Client)(nil)
	_ actors.Sender = Keyed{}
)

// handlers is what a client keeps for the handlers that run on it.
type handlers struct {
	mu     sync.Mutex
	system *actor.ActorSystem // nil until the first Spawn
	stops  map[*func()]struct{}
	closed bool
}

// Spawn runs a service's handler as an actor of the client's own, and returns once a
// member has answered. Applications call it through the function that urbgen generates.
// [actors.Source.Spawn] says how it differs from a peer's.
func (c *Client) Spawn(service actors.Service, options actors.ConsumerOptions) (*actors.Consumer, error) {
	h := &c.handlers
	h.mu.Lock()
	if h.system == nil && !h.closed {
		h.system, h.stops = peer.NewSystem(), map[*func()]struct{}{}
	}
	system, closed := h.system, h.closed
	if h.mu.Unlock(); closed {
		return nil, actors.ErrClosed
	}
	return actors.Source{
		System: system, Logger: c.givenLogger, OnClose: h.onClose,
		Subscribe: func(ctx context.Context, opts actors.SubscribeOptions) (actors.Events, error) {
			return c.Subscribe(ctx, opts)
		},
	}.Spawn(service, options)
}

func (h *handlers) onClose(stop func()) (remove func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.stops[&stop] = struct{}{}
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.stops, &stop)
	}
}

func (h *handlers) close() {
	var stopping sync.WaitGroup
	h.mu.Lock()
	for stop := range h.stops {
		stopping.Go(*stop)
	}
	system := h.system
	h.system, h.closed = nil, true
	h.mu.Unlock()
	if stopping.Wait(); system != nil {
		system.Shutdown()
	}
}
