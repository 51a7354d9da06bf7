package transport

import (
	"context"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"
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

	// bulk says that it has sent in bulk since Receiving last looked.
	bulk atomic.Bool

	mu   sync.Mutex
	link linkState
	twin twin
	// cannotCall is why the member cannot reach us, if we know that it cannot.
	cannotCall string
}

// turns keep the callbacks for one name in order, across connections and changes
// of address. A goroutine holds a turn by filling the channel.
type turns struct{ dial, receive chan struct{} }

// linkState is the state of the outgoing connection.
type linkState struct {
	conn      *conn // nil while the link is down
	problem   string
	route     netip.AddrPort // where the member last proved to be
	nextUp    chan struct{}  // closed when the link next comes up
	nextPulse chan struct{}  // closed when the member is next heard on it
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
		link:   linkState{nextUp: make(chan struct{}), nextPulse: make(chan struct{})},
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

func (p *peer) setUp(c *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	close(p.link.nextUp)
	p.link = linkState{conn: c, route: c.remote(), nextUp: make(chan struct{}), nextPulse: make(chan struct{})}
}

func (p *peer) setDown(problem string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.link.conn, p.link.problem = nil, problem
}

func (p *peer) notePulse() {
	p.mu.Lock()
	defer p.mu.Unlock()
	close(p.link.nextPulse)
	p.link.nextPulse = make(chan struct{})
}

// excuseSilence is called while the member sends in bulk, which may hold up its pulses.
func (p *peer) excuseSilence() {
	p.bulk.Store(true)
	if c := p.state().conn; c != nil {
		c.socket.excuse()
	}
}

// problem says what is wrong between us and the member, or returns "".
func (p *peer) problem() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	var problems []string
	if p.link.problem != "" {
		problems = append(problems, p.link.problem)
	}
	if p.cannotCall != "" && p.incoming.Load() == nil {
		problems = append(problems, p.cannotCall)
	}
	if time.Since(p.twin.seen) < twinMemory {
		problems = append(problems, p.twin.problem)
	}
	return strings.Join(problems, "; ")
}
