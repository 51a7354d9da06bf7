package actors

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/actors/internal/peer"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/replica"
)

// replicaNap is how long a replica that found only other topics' messages lets
// more gather, so that it costs them little. A View cuts it short.
const replicaNap = 5 * time.Millisecond

// replicaFeed drives a replica. Its goroutine waits for something to do, and has
// the handler's actor do it, one turn at a time. Only a save runs beside them.
type replicaFeed struct {
	consumer *Consumer
	handler  *replicaHandler
	replica  *replica.Replica
	state    *peer.State
	letters  <-chan peer.Letter

	// saving is nil unless a save is under way.
	saving chan error
	// syncing is nil unless a Sync of the replica's is.
	syncing <-chan struct{}
	// seen is the edition of the last turn, more that it left work, and idle that it met no call.
	seen       *peer.Edition
	more, idle bool
	readErr    error

	turned  chan struct{}
	stopped chan struct{} // closed when the actor has stopped

	mu    sync.Mutex
	views []*replicaView
	wake  chan struct{}
}

// replicaTurn is work for the actor.
type replicaTurn func()

// IgnoreDeadLetterLogging keeps a turn that meets a stopped actor out of the log.
func (replicaTurn) IgnoreDeadLetterLogging() {}

// replicaView is a call of View.
type replicaView struct {
	after *protocol.View
	read  func()
	// taken is set by the actor as it begins, or by a caller that gives up.
	taken atomic.Bool
	done  chan error
}

func (p *Peer) spawnReplica(service Service, state Snapshotter, options ConsumerOptions) (*Consumer, error) {
	f, err := p.newReplicaFeed(service, state, options)
	if err != nil {
		return nil, fmt.Errorf("spawn %s: %w", service.Name, err)
	}
	c := f.consumer
	ctx, stop := context.WithCancel(context.Background())
	c.stop, c.pid = stop, p.System().Root.SpawnPrefix(actor.PropsFromProducer(func() actor.Actor { return f }), service.Name+"/")
	remove := p.onClose(func() { _ = c.Close() }) // a failure has been logged
	if p.engine.Closed() {
		stop()
	}
	go func() {
		defer remove()
		defer close(c.done)
		grace, expire := context.WithCancel(context.Background())
		defer expire()
		context.AfterFunc(ctx, func() { time.AfterFunc(consumerGrace, expire) })
		err := f.run(ctx, grace)
		stop()
		if c.err = errors.Join(err, f.finish(grace)); c.err != nil {
			p.audibleLog.Error("consumer ended", "consumer", c.label, "error", c.err)
		}
	}()
	return c, nil
}

func (p *Peer) newReplicaFeed(service Service, state Snapshotter, options ConsumerOptions) (f *replicaFeed, err error) {
	if options.Name != "" || options.From != "" || options.OnProgress != nil {
		return nil, errors.New("a Snapshotter's cursor is kept with its state: leave out Name, From and OnProgress")
	}
	if err := CheckTopic(service.Name); err != nil {
		return nil, err
	}
	f = &replicaFeed{turned: make(chan struct{}, 1), stopped: make(chan struct{}), wake: make(chan struct{}, 1)}
	f.consumer = &Consumer{peer: p, options: options, label: service.Name, replica: f, done: make(chan struct{}), reported: map[string]bool{}}
	f.handler = &replicaHandler{peer: p, state: state, service: &serviceActor{
		consumer: f.consumer, prefix: service.Name + "/", handler: service.Handler, methods: maps.Clone(service.Methods),
	}}
	requests := map[string]proto.Message{}
	for name, method := range service.Methods {
		requests[name] = method.request
	}
	cfg := replica.Config{
		Self: p.cfg.Name, Service: service.Name, Version: schemaDigest(state.StateVersion(), requests),
		Retain: p.engine.Retain(), Seed: rand.Uint64(), Log: p.log.With("service", service.Name),
	}
	if f.state, f.letters, err = p.engine.OpenState(service.Name); err != nil {
		return nil, err
	}
	if f.replica, err = replica.New(cfg, f.handler, f.state, p.engine.Feed().Latest().View, f.state.Others()); err != nil {
		f.state.Close()
		return nil, err
	}
	return f, nil
}

// Receive implements actor.Actor.
func (f *replicaFeed) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case replicaTurn:
		f.handler.ctx = ctx
		if err := serviceGuard(func() error { m(); return nil }); err != nil {
			f.handler.fatal = err
		}
		f.turned <- struct{}{}
		return
	case *actor.Stopped:
		defer close(f.stopped)
	}
	f.handler.service.Receive(ctx)
}

// turn reports whether the actor has done some work before it stopped, or giveUp was closed.
func (f *replicaFeed) turn(giveUp <-chan struct{}, work replicaTurn) bool {
	f.handler.peer.System().Root.Send(f.consumer.pid, work)
	select {
	case <-f.turned:
		return true
	case <-f.stopped:
	case <-giveUp:
	}
	return false
}

