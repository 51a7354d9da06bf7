package actors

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
	"github.com/urbcast/urbcast/storage/bolt"
)

// Peer is one running member of a cluster.
type Peer struct {
	cfg Config
	log *slog.Logger

	system    *actor.ActorSystem
	mailbox   *mailbox
	outbox    *outbox
	feed      *feed
	disk      *disk
	transport *transport.Transport
	detector  *membership.Detector
	sent      traffic

	// reconfiguring makes changes of members and keys take turns.
	reconfiguring sync.Mutex

	// done is closed when Close begins.
	done     <-chan struct{}
	shut     func()
	workers  sync.WaitGroup
	closing  sync.Once
	closeErr error

	stopsMu sync.Mutex
	stops   map[*func()]struct{}
}

// traffic counts what is sent, by the actor and by the goroutine that answers from the store.
type traffic struct {
	msg, ack, gossip, records, copies, answers, dropped atomic.Uint64
}

// Start opens the store, binds the port and starts the member. It does not wait
// for the other members: see [Peer.WaitReady]. The context bounds the start only.
func Start(ctx context.Context, cfg Config) (*Peer, error) {
	cfg, err := cfg.withDefaults()
	if err = cmp.Or(err, ctx.Err()); err != nil {
		if cfg.Store != nil {
			err = errors.Join(err, cfg.Store.Close())
		}
		return nil, err
	}
	done := make(chan struct{})
	p := &Peer{
		cfg: cfg, log: cfg.Logger.With("member", cfg.Name), system: cfg.System,
		done: done, shut: func() { close(done) }, stops: map[*func()]struct{}{},
		mailbox: newMailbox(), outbox: newOutbox(),
	}
	if err := p.start(faultinject.From(ctx)); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

// start binds the port before it opens the store, so that a mistake in either
// leaves the store untouched.
func (p *Peer) start(hooks *faultinject.Hooks) (err error) {
	cfg := &p.cfg
	p.transport, err = transport.Listen(transport.Config{
		Name: cfg.Name, Cluster: cfg.Cluster, Listen: cfg.Listen, Members: membersAs[transport.Member](cfg.Members),
		Keys: secrets(cfg.Keys), Insecure: cfg.Insecure, Logger: p.log,
		Receive: p.mailbox.receive,
		Link:    func(member string, up bool) { p.mailbox.offer(&gen.Link{Member: member, Up: up}) },
	})
	if err != nil {
		return err
	}
	if cfg.Store == nil {
		store, err := bolt.Open(cfg.Dir, bolt.Options{Cluster: cfg.Cluster, Member: cfg.Name, Logger: p.log})
		if err != nil {
			return err
		}
		cfg.Store = store
	}
	hist := history.New(cfg.Store, cfg.Cluster, cfg.Name, cfg.Retain)
	p.disk = newDisk(p, hist)
	p.feed = newFeed(hist, p.mailbox)
	c := &core{
		Peer: p, members: cfg.Members, scrubPause: cmp.Or(hooks.ScrubPause, scrubPause),
		settings: protocol.Config{
			Self: cfg.Name, SeqLimit: cmp.Or(hooks.SeqLimit, record.MaxSeq),
			Settings: protocol.Settings{
				Members: memberNames(cfg.Members), TrustedQuorum: cfg.Quorum == Trusted,
				Window: uint64(cfg.Window), WindowBytes: uint64(cfg.WindowBytes),
			},
		},
	}
	p.outbox.maxPack = int(c.settings.MaxPack())
	if err := c.load(); err != nil {
		return err
	}
	p.detector, err = membership.Start(membership.Config{
		Name: cfg.Name, Cluster: cfg.Cluster, Members: membersAs[membership.Member](cfg.Members),
		Keys: secrets(cfg.Keys), Transport: p.transport.SWIM(), Logger: p.log,
	})
	if err != nil {
		return fmt.Errorf("start the failure detector: %w", err)
	}
	if p.system == nil {
		// Proto.Actor logs routine events at Info; the peer logs what matters itself.
		p.system = actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }))
	}
	p.workers.Go(p.disk.write)
	p.workers.Go(p.disk.answer)
	p.mailbox.open(p.system, c)
	p.workers.Go(func() { p.every(protocol.TickPeriod, &p.mailbox.ticking, &gen.Tick{}) })
	if cfg.FlushInterval > 0 {
		p.workers.Go(func() { p.every(cfg.FlushInterval, &p.mailbox.flushing, &gen.Flush{}) })
	}
	hooks.Isolate = p.transport.Isolate
	hooks.Scramble = func(seed uint64) { p.call(func(c *core) { c.scramble(seed) }) }
	hooks.Panic = func() { p.call(func(*core) { panic("a fault was injected") }) }
	return nil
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

// Name returns the member's name.
func (p *Peer) Name() string { return p.cfg.Name }

// System returns the actor system that hosts the peer.
func (p *Peer) System() *actor.ActorSystem { return p.system }

// Close stops the member and its subscriptions, and closes its store. A
// broadcast in progress fails with ErrOutcomeUnknown. Close is idempotent.
func (p *Peer) Close() error {
	p.closing.Do(func() {
		p.shut()
		p.outbox.close()
		p.runStops()
		p.mailbox.close()
		p.workers.Wait()
		var errs []error
		if p.detector != nil {
			errs = append(errs, p.detector.Close())
		}
		if p.transport != nil {
			errs = append(errs, p.transport.Close())
		}
		if p.cfg.Store != nil {
			errs = append(errs, p.cfg.Store.Close())
		}
		if p.system != nil && p.cfg.System == nil {
			p.system.Shutdown()
		}
		p.closeErr = errors.Join(errs...)
	})
	return p.closeErr
}

// onClose has Close run stop, while the store is still open. If Close has begun,
// stop may not run: it is for the caller to watch done.
func (p *Peer) onClose(stop func()) (remove func()) {
	p.stopsMu.Lock()
	defer p.stopsMu.Unlock()
	p.stops[&stop] = struct{}{}
	return func() {
		p.stopsMu.Lock()
		defer p.stopsMu.Unlock()
		delete(p.stops, &stop)
	}
}

func (p *Peer) runStops() {
	var running sync.WaitGroup
	p.stopsMu.Lock()
	for stop := range p.stops {
		running.Go(*stop)
	}
	p.stopsMu.Unlock()
	running.Wait()
}
