package actors

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/urbcast/urbcast/actors/internal/peer"
	"github.com/urbcast/urbcast/actors/internal/safelog"
)

// logFlushLimit is how long Close waits for a log that is blocked.
const logFlushLimit = time.Second

// Peer is one running member of a cluster.
type Peer struct {
	cfg Config
	// audibleLog is log, except that it is not silent by default. It is for a replica
	// that has dropped a message: that differs from the others, and someone must be told.
	log, audibleLog *slog.Logger
	sink            *safelog.Sink
	engine          *peer.Peer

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
			err = errors.Join(err, peer.CloseStore(cfg.Store))
		}
		return nil, err
	}
	p := &Peer{cfg: cfg, sink: safelog.New(cfg.logHandler), stops: map[*func()]struct{}{}}
	p.audibleLog, p.log = p.sink.Logger().With("member", cfg.Name), slog.New(slog.DiscardHandler)
	if cfg.Logger != nil {
		p.log = p.audibleLog
	}
	p.engine, err = peer.Start(ctx, peer.Config{
		Name: cfg.Name, Cluster: cfg.Cluster, Listen: cfg.Listen, Members: engineMembers(cfg.Members),
		Keys: secrets(cfg.Keys), Insecure: cfg.Insecure,
		Dir: cfg.Dir, Store: cfg.Store, Retain: cfg.Retain, FitRetain: fitRetain, RetainAge: cfg.RetainAge,
		Window: uint64(cfg.Window), WindowBytes: uint64(cfg.WindowBytes), TrustedQuorum: cfg.Quorum == Trusted, FlushInterval: cfg.FlushInterval,
		System: cfg.System, Logger: p.log, Observer: peer.Observer(cfg.Observer),
	})
	if err != nil {
		p.sink.Flush(logFlushLimit)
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
//
// It does not wait for a call of the Store or the Observer that has hung. It then
// returns an error, and the store is closed if that call ever returns.
func (p *Peer) Close() error {
	p.closing.Do(func() {
		p.closeErr = p.engine.Close(p.runStops)
		p.sink.Flush(logFlushLimit)
	})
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