func (f *replicaFeed) run(ctx, grace context.Context) error {
	engine := f.handler.peer.engine
	ticks := time.NewTicker(protocol.TickPeriod)
	defer ticks.Stop()
	for news := func() {}; ; {
		if !f.turn(grace.Done(), func() { news(); f.step() }) {
			return nil
		}
		if f.handler.fatal != nil {
			return f.handler.fatal
		}
		var nap <-chan time.Time
		outdated := f.seen.Outdated
		if f.more {
			f.signal()
		} else if f.idle {
			nap, outdated = time.After(replicaNap), nil
		}
		for news = nil; news == nil; {
			select {
			case <-nap:
				outdated = f.seen.Outdated
			case <-outdated:
				news = func() {}
			case <-f.wake:
				news = func() {}
			case <-ticks.C:
				news = func() { f.replica.Tick(engine.Feed().Latest().View, f.state.Others()) }
			case l := <-f.letters:
				news = func() { f.replica.Receive(l.From, l.Message) }
			case err := <-f.saving:
				news = func() { f.saving = nil; f.replica.Saved(err) }
			case <-f.syncing:
				news = func() { f.syncing = nil; f.replica.Synced(engine.Feed().Latest().View) }
			case <-f.stopped:
				return nil
			case <-ctx.Done():
				f.saveLast(grace)
				return nil
			}
		}
	}
}

func (f *replicaFeed) signal() {
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

// step is the actor's part of each turn.
func (f *replicaFeed) step() {
	r, calls := f.replica, f.replica.Stats().Calls
	f.mu.Lock()
	views := slices.Clone(f.views) // first, so that the edition is no older than theirs
	f.mu.Unlock()
	f.seen = f.handler.peer.engine.Feed().Latest()
	var err error
	if f.more, err = r.Step(f.seen.View); f.handler.fatal != nil {
		return
	}
	if err != nil && f.readErr == nil {
		f.handler.peer.log.Warn("trying again", "consumer", f.consumer.label, "error", err)
	}
	f.readErr = err
	f.serve(views)
	if batches := r.NextSave(false); batches != nil {
		saving := make(chan error, 1)
		f.saving = saving
		go func() { saving <- f.state.Save(batches) }()
	}
	if r.NextSync() {
		f.syncing = f.handler.peer.engine.BeginSync()
	}
	for _, p := range r.Packets() {
		f.state.Send(p)
	}
	stats := r.Stats()
	f.idle = stats.Calls == calls && len(views) == 0
	f.state.Report(peer.Progress{Stats: stats, Behind: errorText(cmp.Or(err, r.Behind())), Hold: r.Hold(), Reading: err == nil && r.IsReading()})
}

func (f *replicaFeed) serve(views []*replicaView) {
	if len(views) == 0 {
		return
	}
	all := f.replica.Shows(f.seen.View)
	for _, v := range views {
		if (all || f.replica.Shows(v.after)) && !v.taken.Swap(true) {
			v.done <- serviceGuard(func() error { v.read(); return nil })
		}
	}
	f.forgetTaken()
}

func (f *replicaFeed) forgetTaken() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.views = slices.DeleteFunc(f.views, func(v *replicaView) bool { return v.taken.Load() })
}

func (f *replicaFeed) view(ctx context.Context, read func()) error {
	engine := f.handler.peer.engine
	v := &replicaView{after: engine.Feed().Latest().View, read: read, done: make(chan error, 1)}
	f.mu.Lock()
	f.views = append(f.views, v)
	f.mu.Unlock()
	f.signal()
	var err error
	select {
	case err = <-v.done:
		return err
	case <-f.consumer.done:
		err = cmp.Or(f.consumer.err, ErrClosed)
	case <-ctx.Done():
		if err = context.Cause(ctx); engine.States()[f.consumer.label].Behind != "" {
			err = fmt.Errorf("the state is not ready: %s: %w", engine.States()[f.consumer.label].Behind, err)
		}
	}
	if v.taken.Swap(true) {
		return <-v.done
	}
	f.forgetTaken() // or they would pile up behind a handler that is stuck
	return err
}

// saveLast spares the next start some reading. The history has all that it fails to save.
func (f *replicaFeed) saveLast(grace context.Context) {
	var batches []replica.Batch
	if f.saving != nil {
		f.replica.Saved(<-f.saving)
		f.saving = nil
	}
	if f.turn(grace.Done(), func() { batches = f.replica.NextSave(true) }) && batches != nil {
		if err := f.state.Save(batches); err != nil {
			f.handler.peer.log.Warn("cannot save a last snapshot", "consumer", f.consumer.label, "error", err)
		}
	}
}

// finish stops the actor. One that is stuck keeps its claim on the snapshot until it returns.
func (f *replicaFeed) finish(grace context.Context) error {
	f.handler.peer.System().Root.Stop(f.consumer.pid)
	released := make(chan struct{})
	go func() {
		defer close(released)
		if <-f.stopped; f.saving != nil {
			<-f.saving //nolint:errcheck // a save that fails leaves the last snapshot
		}
		f.state.Close()
	}()
	select {
	case <-released:
		return nil
	case <-grace.Done():
		return fmt.Errorf("the actor is still busy after %v, and what it has not finished will be repeated", consumerGrace)
	}
}
