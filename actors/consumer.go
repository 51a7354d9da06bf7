package actors

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"
)

// maxConsumerName leaves room in a store's value name for a prefix.
const maxConsumerName = 255

// ConsumerOptions say where a [Consumer] starts, and how it meets failure.
//
// The zero value suits state that lives in memory: each start replays the
// retained history, and so rebuilds the state.
type ConsumerOptions struct {
	// Name, of at most 255 bytes, makes the member keep the consumer's cursor in
	// its store, and a later consumer of that name resume there. Use it for
	// effects that outlive the process, never for state in memory, which would
	// come back empty and miss all that was handled before.
	//
	// The cursor is saved a quarter of a second after it moves, and on Close. A
	// crash repeats the messages handled since the last save, and skips none.
	Name string

	// From is where to start when no cursor is saved under Name. Unlike that of
	// a plain subscription, it is FromStart by default. For each effect to
	// happen once, save Delivery.Cursor atomically with the effect, and pass it here.
	From Cursor

	// OnSkip hears of each message that was passed over. Skips are logged too.
	// It runs on the handler's actor, or for SubscribePID on another goroutine.
	OnSkip func(Skip)

	// OnProgress is given, about once a second and when the consumer is closed, a
	// cursor that has passed all that was handled and the other topics' messages
	// too. Save it like Delivery.Cursor: on a quiet topic, retention would overtake
	// that one, and a restart would begin with a gap. It runs on another goroutine
	// than the actor, but never while that has a delivery.
	OnProgress func(Cursor, Progress)

	// StopOnPanic ends the consumer at a message whose handler panics, with the
	// cursor before that message. By default the message is skipped.
	StopOnPanic bool
}

// Delivery is one event on its way to an actor. ID.Origin is the member that broadcast it.
type Delivery struct {
	Event

	// Cursor resumes after this event, on any member.
	Cursor Cursor

	// Actor is the context of a spawned handler's actor, valid during the call.
	// It is nil for SubscribePID, whose actor has its own.
	Actor actor.Context

	*consumerTicket

	// For a Snapshotter, partial says that the request has fields of a later schema.
	stateful, partial bool
}

// Consumer feeds a subscription to an actor, no faster than the actor takes it.
// Its methods are safe for concurrent use, but Close and CatchUp wait for the
// actor, which must therefore not call them: it can stop itself instead.
type Consumer struct {
	peer    consumerHost
	options ConsumerOptions
	label   string // in logs and errors
	pid     *actor.PID
	skipped atomic.Uint64
	replica *replicaFeed // nil unless the handler is a Snapshotter

	stop context.CancelFunc
	done chan struct{}
	err  error // set before done is closed

	mu        sync.Mutex
	caughtUp  chan struct{}      // what CatchUp waits on, until the feed takes it
	interrupt context.CancelFunc // ends the feed's wait for an event
	reported  map[string]bool    // topics whose unknown method has been logged
}

// SubscribePID sends each event of a subscription to pid, an actor in
// [Peer.System], as a *[Delivery]. It starts at the first of these that is set:
// the cursor saved under options.Name, options.From, filter.From, FromStart.
//
// The actor acknowledges a delivery by returning from Receive, and its mailbox
// never holds more than 256 of them, or 5 MiB. A slow actor may also be sent an
// *actor.Touch, which it can ignore. A panic is for the actor's supervisor to
// handle, and is reported as a [Skip]. The consumer ends when the actor stops,
// with an error if deliveries were left. Closing it does not stop the actor.
//
// A router is refused: it has no one mailbox, so nothing would tell which messages
// its routees have handled. Progress reaches the actor only if filter asks for it.
func (p *Peer) SubscribePID(pid *actor.PID, filter SubscribeOptions, options ConsumerOptions) (*Consumer, error) {
	if pid == nil {
		return nil, errors.New("subscribe: the PID is nil")
	}
	process, alive := p.System().ProcessRegistry.GetLocal(pid.Id)
	if !alive || pid.Address != p.System().Address() {
		return nil, fmt.Errorf("subscribe: %s is not a running actor of the peer's system: spawn it in Peer.System, or set Config.System", pid.Id)
	}
	if _, ok := process.(*actor.ActorProcess); !ok {
		return nil, fmt.Errorf("subscribe: %s is a router or another process with no mailbox of its own, so a cursor could pass unhandled messages: subscribe an actor", pid.Id)
	}
	feed, err := newConsumerFeed(p, pid.Id, filter, options)
	if err != nil {
		return nil, err
	}
	return feed.start(pid, false), nil
}

// DeleteCursor forgets the cursor saved under a consumer's name, so that the
// next consumer of that name starts at its From. The name must not be in use.
func (p *Peer) DeleteCursor(name string) error {
	if name == "" {
		return errors.New("delete cursor: the name is empty")
	}
	inbox, err := claimConsumerName(p, name)
	if err != nil {
		return err
	}
	defer inbox.release()
	return p.engine.SaveCursor(name, "")
}

// PID returns the actor that is fed.
func (c *Consumer) PID() *actor.PID { return c.pid }

// Skipped counts the messages that have been passed over. See [Skip].
func (c *Consumer) Skipped() uint64 { return c.skipped.Load() }

// Done is closed once the consumer has ended. Close then says why.
func (c *Consumer) Done() <-chan struct{} { return c.done }

// CatchUp waits until the actor has handled all that this member has delivered.
// After a start, that is the replay of the history. After a broadcast through
// the same peer, it includes that broadcast.
func (c *Consumer) CatchUp(ctx context.Context) error {
	if c.replica != nil {
		return c.View(ctx, func() {})
	}
	c.mu.Lock()
	if c.caughtUp == nil {
		c.caughtUp = make(chan struct{})
	}
	caughtUp := c.caughtUp
	if c.interrupt != nil {
		c.interrupt()
	}
	c.mu.Unlock()

	select {
	case <-caughtUp:
		return nil
	case <-c.done:
		return cmp.Or(c.err, ErrClosed)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Close ends the consumer and saves a named one's cursor. It waits up to five
// seconds for the actor to finish what it has begun. It returns the failure that
// ended the consumer, if one did, and is idempotent. [Peer.Close] calls it.
func (c *Consumer) Close() error {
	c.stop()
	<-c.done
	return c.err
}
