package peer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/faultinject"
	"github.com/urbcast/urbcast/internal/history"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/internal/transport"
	"github.com/urbcast/urbcast/membership"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/bolt"
)

// closeLimit bounds each of the three stages of Close.
const closeLimit = 10 * time.Second

// Config is a member's configuration, checked and with its defaults filled in.
// actors.Config documents the fields.
type Config struct {
	Name, Cluster, Listen string
	// Members is sorted by name.
	Members  []Member
	Keys     [][32]byte
	Insecure bool

	Dir    string
	Store  storage.Store
	Retain int64
	// FitRetain lets a store with too little room lower Retain.
	FitRetain bool
	RetainAge time.Duration

	Window, WindowBytes uint64
	TrustedQuorum       bool
	FlushInterval       time.Duration

	System   *actor.ActorSystem
	Logger   *slog.Logger
	Observer Observer
}

// Observer receives timings. Its functions may be nil.
type Observer struct {
	Commit   func(took time.Duration)
	Delivery func(took time.Duration, messages int)
}

// Peer is a running member. It is safe for concurrent use.
type Peer struct {
	cfg Config
	log *slog.Logger

	system    *actor.ActorSystem
	health    *health
	watchdog  *watchdog
	store     *guardedStore
	mailbox   *mailbox
	outbox    *outbox
	feed      *Feed
	disk      *disk
	states    *states
	transport *transport.Transport
	detector  *membership.Detector

	// reconfiguring makes changes of keys take turns.
	reconfiguring sync.Mutex

	// done is closed when Close begins.
	done    chan struct{}
	workers sync.WaitGroup
	// stopWatchdog returns once the watchdog has stopped.
	stopWatchdog func()
}

// Start opens the store, binds the port and starts the actor.
func Start(ctx context.Context, cfg Config) (*Peer, error) {
	p := &Peer{cfg: cfg, log: cfg.Logger, system: cfg.System, done: make(chan struct{}), mailbox: newMailbox(), outbox: newOutbox(), health: newHealth()}
	hooks := faultinject.From(ctx)
	p.watchdog = &watchdog{limit: cmp.Or(hooks.StallLimit, stallLimit), log: p.log, health: p.health, outbox: p.outbox, calls: map[*watched]struct{}{}}
	p.watchdog.looks = time.NewTicker(p.watchdog.limit / stallChecks)
	p.store = &guardedStore{store: cfg.Store, watchdog: p.watchdog}
	p.states = &states{peer: p, services: map[string]*State{}}
	p.mailbox.states = p.states
	var watching sync.WaitGroup
	stop := make(chan struct{})
	watching.Go(func() { p.watchdog.run(stop) })
	p.stopWatchdog = func() {
		close(stop)
		watching.Wait()
	}
	if err := p.start(ctx, hooks); err != nil {
		return nil, errors.Join(err, p.Close(func() {}))
	}
	return p, nil
}

// start binds the port before it opens the store, so that a mistake in either
// leaves the store untouched.
func (p *Peer) start(ctx context.Context, hooks *faultinject.Hooks) (err error) {
	cfg := &p.cfg
	p.transport, err = transport.Listen(transport.Config{
		Name: cfg.Name, Cluster: cfg.Cluster, Listen: cfg.Listen, Members: membersAs[transport.Member](cfg.Members),
		Keys: cfg.Keys, Insecure: cfg.Insecure, Logger: p.log,
		Receive: p.mailbox.receive,
		Link:    func(member string, up bool) { p.mailbox.offer(&gen.Link{Member: member, Up: up}) },
	})
	if err != nil {
		return err
	}
	if err := p.await(ctx, p.open); err != nil {
		return err
	}
	hist := history.New(historyStore{p.store, p.states}, cfg.Cluster, cfg.Name, cfg.Retain)
	hist.LimitAge(cfg.RetainAge, time.Now)
	sender := &sender{transport: p.transport}
	p.feed = newFeed(hist, p.mailbox)
	p.disk = &disk{
		history: hist, log: p.log, mailbox: p.mailbox, watchdog: p.watchdog, observe: cfg.Observer.Commit,
		jobs: make(chan *job, 1), reads: make(chan protocol.Read, maxReads),
	}
	c := &core{
		cfg: cfg, log: p.log, mailbox: p.mailbox, outbox: p.outbox, feed: p.feed, disk: p.disk, sender: sender,
		health: p.health, watchdog: p.watchdog, states: p.states, reported: starting,
		contacts: addressesOf(cfg.Members), scrubPause: cmp.Or(hooks.ScrubPause, scrubPause),
		settings: protocol.Config{
			Self: cfg.Name, SeqLimit: cmp.Or(hooks.SeqLimit, record.MaxSeq), Addresses: addressesOf(cfg.Members),
			Settings: protocol.Settings{
				Members: memberNames(cfg.Members), TrustedQuorum: cfg.TrustedQuorum,
				Window: cfg.Window, WindowBytes: cfg.WindowBytes,
			},
		},
	}
	p.outbox.mailbox, p.outbox.maxPack = p.mailbox, int(c.settings.MaxPack())
	load := &job{load: &c.settings}
	if err := p.await(ctx, func() error { p.disk.run(load); return cmp.Or(load.err, p.states.load()) }); err != nil {
		return err
	}
	c.install(load.stored)
	p.detector, err = membership.Start(membership.Config{
		Name: cfg.Name, Cluster: cfg.Cluster, Members: membersAs[membership.Member](cfg.Members),
		Keys: cfg.Keys, Transport: p.transport.SWIM(), Logger: p.log,
	})
	if err != nil {
		return fmt.Errorf("start the failure detector: %w", err)
	}
	c.detector = p.detector
	if p.system == nil {
		p.system = NewSystem()
	}
	p.mailbox.open(p.system, c) // first, as the actor may give the disk a job at once
	p.workers.Go(p.disk.write)
	p.workers.Go(func() { p.disk.answer(p.done) })
	p.workers.Go(func() { p.feed.followKeys(p.done) })
	p.watchdog.beginWithActor()
	p.workers.Go(func() { p.every(protocol.TickPeriod, &p.mailbox.ticking, &gen.Tick{}) })
	if cfg.FlushInterval > 0 {
		p.workers.Go(func() { p.every(cfg.FlushInterval, &p.mailbox.flushing, &gen.Flush{}) })
	}
	hooks.Isolate = p.transport.Isolate
	hooks.Scramble = func(seed uint64) { _ = p.call(context.WithoutCancel(ctx), func(c *core) { c.scramble(seed) }) }
	hooks.Panic = func() { _ = p.call(context.WithoutCancel(ctx), func(*core) { panic("a fault was injected") }) }
	return nil
}

