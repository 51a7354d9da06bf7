package peer

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
)

// The mailbox's bounds. Proto.Actor's bounded mailboxes spin when full, so
// senders are held back here instead.
const (
	maxMailbox      = 1024
	maxMailboxBytes = 8 << 20
)

// letter is a message of the peer's schema, gen/urbcast_mailbox.proto.
type letter = proto.Message

// mailbox is the way into the peer's actor. Frames wait for room, which pushes
// back on their connections. Everything else is sent at most once until it is
// handled, is awaited by its sender, or may be dropped.
type mailbox struct {
	root *actor.RootContext
	pid  *actor.PID
	// states takes the frames that are for replicas, and not for the actor.
	states *states

	// waiting counts the messages posted and not yet received.
	waiting           atomic.Int64
	ticking, flushing atomic.Bool
	// nextRound is the round of Sync that callers wait to see begun, if any.
	nextRound atomic.Pointer[round]

	sending sync.RWMutex
	dead    bool

	mu           sync.Mutex
	room         *sync.Cond
	bytes        int
	opened, shut bool
	stopped      chan struct{}
}

// call is a function to run inside the actor.
type call struct {
	run func(*core)
	// taken is set by the actor as it begins, or by a caller that gives up.
	taken atomic.Bool
	done  chan struct{}
}

// frameEnd follows the parts of a frame, and frees the room that it took.
type frameEnd int

func newMailbox() *mailbox {
	m := &mailbox{stopped: make(chan struct{})}
	m.room = sync.NewCond(&m.mu)
	return m
}

// open spawns the actor, under a guardian that restarts it however often it panics.
func (m *mailbox) open(system *actor.ActorSystem, c *core) {
	m.mu.Lock()
	defer m.mu.Unlock()
	d := dispatcher{make(chan func(), 1), m.stopped}
	go d.run()
	m.root = actor.NewRootContext(system, nil).WithGuardian(actor.NewRestartingStrategy())
	m.pid = m.root.SpawnPrefix(actor.PropsFromProducer(func() actor.Actor { return c }, actor.WithDispatcher(d)), "urbcast-peer")
	m.opened = true
	m.room.Broadcast()
}

// close stops the actor, and waits until it has.
func (m *mailbox) close() {
	m.mu.Lock()
	m.shut = true
	opened := m.opened
	m.room.Broadcast()
	m.mu.Unlock()
	m.sending.Lock()
	m.dead = true
	m.sending.Unlock()
	if opened {
		m.root.Stop(m.pid)
		<-m.stopped
	}
}

// post sends a message to the actor, which must have been spawned.
func (m *mailbox) post(message letter) {
	m.waiting.Add(1)
	m.send(message)
}

// send drops what is sent after close: a dead letter would leave a timer's
// goroutine behind in the actor system.
func (m *mailbox) send(message any) {
	m.sending.RLock()
	defer m.sending.RUnlock()
	if !m.dead {
		m.root.Send(m.pid, message)
	}
}

// offer posts a message that only speeds things up, unless there is no room.
func (m *mailbox) offer(message letter) {
	m.mu.Lock()
	ok := m.opened && !m.shut && m.waiting.Load() < maxMailbox
	m.mu.Unlock()
	if ok {
		m.post(message)
	}
}

// receive posts the parts of a frame from a member.
func (m *mailbox) receive(from string, data []byte) error {
	var f gen.Frame
	if err := proto.Unmarshal(data, &f); err != nil {
		return fmt.Errorf("malformed frame: %w", err)
	}
	if f.Replica != nil {
		m.states.receive(from, f.Replica)
		if f.Msg == nil && f.Ack == nil && f.Gossip == nil {
			return nil
		}
	}
	// A frame counts for at least its share of the messages that may wait.
	size := max(len(data), 4*maxMailboxBytes/maxMailbox)
	m.mu.Lock()
	for !m.shut && (!m.opened || m.bytes >= maxMailboxBytes) {
		m.room.Wait()
	}
	m.bytes += size
	shut := m.shut
	m.mu.Unlock()
	if shut {
		return nil
	}
	m.waiting.Add(1) // first, so that the actor takes the frame as a whole
	if f.Msg != nil {
		f.Msg.From = from
		m.post(f.Msg)
	}
	if f.Ack != nil {
		f.Ack.From = from
		m.post(f.Ack)
	}
	if f.Gossip != nil {
		f.Gossip.From = from
		m.post(f.Gossip)
	}
	m.send(frameEnd(size))
	return nil
}

func (m *mailbox) release(size frameEnd) {
	m.mu.Lock()
	m.bytes -= int(size)
	m.mu.Unlock()
	m.room.Broadcast()
}

// serve runs the call, unless its caller has given up.
func (k *call) serve(c *core) {
	defer close(k.done)
	if !k.taken.Swap(true) {
		k.run(c)
	}
}

// call runs a function, which must not block, inside the actor and waits for it.
// After an error it has not run, and never will.
func (p *Peer) call(ctx context.Context, run func(*core)) error {
	k := &call{run: run, done: make(chan struct{})}
	for sent := false; ; sent = true {
		c, changed := p.health.watch()
		var err error
		switch {
		case p.Closed():
			err = errClosed
		case errors.As(c.Stall, new(stuckActor)):
			err = c.Stall
		case ctx.Err() != nil:
			err = fmt.Errorf("the member's actor has not answered: %w", context.Cause(ctx))
		case !sent:
			p.mailbox.waiting.Add(1)
			p.mailbox.send(k)
		}
		if err != nil {
			if !k.taken.Swap(true) {
				return err
			}
			<-k.done
		}
		select {
		case <-k.done:
			return nil
		case <-changed:
		case <-p.done:
		case <-ctx.Done():
		}
	}
}
