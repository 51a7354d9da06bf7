package systems

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/urbcast/urbcast/internal/freeport"
	"github.com/urbcast/urbcast/tools/bench/workload"
)

// The reasons for these settings are in the README.
const (
	streamName       = "BENCH"
	maxStreamMembers = 5 // JetStream's limit on replicas

	jetStreamWindowMessages = 2048
	jetStreamWindowBytes    = 16 << 20
)

type jetStreamCluster struct {
	spec    workload.Spec
	servers []*server.Server      // the stream's leader first
	clients []jetstream.JetStream // one for each server, shared by its publishers

	connecting sync.Mutex
	conns      []*nats.Conn
}

func startJetStream(fsync bool) workload.Start {
	return func(ctx context.Context, spec workload.Spec, apps []*workload.Verifier) (workload.Cluster, error) {
		// A split vote at start-up costs up to nine seconds, and starting afresh
		// less than one. Patience grows, in case the machine is just slow.
		for patience := 1500 * time.Millisecond; ; patience += patience / 2 {
			c := &jetStreamCluster{spec: spec}
			c.spec.Dir = filepath.Join(spec.Dir, patience.String())
			attempt, cancel := context.WithTimeout(ctx, patience)
			err := c.start(attempt, fsync, apps[:spec.Nodes])
			late := attempt.Err() != nil
			cancel()
			if err == nil {
				if err := c.fanOut(ctx, apps[spec.Nodes:]); err != nil {
					return nil, errors.Join(err, c.Close())
				}
				return c, nil
			}
			if err = errors.Join(err, c.Close()); !late || ctx.Err() != nil {
				return nil, err
			}
		}
	}
}

func (c *jetStreamCluster) start(ctx context.Context, fsync bool, apps []*workload.Verifier) error {
	if err := c.startServers(ctx, fsync); err != nil {
		return err
	}
	if err := c.createStream(ctx); err != nil {
		return fmt.Errorf("create the stream: %w", err)
	}
	for i, s := range c.servers {
		if err := c.consume(ctx, s, apps[i]); err != nil {
			return fmt.Errorf("create a consumer: %w", err)
		}
		js, err := c.connect(s)
		if err != nil {
			return err
		}
		c.clients = append(c.clients, js)
	}
	return nil
}

// fanOut adds the consumers of member 0.
func (c *jetStreamCluster) fanOut(ctx context.Context, apps []*workload.Verifier) error {
	const atOnce = 16
	for chunk := range slices.Chunk(apps, atOnce) {
		errs := make([]error, len(chunk))
		var wg sync.WaitGroup
		for i, app := range chunk {
			wg.Go(func() { errs[i] = c.consume(ctx, c.servers[0], app) })
		}
		wg.Wait()
		if err := errors.Join(errs...); err != nil {
			return fmt.Errorf("create a consumer: %w", err)
		}
	}
	return nil
}

func (c *jetStreamCluster) startServers(ctx context.Context, fsync bool) error {
	addrs, err := freeport.Addrs(c.spec.Nodes)
	if err != nil {
		return err
	}
	for i, addr := range addrs {
		opts := &server.Options{
			ServerName: "s" + strconv.Itoa(i), Host: "127.0.0.1", Port: server.RANDOM_PORT, NoLog: true, NoSigs: true,
			JetStream: true, StoreDir: filepath.Join(c.spec.Dir, strconv.Itoa(i)), SyncAlways: fsync,
			MaxPayload: 2 << 20, MaxPending: 512 << 20,
		}
		if len(addrs) > 1 {
			opts.Cluster = server.ClusterOpts{Name: "bench", Host: "127.0.0.1", Port: int(netip.MustParseAddrPort(addr).Port())}
			for _, route := range addrs {
				opts.Routes = append(opts.Routes, &url.URL{Scheme: "nats", Host: route})
			}
		}
		s, err := server.NewServer(opts)
		if err != nil {
			return err
		}
		c.servers = append(c.servers, s)
		s.Start()
		if !s.ReadyForConnections(30 * time.Second) {
			return fmt.Errorf("server %d did not start", i)
		}
	}
	return retry(ctx, func() error {
		if len(addrs) == 1 || slices.ContainsFunc(c.servers, func(s *server.Server) bool { return len(s.JetStreamClusterPeers()) == len(addrs) }) {
			return nil
		}
		return errors.New("the servers have not formed a cluster")
	})
}

func (c *jetStreamCluster) connect(s *server.Server) (jetstream.JetStream, error) {
	conn, err := nats.Connect(s.ClientURL(), nats.NoReconnect())
	if err != nil {
		return nil, err
	}
	c.connecting.Lock()
	c.conns = append(c.conns, conn)
	c.connecting.Unlock()
	// The publishers bound what is in flight themselves, with no stall timeout.
	return jetstream.New(conn, jetstream.WithPublishAsyncMaxPending(1<<30))
}

func (c *jetStreamCluster) createStream(ctx context.Context) error {
	js, err := c.connect(c.servers[0])
	if err != nil {
		return err
	}
	return retry(ctx, func() error {
		if _, err := js.CreateStream(ctx, jetstream.StreamConfig{
			Name: streamName, Subjects: []string{workload.Topic}, Storage: jetstream.FileStorage, Replicas: c.spec.Nodes, AllowBatchPublish: true,
			MaxConsumers: 2000,
		}); err != nil {
			return err
		}
		leader := slices.IndexFunc(c.servers, func(s *server.Server) bool {
			return s.JetStreamIsStreamLeader(server.DEFAULT_GLOBAL_ACCOUNT, streamName)
		})
		if leader < 0 {
			return errors.New("the stream has no leader")
		}
		c.servers[0], c.servers[leader] = c.servers[leader], c.servers[0]
		return nil
	})
}

// consume feeds app from the replica on s. JetStream places a consumer on any
// replica, so it asks until it gets the local one, which saves a hop.
func (c *jetStreamCluster) consume(ctx context.Context, s *server.Server, app *workload.Verifier) error {
	js, err := c.connect(s)
	if err != nil {
		return err
	}
	return retry(ctx, func() error {
		consumer, err := js.CreatePushConsumer(ctx, streamName, jetstream.ConsumerConfig{
			DeliverSubject: nats.NewInbox(), FlowControl: true, IdleHeartbeat: 5 * time.Second,
			AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1,
		})
		if err != nil {
			return err
		}
		if info := consumer.CachedInfo(); len(c.servers) > 1 && (info.Cluster == nil || info.Cluster.Leader != s.Name()) {
			return errors.Join(errors.New("it was placed on another server"), js.DeleteConsumer(ctx, streamName, info.Name))
		}
		_, err = consumer.Consume(func(m jetstream.Msg) { app.Deliver(m.Data()) })
		return err
	})
}

func (c *jetStreamCluster) Publisher(member int) (workload.Publisher, error) {
	window := c.spec.Window(jetStreamWindowMessages, jetStreamWindowBytes)
	if !c.spec.JetStreamAsync {
		return &fastPublisher{js: c.clients[member], window: window}, nil
	}
	return &asyncPublisher{js: c.clients[member], pending: make(chan jetstream.PubAckFuture, window)}, nil
}

func (c *jetStreamCluster) Close() error {
	for _, conn := range c.conns {
		conn.Close()
	}
	for _, s := range c.servers {
		s.Shutdown()
		s.WaitForShutdown()
	}
	return nil
}

// retry calls try until it succeeds, and returns its last error if ctx ends first.
func retry(ctx context.Context, try func() error) error {
	for {
		err := try()
		if err == nil || ctx.Err() != nil {
			return err
		}
		time.Sleep(5 * time.Millisecond)
	}
}
