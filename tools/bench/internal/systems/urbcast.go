package systems

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strconv"
	"sync"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/httpapi"
	"github.com/urbcast/urbcast/actors/remote"
	"github.com/urbcast/urbcast/internal/freeport"
	"github.com/urbcast/urbcast/tools/bench/internal/overhttp"
	"github.com/urbcast/urbcast/tools/bench/workload"
)

// urbcastCluster is urbcast on its defaults.
type urbcastCluster struct {
	system  string
	peers   []*actors.Peer
	servers []endpoint // none, unless the clients go through HTTP

	stopApps context.CancelFunc
	running  sync.WaitGroup
}

type endpoint struct {
	*httptest.Server
	api    *httpapi.Handler
	client *remote.Client // shared by the publishers, as those of JetStream share a connection
}

func startUrbcast(ctx context.Context, spec workload.Spec, apps []*workload.Verifier) (_ workload.Cluster, err error) {
	c := &urbcastCluster{system: spec.System}
	ctx, c.stopApps = context.WithCancel(ctx)
	defer func() {
		if err != nil {
			err = errors.Join(err, c.Close())
		}
	}()
	if err := c.startPeers(ctx, spec); err != nil {
		return nil, err
	}
	if spec.System == UrbcastRemote || spec.System == UrbcastHTTP {
		if err := c.serve(); err != nil {
			return nil, err
		}
	}
	for i, app := range apps {
		if err := c.attach(ctx, spec.MemberOf(i), app); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// Age implements workload.Aged. It is enough for every member to be trimming.
func (c *urbcastCluster) Age() uint64 {
	if c.system == UrbcastFull {
		return actors.DefaultRetain + actors.DefaultRetain/8
	}
	return 0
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

func (c *urbcastCluster) serve() error {
	for _, peer := range c.peers {
		api, err := httpapi.New(peer, httpapi.Config{})
		if err != nil {
			return err
		}
		server := httptest.NewServer(api)
		client, err := overhttp.Connect(server.URL)
		if err != nil {
			server.Close()
			return err
		}
		c.servers = append(c.servers, endpoint{server, api, client})
	}
	return nil
}

// attach gives an application a subscription, and through HTTP a connection, of its own.
func (c *urbcastCluster) attach(ctx context.Context, member int, app *workload.Verifier) (err error) {
	var sub interface {
		Next(context.Context) (actors.Event, error)
		Close() error
	}
	if opts := (actors.SubscribeOptions{From: actors.FromStart}); c.servers != nil {
		sub, err = c.servers[member].client.Subscribe(ctx, opts)
	} else {
		sub, err = c.peers[member].Subscribe(opts)
	}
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

func (c *urbcastCluster) Publisher(member int) (workload.Publisher, error) {
	switch c.system {
	case UrbcastHTTP:
		return overhttp.NewPoster(c.servers[member].URL), nil
	case UrbcastRemote:
		return &publisher{broadcast: c.servers[member].client.BroadcastAsync}, nil
	case UrbcastIdempotent:
		return &publisher{broadcast: withKeys(c.peers[member])}, nil
	default:
		return &publisher{broadcast: c.peers[member].BroadcastAsync}, nil
	}
}

func (c *urbcastCluster) Close() (err error) {
	c.stopApps()
	for _, server := range c.servers {
		err = errors.Join(err, server.client.Close())
		server.api.Close()
		server.Close()
	}
	c.running.Wait()
	for _, peer := range c.peers {
		err = errors.Join(err, peer.Close())
	}
	return err
}

type broadcast func(ctx context.Context, topic string, payload []byte, order ...actors.Order) (actors.Receipt, error)

// withKeys gives every message an idempotency key of its own.
func withKeys(peer *actors.Peer) broadcast {
	const prefix = 8
	key, count := []byte(rand.Text()), uint64(0)
	return func(ctx context.Context, topic string, payload []byte, order ...actors.Order) (actors.Receipt, error) {
		key, count = strconv.AppendUint(key[:prefix], count, 16), count+1
		return peer.WithKey(string(key)).BroadcastAsync(ctx, topic, payload, order...)
	}
}

type publisher struct {
	broadcast broadcast
	last      actors.Receipt
}

func (p *publisher) Publish(ctx context.Context, payload []byte) error {
	if err := p.Send(ctx, payload); err != nil {
		return err
	}
	return p.Flush(ctx)
}

func (p *publisher) Send(ctx context.Context, payload []byte) (err error) {
	p.last, err = p.broadcast(ctx, workload.Topic, payload)
	return err
}

// Flush needs only the last receipt, as receipts complete in order.
func (p *publisher) Flush(ctx context.Context) error {
	_, err := p.last.Wait(ctx)
	return err
}
