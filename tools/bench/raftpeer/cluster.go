package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"strconv"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"

	"github.com/urbcast/urbcast/tools/bench/workload"
)

// The reasons for these settings are in ../README.md.
const (
	maxAppendEntries = 1024 // the most that raft allows
	windowMessages   = 8192
	windowBytes      = 32 << 20
)

type cluster struct {
	nodes   []*raft.Raft
	closers []io.Closer
	window  int
}

func start(ctx context.Context, spec workload.Spec, apps []*workload.Verifier) (_ workload.Cluster, err error) {
	c := &cluster{window: spec.Window(windowMessages, windowBytes)}
	defer func() {
		if err != nil {
			err = errors.Join(err, c.Close())
		}
	}()
	var transports []*raft.NetworkTransport
	var members raft.Configuration
	for i := range apps {
		t, err := raft.NewTCPTransportWithConfig("127.0.0.1:0", nil, &raft.NetworkTransportConfig{
			MaxPool: 3, Timeout: 30 * time.Second, Logger: hclog.NewNullLogger(),
		})
		if err != nil {
			return nil, err
		}
		transports, c.closers = append(transports, t), append(c.closers, t)
		members.Servers = append(members.Servers, raft.Server{ID: raft.ServerID(strconv.Itoa(i)), Address: t.LocalAddr()})
	}
	for i, app := range apps {
		if err := c.addNode(spec, members.Servers[i].ID, transports[i], app); err != nil {
			return nil, err
		}
	}
	if err := c.nodes[0].BootstrapCluster(members).Error(); err != nil {
		return nil, err
	}
	return c, c.elect(ctx)
}

func (c *cluster) addNode(spec workload.Spec, id raft.ServerID, t raft.Transport, app *workload.Verifier) error {
	store, err := raftboltdb.New(raftboltdb.Options{
		Path:                    filepath.Join(spec.Dir, string(id)+".db"),
		BoltOptions:             &bbolt.Options{NoFreelistSync: true, FreelistType: bbolt.FreelistMapType, InitialMmapSize: 1 << 30},
		MsgpackUseNewTimeFormat: true,
	})
	if err != nil {
		return err
	}
	c.closers = append(c.closers, store)
	logs, err := raft.NewLogCache(2*c.window, store)
	if err != nil {
		return err
	}
	cfg := raft.DefaultConfig()
	cfg.LocalID = id
	cfg.Logger = hclog.NewNullLogger()
	cfg.MaxAppendEntries = maxAppendEntries
	cfg.BatchApplyCh = true
	cfg.CommitTimeout = 5 * time.Millisecond
	cfg.SnapshotThreshold = math.MaxUint64
	cfg.HeartbeatTimeout, cfg.ElectionTimeout, cfg.LeaderLeaseTimeout = 10*time.Second, 10*time.Second, 10*time.Second
	node, err := raft.NewRaft(cfg, application{app}, logs, store, raft.NewDiscardSnapshotStore(), t)
	if err != nil {
		return err
	}
	c.nodes = append(c.nodes, node)
	return nil
}

// elect makes node 0 the leader without waiting out the long timeouts: a
// follower whose heartbeat timeout is lowered checks it at once.
func (c *cluster) elect(ctx context.Context) error {
	first := c.nodes[0]
	patient := first.ReloadableConfig()
	longer := patient
	longer.HeartbeatTimeout += time.Second
	longer.ElectionTimeout += time.Second
	for first.State() != raft.Leader {
		if first.State() == raft.Follower {
			if err := errors.Join(first.ReloadConfig(longer), first.ReloadConfig(patient)); err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("no leader: %w", ctx.Err())
		case <-time.After(20 * time.Millisecond):
		}
	}
	return first.Barrier(0).Error()
}

// Publisher always uses the leader, as the library does not forward. A real
// publisher on a follower would pay for one more hop.
func (c *cluster) Publisher(int) (workload.Publisher, error) {
	return &publisher{leader: c.nodes[0], pending: make(chan raft.ApplyFuture, c.window)}, nil
}

func (c *cluster) Close() error {
	var errs []error
	for _, node := range c.nodes {
		errs = append(errs, node.Shutdown().Error())
	}
	for _, closer := range c.closers {
		errs = append(errs, closer.Close())
	}
	return errors.Join(errs...)
}

type publisher struct {
	leader  *raft.Raft
	pending chan raft.ApplyFuture
}

func (p *publisher) apply(payload []byte) raft.ApplyFuture {
	return p.leader.Apply(bytes.Clone(payload), 0) // raft keeps the slice
}

func (p *publisher) Publish(_ context.Context, payload []byte) error {
	return p.apply(payload).Error()
}

func (p *publisher) Send(_ context.Context, payload []byte) error {
	if len(p.pending) == cap(p.pending) {
		if err := (<-p.pending).Error(); err != nil {
			return err
		}
	}
	p.pending <- p.apply(payload)
	return nil
}

func (p *publisher) Flush(context.Context) error {
	for len(p.pending) > 0 {
		if err := (<-p.pending).Error(); err != nil {
			return err
		}
	}
	return nil
}

// application is a raft.BatchingFSM.
type application struct{ verifier *workload.Verifier }

var errNoSnapshots = errors.New("the benchmark keeps the whole log and takes no snapshots")

func (a application) Apply(entry *raft.Log) any {
	if entry.Type == raft.LogCommand {
		a.verifier.Deliver(entry.Data)
	}
	return nil
}

func (a application) ApplyBatch(entries []*raft.Log) []any {
	for _, entry := range entries {
		a.Apply(entry)
	}
	return make([]any, len(entries))
}

func (application) Snapshot() (raft.FSMSnapshot, error) { return nil, errNoSnapshots }
func (application) Restore(io.ReadCloser) error         { return errNoSnapshots }
