package actors

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

const (
	// A batch is sent only when the one before is handled, so these bound the mailbox.
	consumerBatch      = 256
	consumerBatchBytes = 4 << 20 // the payload that crosses it is still sent

	consumerSaveDelay = 250 * time.Millisecond
	consumerProgress  = time.Second
	consumerRetry     = time.Second
	consumerGrace     = 5 * time.Second
)

var errConsumerRead = errors.New("cannot get the next event")

// consumerFeed is the goroutine behind a Consumer, and the state that only it touches.
type consumerFeed struct {
	*Consumer
	// member is the host, if that is one. Only then is there a name, or an actor that is not ours.
	member  *Peer
	sub     Events
	inbox   *consumerInbox
	spawned bool // the actor is ours: it recovers its own panics, and ends with us

	pending []*consumerTicket // sent, and not yet passed by the cursor
	touches uint64
	// answered counts the deliveries settled as handled.
	answered uint64

	// progress is an event that waits for those pending to be handled.
	// The actor gets it too if sendProgress is set.
	progress     *Progress
	sendProgress bool

	cursor, saved Cursor
	saveAt        time.Time // zero while there is nothing to save
	saveFailed    bool
}

func newConsumerFeed(p consumerHost, label string, filter SubscribeOptions, options ConsumerOptions) (*consumerFeed, error) {
	inbox, err := claimConsumerName(p, options.Name)
	if err != nil {
		return nil, err
	}
	f := &consumerFeed{inbox: inbox, Consumer: &Consumer{
		peer: p, options: options, label: cmp.Or(options.Name, label),
		done: make(chan struct{}), reported: map[string]bool{},
	}}
	f.member, _ = p.(*Peer)
	if err := f.subscribe(filter); err != nil {
		inbox.release()
		return nil, fmt.Errorf("consumer %s: %w", f.label, err)
	}
	return f, nil
}

func (f *consumerFeed) subscribe(filter SubscribeOptions) (err error) {
	if f.options.Name != "" {
		saved, err := f.member.engine.LoadCursor(f.options.Name)
		if err != nil {
			return err
		}
		f.saved = Cursor(saved)
	}
	filter.From = cmp.Or(f.saved, f.options.From, filter.From, FromStart)
	if f.sendProgress = filter.Progress != 0; f.options.Name != "" || f.options.OnProgress != nil {
		filter.Progress = cmp.Or(filter.Progress, consumerProgress)
	}
	if f.sub, err = f.peer.events(filter); err != nil {
		return err
	}
	f.cursor = f.sub.Cursor()
	if filter.From != FromNow {
		return nil
	}
	// After a crash "now" would be later, and what came between would be lost.
	if err = f.save(); err != nil {
		return errors.Join(err, f.sub.Close())
	}
	return nil
}

func (f *consumerFeed) start(pid *actor.PID, spawned bool) *Consumer {
	f.pid, f.spawned = pid, spawned
	var ctx context.Context
	ctx, f.stop = context.WithCancel(f.inbox.alive)
	if !f.inbox.signal(pid, &actor.Watch{Watcher: f.inbox.pid}) {
		f.inbox.gone()
	}
	if !spawned {
		f.inbox.notePanicsOf(pid, f.member.cfg.System == nil)
	}
	remove := f.peer.onClose(func() { _ = f.Close() }) // a failure has been logged
	go func() {
		defer remove()
		defer close(f.done)
		err := f.run(ctx)
		if errors.Is(err, ErrClosed) || errors.Is(err, context.Canceled) || errors.Is(err, io.EOF) {
			err = nil
		}
		if f.err = errors.Join(err, f.finish(err == nil)); f.err != nil {
			f.peer.logger(true).Error("consumer ended", "consumer", f.label, "error", f.err)
		}
	}()
	return f.Consumer
}

func (f *consumerFeed) run(ctx context.Context) error {
	var waiting []chan struct{} // calls of CatchUp that began before the next read
	for ctx.Err() == nil {
		f.mu.Lock()
		if f.caughtUp != nil && len(waiting) < consumerBatch {
			waiting, f.caughtUp = append(waiting, f.caughtUp), nil
			if source, remote := f.sub.(*sourceHost); remote {
				source.catchUp(ctx)
			}
		}
		f.mu.Unlock()

		drained, err := f.sendBatch()
		err = cmp.Or(f.awaitBatch(ctx), err)
		if err == nil && f.progress != nil {
			f.moveTo(f.sub.Cursor())
			f.reportProgress(*f.progress)
			f.progress = nil
		}
		if err == nil && drained {
			for _, caughtUp := range waiting {
				close(caughtUp)
			}
			waiting = nil
			err = f.awaitEvent(ctx)
		}
		if errors.Is(err, errConsumerRead) {
			f.peer.logger(false).Warn("trying again", "consumer", f.label, "error", err)
			select {
			case <-time.After(consumerRetry):
			case <-ctx.Done():
			}
		} else if err != nil {
			return err
		}
		f.saveIfDue()
	}
	return nil
}

// sendBatch reports whether it has reached the end of what is delivered.
func (f *consumerFeed) sendBatch() (drained bool, err error) {
	most, bytes := consumerBatch, 0
	if f.options.StopOnPanic && !f.spawned {
		most = 1 // what is in another's mailbox cannot be called back
	}
	for _, ticket := range f.pending {
		bytes += len(ticket.event.Payload)
	}
	for f.progress == nil && len(f.pending) < most && bytes < consumerBatchBytes {
		event, ok, err := f.sub.TryNext()
		if !ok || err != nil {
			return err == nil, consumerReadError(err)
		}
		f.send(event)
		bytes += len(event.Payload)
	}
	return false, nil
}

