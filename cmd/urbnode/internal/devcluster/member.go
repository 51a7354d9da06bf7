package devcluster

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/daemon"
	"github.com/urbcast/urbcast/internal/faultinject"
)

// State is what has been done to a member.
type State string

// The states.
const (
	Running     State = "running"
	Partitioned State = "partitioned"
	Crashed     State = "crashed"
	closed      State = "closed"
)

// Action is something that can be done to a member.
type Action string

// The actions.
const (
	Crash     Action = "crash"     // stop the peer with no word to the others; HTTP stays, answering 503
	Restart   Action = "restart"   // start it again from its store
	Partition Action = "partition" // cut it off from the others
	Heal      Action = "heal"      // end the partition
	Scramble  Action = "scramble"  // overwrite its protocol state and its map with random values
)

// ErrWrongState is wrapped by Do if the action makes no sense in the member's state.
var ErrWrongState = errors.New("not possible now")

// Member is one member of a cluster.
type Member struct {
	Name string
	URL  string // of its HTTP endpoint
	Addr string // where the other members reach it

	daemon *daemon.Member
	cfg    actors.Config

	mu    sync.Mutex
	state State
	hooks *faultinject.Hooks
}

// Peer returns nil while the member is crashed.
func (m *Member) Peer() *actors.Peer { return m.daemon.Peer() }

// State returns the member's state.
func (m *Member) State() State {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.state
}

func (m *Member) start(ctx context.Context) error {
	m.hooks = new(faultinject.Hooks)
	if err := m.daemon.StartPeer(faultinject.With(ctx, m.hooks), m.cfg); err != nil {
		return err
	}
	m.state = Running
	return nil
}

// Do applies an action.
func (m *Member) Do(ctx context.Context, action Action) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	up := m.state == Running || m.state == Partitioned
	switch {
	case action == Crash && up:
		m.hooks.Isolate(true) // a crash says no goodbye
		m.state = Crashed
		return m.daemon.StopPeer()
	case action == Restart && m.state == Crashed:
		return m.start(ctx)
	case action == Partition && m.state == Running:
		m.hooks.Isolate(true)
		m.state = Partitioned
	case action == Heal && m.state == Partitioned:
		m.hooks.Isolate(false)
		m.state = Running
	case action == Scramble && up:
		m.hooks.Scramble(rand.Uint64())
		m.hooks.ScrambleMap(rand.Uint64())
	default:
		return fmt.Errorf("%s is %w: member %s is %s", action, ErrWrongState, m.Name, m.state)
	}
	return nil
}

func (m *Member) close() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.state = closed
	return m.daemon.StopPeer()
}
