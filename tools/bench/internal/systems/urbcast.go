package systems

import (
	"context"
	"errors"
	"fmt"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"sync"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/httpapi"
	"github.com/urbcast/urbcast/internal/freeport"
	"github.com/urbcast/urbcast/tools/bench/internal/overhttp"
	"github.com/urbcast/urbcast/tools/bench/workload"
)

// urbcastCluster is urbcast on its defaults.
type urbcastCluster struct {
	peers   []*actors.Peer
	servers []endpoint // none, unless the clients go through HTTP

	stopApps context.CancelFunc
	running  sync.WaitGroup
}

type endpoint struct {
	*httptest.Server
	api *httpapi.Handler
}

func startUrbcast(ctx context.Context, spec workload.Spec, apps []*workload.Verifier) (_ workload.Cluster, err error) {
	c := new(urbcastCluster)
	ctx, c.stopApps = context.WithCancel(ctx)
	defer func() {
		if err != nil {
			err = errors.Join(err, c.Close())
		}
	}()
	if err := c.startPeers(ctx, spec); err != nil {
		return nil, err
	}
	attach := c.attachEmbedded
	if spec.System == UrbcastHTTP {
		attach = c.attachOverHTTP
	}
	for i, peer := range c.peers {
		if err := attach(ctx, peer, apps[i]); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func (c *urbcastCluster) startPeers(ctx context.Context, spec workload.Spec) error {
	addrs, err := freeport.Addrs(spec.Nodes)
	if err != nil {
		return err
	}
	var cfg actors.Config
	for i, addr := range addrs {
		cfg.Members = append(cfg.Members, actors.Member{Name: fmt.Sprint("m", i), Addr: addr})
	}
	if spec.System == UrbcastKey {
		cfg.Keys = []actors.Key{actors.GenerateKey()}
	}
	for _, m := range cfg.Members {
		cfg.Name, cfg.Dir = m.Name, filepath.Join(spec.Dir, m.Name)
		peer, err := actors.Start(ctx, cfg)
		if err != nil {
			return err
		}
		c.peers = append(c.peers, peer)
	}
	return retry(ctx, func() error {
		for _, peer := range c.peers {
			status := peer.Status()
			if !status.Ready || slices.ContainsFunc(status.Members, func(m actors.MemberStatus) bool { return !m.Self && !m.Linked }) {
				return fmt.Errorf("%s is not ready and linked to all: %s", status.Name, status.Reason)
			}
		}
		return nil
	})
}

func (c *urbcastCluster) attachEmbedded(ctx context.Context, peer *actors.Peer, app *workload.Verifier) error {
	sub, err := peer.Subscribe(actors.SubscribeOptions{})
	if err != nil {
		return err
	}
	c.running.Go(func() {
		defer sub.Close()
		for {
			ev, err := sub.Next(ctx)
			if err == nil && ev.Gap != nil {
				err = fmt.Errorf("gap: %+v", *ev.Gap)
			}
			if err != nil {
				if ctx.Err() == nil {
					app.Fail(err)
				}
				return
			}
			app.Deliver(ev.Payload)
		}
	})
	return nil
}

func (c *urbcastCluster) attachOverHTTP(ctx context.Context, peer *actors.Peer, app *workload.Verifier) error {
	api, err := httpapi.New(peer, httpapi.Config{})
	if err != nil {
		return err
	}
	server := endpoint{httptest.NewServer(api), api}
	c.servers = append(c.servers, server)
	c.running.Go(func() {
		if err := overhttp.Follow(ctx, server.URL, actors.FromStart, app.Deliver); err != nil {
			app.Fail(err)
		}
	})
	return nil
}

func (c *urbcastCluster) Publisher(member int) (workload.Publisher, error) {
	if c.servers != nil {
		return overhttp.NewPublisher(c.servers[member].URL), nil
	}
	return &embeddedPublisher{peer: c.peers[member]}, nil
}

func (c *urbcastCluster) Close() (err error) {
	c.stopApps()
	for _, server := range c.servers {
		server.api.Close()
		server.Close()
	}
	c.running.Wait()
	for _, peer := range c.peers {
		err = errors.Join(err, peer.Close())
	}
	return err
}

type embeddedPublisher struct {
	peer *actors.Peer
	last actors.Receipt
}

func (p *embeddedPublisher) Publish(ctx context.Context, payload []byte) error {
	_, err := p.peer.Broadcast(ctx, workload.Topic, payload)
	return err
}

func (p *embeddedPublisher) Send(ctx context.Context, payload []byte) (err error) {
	p.last, err = p.peer.BroadcastAsync(ctx, workload.Topic, payload)
	return err
}

// Flush needs only the last receipt, as receipts complete in order.
func (p *embeddedPublisher) Flush(ctx context.Context) error {
	_, err := p.last.Wait(ctx)
	return err
}
