package actors

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/urbcast/urbcast/actors/internal/peer"
)

// Peer is one running member of a cluster.
type Peer struct {
	cfg    Config
	log    *slog.Logger
	engine *peer.Peer

	subscribers atomic.Int64
	gaps        atomic.Uint64

	closing  sync.Once
	closeErr error

	stopsMu sync.Mutex
	stops   map[*func()]struct{}
}

// Start opens the store, binds the port and starts the member. It does not wait
// for the other members: see [Peer.WaitReady]. The context bounds the start only.
func Start(ctx context.Context, cfg Config) (*Peer, error) {
	fitRetain := cfg.Retain == 0
	cfg, err := cfg.withDefaults()
	if err = cmp.Or(err, ctx.Err()); err != nil {
		if cfg.Store != nil {
			err = errors.Join(err, cfg.Store.Close())
		}
		return nil, err
	}
	p := &Peer{cfg: cfg, log: cfg.Logger.With("member", cfg.Name), stops: map[*func()]struct{}{}}
	p.engine, err = peer.Start(ctx, peer.Config{
		Name: cfg.Name, Cluster: cfg.Cluster, Listen: cfg.Listen, Members: engineMembers(cfg.Members),
		Keys: secrets(cfg.Keys), Insecure: cfg.Insecure,
		Dir: cfg.Dir, Store: cfg.Store, Retain: cfg.Retain, FitRetain: fitRetain,
		Window: uint64(cfg.Window), WindowBytes: uint64(cfg.WindowBytes), TrustedQuorum: cfg.Quorum == Trusted, FlushInterval: cfg.FlushInterval,
		System: cfg.System, Logger: p.log, Observer: peer.Observer(cfg.Observer),
	})
	if err != nil {
		return nil, err
	}
	return p, nil
}

// Name returns the member's name.
func (p *Peer) Name() string { return p.cfg.Name }

// System returns the actor system that hosts the peer.
func (p *Peer) System() *actor.ActorSystem { return p.engine.System() }

// Close stops the member and its subscriptions, and closes its store. A
// broadcast in progress fails with ErrOutcomeUnknown. Close is idempotent.
func (p *Peer) Close() error {
	p.closing.Do(func() { p.closeErr = p.engine.Close(p.runStops) })
	return p.closeErr
}

// onClose has Close run stop, while the store is still open. If Close has begun,
// stop may not run: it is for the caller to watch the engine.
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
