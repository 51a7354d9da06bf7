// Package daemon puts a peer and its HTTP endpoint together, as "urbnode run"
// and "urbnode dev" run them.
package daemon

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/kv"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/dashboard"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/httpserver"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/metrics"
)

// Member is an HTTP endpoint with the API, metrics and dashboard, and the peer
// behind it. The peer may stop and start again while the endpoint stays.
type Member struct {
	HTTP    *httpserver.Server
	metrics *metrics.Metrics
	peer    atomic.Pointer[actors.Peer]
}

// Listen binds the HTTP address and touches nothing else, so that a bad one is
// found before a store is opened.
func Listen(cfg httpserver.Config, mode dashboard.Mode) (_ *Member, err error) {
	m := new(Member)
	m.metrics = metrics.New(m.Peer)
	cfg.API.Routes = append(append(dashboard.Routes(mode), m.metrics.Route()), cfg.API.Routes...)
	if m.HTTP, err = httpserver.Listen(cfg); err != nil {
		return nil, err
	}
	return m, nil
}

// Peer returns nil while the peer is stopped.
func (m *Member) Peer() *actors.Peer { return m.peer.Load() }

// StartPeer starts a peer that is stopped, and its map.
func (m *Member) StartPeer(ctx context.Context, cfg actors.Config) error {
	cfg.Observer = m.metrics.Observer()
	peer, err := actors.Start(ctx, cfg)
	if err != nil {
		return err
	}
	replicated, err := kv.Open(ctx, peer, kv.Options{})
	if err != nil {
		return errors.Join(err, peer.Close())
	}
	m.peer.Store(peer)
	m.HTTP.API.SetMap(replicated)
	m.HTTP.API.SetPeer(peer)
	return nil
}

// StopPeer stops the peer, if it runs.
func (m *Member) StopPeer() error {
	m.HTTP.API.SetPeer(nil)
	m.HTTP.API.SetMap(nil)
	if peer := m.peer.Swap(nil); peer != nil {
		return peer.Close()
	}
	return nil
}

// Close stops the endpoint first, so that its last broadcasts can finish.
func (m *Member) Close() error {
	m.HTTP.Close()
	return m.StopPeer()
}
