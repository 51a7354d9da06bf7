// Package daemon puts a peer and its HTTP endpoint together, as "urbnode run"
// and "urbnode dev" run them.
package daemon

import (
	"context"
	"sync/atomic"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/httpapi"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/dashboard"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/metrics"
)

// Member is an HTTP endpoint with the API, metrics and dashboard, and the peer
// behind it. The peer may stop and start again while the endpoint stays.
type Member struct {
	HTTP    *httpapi.Server
	metrics *metrics.Metrics
	peer    atomic.Pointer[actors.Peer]
}

// Listen binds the HTTP address and touches nothing else, so that a bad one is
// found before a store is opened. It fills in cfg.Peer.
func Listen(cfg httpapi.Config, mode dashboard.Mode) (_ *Member, err error) {
	m := new(Member)
	m.metrics = metrics.New(m.Peer)
	cfg.Peer = m.Peer
	cfg.Routes = append(append(dashboard.Routes(mode), m.metrics.Route()), cfg.Routes...)
	if m.HTTP, err = httpapi.Listen(cfg); err != nil {
		return nil, err
	}
	return m, nil
}

// Peer returns nil while the peer is stopped.
func (m *Member) Peer() *actors.Peer { return m.peer.Load() }

// StartPeer starts a peer that is stopped.
func (m *Member) StartPeer(ctx context.Context, cfg actors.Config) error {
	cfg.Observer = m.metrics.Observer()
	peer, err := actors.Start(ctx, cfg)
	if err != nil {
		return err
	}
	m.peer.Store(peer)
	return nil
}

// StopPeer stops the peer, if it runs.
func (m *Member) StopPeer() error {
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
