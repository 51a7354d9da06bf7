package actors

import (
	"context"
	"fmt"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/eventstream"

	"github.com/urbcast/urbcast/actors/internal/peer"
)

// consumerTicket follows one Delivery through the actor. Proto.Actor answers
// an actor.AutoRespond itself once Receive has returned, so any actor
// acknowledges without knowing it.
type consumerTicket struct {
	// The actor may change the copies in its Delivery.
	event  Event
	cursor Cursor

	fatal   error // set before handled: the consumer must end before this event
	handled atomic.Bool
}

// GetAutoResponse implements actor.AutoRespond.
func (t *consumerTicket) GetAutoResponse(actor.Context) any { return t }

// IgnoreDeadLetterLogging keeps payloads out of the actor system's log.
func (*consumerTicket) IgnoreDeadLetterLogging() {}

// consumerInbox takes the actor's answers. It is a bare process, not an actor,
// so it has neither a mailbox nor a goroutine.
type consumerInbox struct {
	system  *actor.ActorSystem
	pid     *actor.PID
	wake    chan struct{}
	touched atomic.Uint64 // answers to actor.Touch

	answers atomic.Uint64 // to deliveries

	mu     sync.Mutex
	panics []actorPanic
	events *eventstream.Subscription

	alive context.Context // ends when the actor has stopped
	gone  context.CancelFunc
}

// claimConsumerName registers an inbox. The registry refuses a second process of
// one name, which keeps two consumers from sharing a cursor.
func claimConsumerName(p consumerHost, name string) (*consumerInbox, error) {
	if len(name) > maxConsumerName {
		return nil, fmt.Errorf("a consumer's name has at most %d bytes, and this one has %d", maxConsumerName, len(name))
	}
	inbox := &consumerInbox{system: p.System(), wake: make(chan struct{}, 1)}
	inbox.alive, inbox.gone = context.WithCancel(context.Background())
	id := fmt.Sprintf("urbcast/%p/named/%s", p, name)
	if name == "" {
		id = "urbcast/consumer/" + inbox.system.ProcessRegistry.NextId()
	}
	var added bool
	if inbox.pid, added = inbox.system.ProcessRegistry.Add(inbox, id); !added {
		return nil, fmt.Errorf("the consumer %q is running on this member: close it first, or use another name", name)
	}
	return inbox, nil
}

func (in *consumerInbox) release() {
	in.system.ProcessRegistry.Remove(in.pid)
	if in.events != nil {
		in.system.EventStream.Unsubscribe(in.events)
	}
}

// actorPanic is a panic of another's actor, after so many answers.
type actorPanic struct {
	answers uint64
	text    string
}

// notePanicsOf keeps the causes of an actor's panics, for the skips that follow.
// In the application's own system they come from the supervisor, which runs on
// the panicking stack only for an actor that has no parent.
func (in *consumerInbox) notePanicsOf(pid *actor.PID, ownSystem bool) {
	in.events = in.system.EventStream.Subscribe(func(event any) {
		p, _ := event.(peer.Panic)
		if e, ok := event.(*actor.SupervisorEvent); ok && !ownSystem {
			p = peer.Panic{Actor: e.Child, Cause: fmt.Sprint(e.Reason)}
		}
		if p.Actor == nil || !p.Actor.Equal(pid) {
			return
		}
		if stack := string(debug.Stack()); strings.Contains(stack, "\npanic(") {
			p.Cause += "\n" + stack
		}
		in.mu.Lock()
		defer in.mu.Unlock()
		in.panics = append(in.panics[max(len(in.panics)+1-consumerBatch, 0):], actorPanic{in.answers.Load(), p.Cause})
	})
}

// panicAfter adds to err the next panic that followed so many answers, if one is known.
func (in *consumerInbox) panicAfter(answers uint64, err error) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	for len(in.panics) > 0 && in.panics[0].answers <= answers {
		p := in.panics[0]
		if in.panics = in.panics[1:]; p.answers == answers {
			return fmt.Errorf("%w: %s", err, p.text)
		}
	}
	return err
}

// signal sends a system message to a process that is still registered.
func (in *consumerInbox) signal(pid *actor.PID, message actor.SystemMessage) bool {
	process, found := in.system.ProcessRegistry.Get(pid)
	if found {
		process.SendSystemMessage(pid, message)
	}
	return found
}

// SendUserMessage implements actor.Process.
func (in *consumerInbox) SendUserMessage(_ *actor.PID, message any) {
	switch message := actor.UnwrapEnvelopeMessage(message).(type) {
	case *consumerTicket:
		in.answers.Add(1)
		message.handled.Store(true)
	case *actor.Touched:
		in.touched.Add(1)
	}
	select {
	case in.wake <- struct{}{}:
	default:
	}
}

// SendSystemMessage implements actor.Process.
func (in *consumerInbox) SendSystemMessage(_ *actor.PID, message any) {
	if _, ok := message.(*actor.Terminated); ok {
		in.gone()
	}
}

// Stop implements actor.Process.
func (*consumerInbox) Stop(*actor.PID) {}
