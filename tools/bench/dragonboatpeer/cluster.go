package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"strconv"
	"time"

	"github.com/lni/dragonboat/v4"
	"github.com/lni/dragonboat/v4/client"
	"github.com/lni/dragonboat/v4/config"
	"github.com/lni/dragonboat/v4/logger"
	"github.com/lni/dragonboat/v4/plugin/tan"
	"github.com/lni/dragonboat/v4/statemachine"

	"github.com/urbcast/urbcast/tools/bench/workload"
)

// The reasons for these settings are in ../README.md.
const (
	shard          = 1
	windowMessages = 2048 // the length of its queue of proposals
	windowBytes    = 16 << 20
	timeout        = 30 * time.Second
)

type cluster struct {
	hosts  []*dragonboat.NodeHost // the leader first
	window int
}

func start(ctx context.Context, spec workload.Spec, apps []*workload.Verifier) (_ workload.Cluster, err error) {
	for _, name := range []string{"config", "dragonboat", "logdb", "raft", "raftpb", "registry", "rsm", "server", "settings", "tan", "transport"} {
		logger.GetLogger(name).SetLevel(logger.ERROR)
	}
	c := &cluster{window: spec.Window(windowMessages, windowBytes)}
	if spec.Scenario == workload.AllMembers {
		c.window = max(c.window/spec.Nodes, 1) // they share the leader's queue
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, c.Close())
		}
	}()
	members, err := freeAddresses(len(apps))
	if err != nil {
		return nil, err
	}
	for i, app := range apps {
		if err := c.addHost(filepath.Join(spec.Dir, strconv.Itoa(i)), uint64(i+1), members, app); err != nil {
			return nil, err
		}
	}
	return c, c.awaitLeader(ctx)
}

func freeAddresses(count int) (map[uint64]dragonboat.Target, error) {
	members := map[uint64]dragonboat.Target{}
	for i := range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer listener.Close()
		members[uint64(i+1)] = listener.Addr().String()
	}
	return members, nil
}

func (c *cluster) addHost(dir string, id uint64, members map[uint64]dragonboat.Target, app *workload.Verifier) error {
	host, err := dragonboat.NewNodeHost(config.NodeHostConfig{
		NodeHostDir: dir, RaftAddress: members[id], RTTMillisecond: 20,
		Expert: config.ExpertConfig{
			LogDBFactory: tan.Factory,
			LogDB:        config.GetTinyMemLogDBConfig(),
			Engine:       config.EngineConfig{ExecShards: 1, CommitShards: 1, ApplyShards: 1, SnapshotShards: 1, CloseShards: 1},
		},
	})
	if err != nil {
		return err
	}
	c.hosts = append(c.hosts, host)
	// The first member stands for election at once, and no other does during a run.
	cfg := config.Config{ShardID: shard, ReplicaID: id, HeartbeatRTT: 2, ElectionRTT: 3000}
	if id == 1 {
		cfg.ElectionRTT = 10
	}
	return host.StartConcurrentReplica(members, false, func(uint64, uint64) statemachine.IConcurrentStateMachine { return application{app} }, cfg)
}

func (c *cluster) awaitLeader(ctx context.Context) error {
	for _, host := range c.hosts {
		for {
			if leader, _, known, err := host.GetLeaderID(shard); err != nil {
				return err
			} else if known && leader == 1 {
				break
			}
			select {
			case <-ctx.Done():
				return fmt.Errorf("no leader: %w", ctx.Err())
			case <-time.After(5 * time.Millisecond):
			}
		}
	}
	return nil
}

// Publisher always uses the leader. One on a follower would pay for one more hop.
func (c *cluster) Publisher(int) (workload.Publisher, error) {
	leader, err := c.hosts[0].GetNodeUser(shard)
	return &publisher{leader: leader, session: c.hosts[0].GetNoOPSession(shard), pending: make(chan *dragonboat.RequestState, c.window)}, err
}

func (c *cluster) Close() error {
	for _, host := range c.hosts {
		host.Close()
	}
	return nil
}

type publisher struct {
	leader  dragonboat.INodeUser
	session *client.Session
	pending chan *dragonboat.RequestState
}

func (p *publisher) Publish(ctx context.Context, payload []byte) error {
	if err := p.Send(ctx, payload); err != nil {
		return err
	}
	return p.Flush(ctx)
}

func (p *publisher) Send(_ context.Context, payload []byte) error {
	for {
		if len(p.pending) < cap(p.pending) {
			request, err := p.leader.Propose(p.session, payload, timeout) // which copies the payload
			if err == nil {
				p.pending <- request
			}
			if !errors.Is(err, dragonboat.ErrSystemBusy) || len(p.pending) == 0 {
				return err
			}
		}
		if err := p.awaitOldest(); err != nil {
			return err
		}
	}
}

func (p *publisher) Flush(context.Context) error {
	for len(p.pending) > 0 {
		if err := p.awaitOldest(); err != nil {
			return err
		}
	}
	return nil
}

func (p *publisher) awaitOldest() error {
	request := <-p.pending
	defer request.Release()
	if result := <-request.ResultC(); !result.Completed() {
		return fmt.Errorf("a proposal failed: %+v", result)
	}
	return nil
}

// application is a state machine that takes entries in batches.
type application struct{ verifier *workload.Verifier }

var errNoSnapshots = errors.New("the benchmark keeps the whole log and takes no snapshots")

func (a application) Update(entries []statemachine.Entry) ([]statemachine.Entry, error) {
	for _, entry := range entries {
		a.verifier.Deliver(entry.Cmd)
	}
	return entries, nil
}

func (application) Lookup(any) (any, error)       { return nil, errors.ErrUnsupported }
func (application) PrepareSnapshot() (any, error) { return nil, errNoSnapshots }
func (application) Close() error                  { return nil }

func (application) SaveSnapshot(any, io.Writer, statemachine.ISnapshotFileCollection, <-chan struct{}) error {
	return errNoSnapshots
}

func (application) RecoverFromSnapshot(io.Reader, []statemachine.SnapshotFile, <-chan struct{}) error {
	return errNoSnapshots
}