func (p *Peer) open() error {
	if p.store.store == nil {
		store, err := bolt.Open(p.cfg.Dir, bolt.Options{Cluster: p.cfg.Cluster, Member: p.cfg.Name, Logger: p.log})
		if err != nil {
			return err
		}
		p.store.store = store
	}
	return p.watchdog.guard("Store.Fit", func(*watched) error { p.fit(p.store.store); return nil })
}

// await waits for a part of the start that needs the disk, as long as the context allows.
func (p *Peer) await(ctx context.Context, work func() error) error {
	result := make(chan error, 1)
	p.workers.Go(func() { result <- work() })
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return fmt.Errorf("load the store: %w", context.Cause(ctx))
	}
}

// every posts a message at once and then periodically, but never a second while
// one waits: after a pause, a burst of ticks would look like silent peers.
func (p *Peer) every(period time.Duration, waiting *atomic.Bool, message letter) {
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for {
		if !waiting.Swap(true) {
			p.mailbox.post(message)
		}
		select {
		case <-ticker.C:
		case <-p.done:
			return
		}
	}
}

// System returns the actor system that hosts the peer.
func (p *Peer) System() *actor.ActorSystem { return p.system }

// Feed returns what subscribers read.
func (p *Peer) Feed() *Feed { return p.feed }

// Done returns a channel that is closed when Close begins.
func (p *Peer) Done() <-chan struct{} { return p.done }

// Closed reports whether Close has begun.
func (p *Peer) Closed() bool { return isClosed(p.done) }

// Close stops the member. It calls drain once broadcasts are refused, and while
// the store is still open. It must be called only once.
//
// What has stalled is left behind, and the store is closed when that returns.
func (p *Peer) Close(drain func()) error {
	defer p.stopWatchdog()
	p.watchdog.watchActor.Store(false) // its ticks end here
	close(p.done)
	p.outbox.close()
	// A consumer that is left behind reports that itself, and the next stage what has stalled.
	_ = p.closeStage(func() error { drain(); return nil })
	stopped := make(chan struct{})
	errs := []error{p.closeStage(func() error {
		defer close(stopped)
		p.mailbox.close()
		p.workers.Wait()
		return nil
	})}
	if p.detector != nil {
		errs = append(errs, p.detector.Close())
	}
	if p.transport != nil {
		errs = append(errs, p.transport.Close())
	}
	closeStore := func() error {
		<-stopped
		return p.store.Close()
	}
	if errs[0] == nil {
		errs[0] = p.closeStage(closeStore)
	} else {
		go closeStore() //nolint:errcheck // no one is left to hear of it
	}
	if errs[0] != nil {
		errs[0] = fmt.Errorf("close the store: %w", errs[0])
	}
	if p.system != nil && p.cfg.System == nil {
		shutDown(p.system)
	}
	return errors.Join(errs...)
}

func (p *Peer) closeStage(work func() error) error {
	ctx, cancel := context.WithTimeoutCause(context.Background(), closeLimit, fmt.Errorf("the member is still busy after %v", closeLimit))
	defer cancel()
	return p.health.attempt(ctx, work)
}
