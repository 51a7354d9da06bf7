package transport

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
)

// peer is another member at one configured address, for as long as it is listed.
type peer struct {
	Member
	ctx      context.Context
	cancel   context.CancelFunc
	turns    *turns
	queue    queue
	redial   chan struct{} // cuts the back-off short
	incoming atomic.Pointer[conn]

	mu   sync.Mutex
	link linkState
}

// turns keep the callbacks for one name in order, across connections and changes
// of address. A goroutine holds a turn by filling the channel.
type turns struct{ dial, receive chan struct{} }

// linkState is the state of the outgoing connection.
type linkState struct {
	up      bool
	problem string
	route   netip.AddrPort // where the member last proved to be
	nextUp  chan struct{}  // closed when the link next comes up
}

// startPeer begins to dial a member. The caller holds mu.
func (t *Transport) startPeer(m Member) *peer {
	if t.turns[m.Name] == nil {
		t.turns[m.Name] = &turns{dial: make(chan struct{}, 1), receive: make(chan struct{}, 1)}
	}
	p := &peer{
		Member: m,
		turns:  t.turns[m.Name],
		queue:  queue{ready: make(chan struct{}, 1)},
		redial: make(chan struct{}, 1),
		link:   linkState{nextUp: make(chan struct{})},
	}
	p.ctx, p.cancel = context.WithCancel(t.ctx)
	t.running.Go(func() { t.keepDialling(p) })
	return p
}

func (p *peer) state() linkState {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.link
}

func (p *peer) setUp(route netip.AddrPort) {
	p.mu.Lock()
	defer p.mu.Unlock()
	close(p.link.nextUp)
	p.link = linkState{up: true, route: route, nextUp: make(chan struct{})}
}

func (p *peer) setDown(problem string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.link.up, p.link.problem = false, problem
}
