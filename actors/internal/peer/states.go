package peer

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/replica"
	"github.com/urbcast/urbcast/internal/transport"
	"github.com/urbcast/urbcast/storage"
)

const (
	// holdLimit is how long retention waits for a service that is stuck, cannot save or is not running.
	holdLimit = 10 * time.Minute
	// A handler that has not returned for stuckLimit makes its member unready.
	stuckLimit = 30 * time.Second
)

// states is the member's side of its services' replicas: it routes their packets,
// and holds back retention for their snapshots, from before they are spawned.
type states struct {
	peer *Peer
	// footprint is the part of the store that is snapshots, and so no history.
	footprint atomic.Int64
	others    atomic.Pointer[[]replica.Member]
	// pressed says that broadcasts must wait for a replica. It is the actor's.
	pressed bool

	mu       sync.Mutex
	services map[string]*State
	// known says that services has every one with a snapshot in the store.
	known bool
}

// historyStore keeps snapshots from counting against retention.
type historyStore struct {
	storage.Store
	states *states
}

func (s historyStore) Size() int64 { return max(s.Store.Size()-s.states.footprint.Load(), 0) }

func (s *states) load() error {
	sealed, err := s.peer.store.Get(replica.ListName)
	if err != nil {
		return fmt.Errorf("read the list of snapshots: %w", err)
	}
	list, damage := storage.Unseal(sealed)
	services := map[string]*State{}
	for name := range strings.Lines(string(list)) {
		name = strings.TrimSuffix(name, "\n")
		at, bytes, err := replica.Stored(s.peer.store, name)
		if err != nil {
			return fmt.Errorf("read the snapshot of %s: %w", name, err)
		}
		services[name] = &State{states: s, name: name, footprint: bytes, hold: cursor.PointOf(at), heldAt: time.Now()}
		s.footprint.Add(bytes)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.services, s.known = services, sealed == nil || damage == nil
	return nil
}

// list returns the value that names the services, but for one.
func (s *states) list(without string) storage.Value {
	s.mu.Lock()
	defer s.mu.Unlock()
	var text []byte
	for _, name := range slices.Sorted(maps.Keys(s.services)) {
		if name != without {
			text = append(append(text, name...), '\n')
		}
	}
	return storage.Value{Name: replica.ListName, Data: storage.Seal(text)}
}

// receive never waits: a replica asks again for what is dropped.
func (s *states) receive(from string, m *gen.Replica) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if service := s.services[m.Service]; service != nil {
		select {
		case service.inbox <- Letter{from, m}:
		default:
		}
	} else if s.known && m.Report != nil && !m.Report.Absent {
		s.send(replica.Packet{To: from, Message: &gen.Replica{Service: m.Service, Report: &gen.ReplicaReport{Absent: true}}})
	}
}

func (s *states) send(p replica.Packet) {
	s.peer.transport.SendFrame(p.To, transport.NewFrame(encodeReplica(p.Message)...))
}

func (s *states) tick(node *protocol.Node) {
	var others []replica.Member
	for _, p := range node.Peers() {
		others = append(others, replica.Member{Name: p.Name, Linked: p.Linked})
	}
	s.others.Store(&others)
	s.restrain(node.Extents())
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reportHealth()
}

// restrain lowers what a commit may trim to what the stored snapshots include,
// until the history is a whole slack over its limit. From half of that, this
// member's broadcasts wait for a replica that is only slow.
func (s *states) restrain(branches []protocol.Extent) []protocol.Extent {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pressed = false
	footprint := s.footprint.Load()
	excess, slack := s.peer.store.Size()-footprint-s.peer.cfg.Retain, replica.Slack(footprint)
	for _, service := range s.services {
		if excess < slack && time.Since(service.heldAt) < holdLimit && replica.Restrain(s.peer.feed.Latest().View, service.hold, branches) {
			s.pressed = s.pressed || excess > slack/2 && service.progress.Reading && time.Since(service.aliveAt) < stallLimit
		}
	}
	return branches
}

type stateBehind struct{ service, cause string }

func (e stateBehind) Error() string { return "the state of " + e.service + " is not ready: " + e.cause }

// reportHealth is called with the lock.
func (s *states) reportHealth() {
	var behind error
	for _, name := range slices.Sorted(maps.Keys(s.services)) {
		if cause := s.services[name].behind(); cause != "" && behind == nil {
			behind = stateBehind{name, cause}
		}
	}
	s.peer.health.setState(behind)
}

// States returns what the running services last reported, by name.
func (p *Peer) States() map[string]Progress {
	p.states.mu.Lock()
	defer p.states.mu.Unlock()
	all := map[string]Progress{}
	for name, service := range p.states.services {
		if progress := service.progress; service.inbox != nil {
			progress.Behind = service.behind()
			all[name] = progress
		}
	}
	return all
}