func (f *consumerFeed) send(event Event) {
	if event.Progress != nil {
		if f.progress = new(*event.Progress); !f.sendProgress {
			return
		}
	}
	ticket := &consumerTicket{event: event, cursor: f.sub.Cursor()}
	f.pending = append(f.pending, ticket)
	f.inbox.system.Root.RequestWithCustomSender(f.pid, &Delivery{Event: event, Cursor: ticket.cursor, consumerTicket: ticket}, f.inbox.pid)
}

// awaitEvent sends the next event, unless CatchUp or a due save comes first.
func (f *consumerFeed) awaitEvent(ctx context.Context) error {
	ctx, interrupt := context.WithCancel(ctx)
	defer interrupt()
	if !f.saveAt.IsZero() {
		defer time.AfterFunc(time.Until(f.saveAt), interrupt).Stop()
	}
	f.mu.Lock()
	if f.interrupt = interrupt; f.caughtUp != nil {
		interrupt()
	}
	f.mu.Unlock()

	event, err := f.sub.Next(ctx)
	if err == nil {
		f.send(event)
	} else if ctx.Err() == nil {
		return consumerReadError(err)
	}
	return nil
}

// consumerReadError marks the errors after which a subscription may be read again.
func consumerReadError(err error) error {
	if _, final := errors.AsType[consumerEnd](err); final || err == nil || errors.Is(err, ErrClosed) || errors.Is(err, io.EOF) || errors.Is(err, ErrNotCurrent) {
		return err
	}
	return fmt.Errorf("%w: %w", errConsumerRead, err)
}

// awaitBatch waits until the actor has dealt with everything pending.
//
// A panic leaves a delivery unanswered, which looks like slowness. So another's
// actor that takes long is sent one Touch: its answer comes after the whole batch.
func (f *consumerFeed) awaitBatch(ctx context.Context) error {
	if len(f.pending) == 0 {
		return nil
	}
	tick := time.NewTicker(consumerSaveDelay / 4)
	defer tick.Stop()
	for touched := false; ; {
		answered := f.inbox.touched.Load() == f.touches
		through := 0
		if touched && answered {
			through = len(f.pending)
		}
		if err := f.settle(through); err != nil || len(f.pending) == 0 {
			return err
		}
		select {
		case <-f.inbox.wake:
		case <-tick.C:
			f.saveIfDue()
			if !f.spawned && !touched && answered {
				touched = true
				f.touches++
				f.inbox.system.Root.RequestWithCustomSender(f.pid, &actor.Touch{}, f.inbox.pid)
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// settle moves the cursor past what has been handled. The actor is known to be
// beyond the first through tickets, so those it has not answered made it panic.
func (f *consumerFeed) settle(through int) error {
	for ; len(f.pending) > 0; through-- {
		ticket := f.pending[0]
		switch handled := ticket.handled.Load(); {
		case handled && ticket.fatal != nil:
			return ticket.fatal
		case handled:
			f.answered++
		case through <= 0:
			return nil
		case f.options.StopOnPanic:
			return consumerStoppedAt(ticket.event, f.inbox.panicAfter(f.answered, ErrPanicked))
		default:
			f.skip(ticket.event, f.inbox.panicAfter(f.answered, ErrPanicked))
		}
		f.moveTo(ticket.cursor)
		f.pending[0], f.pending = nil, f.pending[1:]
	}
	return nil
}

func consumerStoppedAt(event Event, cause error) error {
	return fmt.Errorf("stopped before message %d of %s on %q: %w", event.ID.Seq, event.ID.Origin, event.Topic, cause)
}

// finish lets the actor end what it has begun, then saves exactly that far.
func (f *consumerFeed) finish(sound bool) error {
	defer f.inbox.release()
	defer f.stop()
	grace, cancel := context.WithTimeout(f.inbox.alive, consumerGrace)
	defer cancel()

	var err error
	if f.spawned {
		f.inbox.signal(f.pid, &actor.Stop{})
		<-grace.Done()
		err = grace.Err()
	} else {
		if sound {
			err = f.awaitBatch(grace)
		}
		f.inbox.signal(f.pid, &actor.Unwatch{Watcher: f.inbox.pid})
	}
	switch {
	case errors.Is(err, context.Canceled):
		err = nil
	case errors.Is(err, context.DeadlineExceeded):
		err = fmt.Errorf("the actor is still busy after %v, and what it has not finished will be repeated", consumerGrace)
	}
	if sound && err == nil {
		err = f.settleLast()
	}
	if len(f.pending) == 0 {
		f.cursor = f.sub.Cursor() // it is also past the other topics' messages
		f.reportProgress(Progress{Current: f.peer.Current()})
	}
	return errors.Join(err, f.save(), f.sub.Close())
}

// settleLast settles up to the last answer of an actor that gives no more.
func (f *consumerFeed) settleLast() error {
	through := len(f.pending)
	for through > 0 && !f.pending[through-1].handled.Load() {
		through--
	}
	if err := f.settle(through); err != nil || f.spawned || len(f.pending) == 0 {
		return err
	}
	// Its supervisor may have given it up, which Proto.Actor hardly mentions.
	return consumerStoppedAt(f.pending[0].event, f.inbox.panicAfter(f.answered, errors.New("the actor has stopped")))
}
