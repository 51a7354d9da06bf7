package peer

import (
	"errors"
	"fmt"
	"time"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/replica"
	"github.com/urbcast/urbcast/storage"
)

// maxLetters bounds the packets that wait for one replica.
const maxLetters = 256

// State is what a member gives the replica of one service.
type State struct {
	states *states
	name   string

	// The rest is under the lock of states. inbox is nil while the service is not running.
	inbox     chan Letter
	footprint int64
	hold      *cursor.Point
	progress  Progress
	// aliveAt is when it last reported, and heldAt when it last did so able to save.
	aliveAt, heldAt time.Time
}

// Letter is a packet from another member's replica.
type Letter struct {
	From    string
	Message *gen.Replica
}

// Progress is how a replica stands.
type Progress struct {
	replica.Stats
	// Behind is why it is not ready, if it is not.
	Behind  string
	Hold    string
	Reading bool
}

// OpenState claims a service's snapshot, until Close. The member is not ready before the first Report.
func (p *Peer) OpenState(service string) (*State, <-chan Letter, error) {
	s := p.states
	s.mu.Lock()
	defer s.mu.Unlock()
	st := s.services[service]
	switch {
	case p.Closed():
		return nil, nil, ErrClosed
	case st == nil:
		st = &State{states: s, name: service, hold: cursor.PointOf("")}
		s.services[service] = st
	case st.inbox != nil:
		return nil, nil, errors.New("it is running on this member, and has one snapshot: close it first")
	}
	st.inbox, st.progress = make(chan Letter, maxLetters), Progress{Behind: "it is being loaded"}
	st.aliveAt, st.heldAt = time.Now(), time.Now()
	s.reportHealth()
	return st, st.inbox, nil
}

// Close ends the claim. Retention goes on waiting for a while, as the service may be spawned again.
func (st *State) Close() {
	st.states.mu.Lock()
	defer st.states.mu.Unlock()
	st.inbox, st.progress = nil, Progress{}
	st.states.reportHealth()
}

// Erase removes the snapshot, and ends the claim.
func (st *State) Erase() error {
	values, err := replica.Erase(st, st.name)
	if err == nil {
		err = st.commit(append(values, st.states.list(st.name)), 0)
	}
	st.states.mu.Lock()
	defer st.states.mu.Unlock()
	if st.inbox = nil; err == nil {
		delete(st.states.services, st.name)
	}
	st.states.reportHealth()
	return err
}

func (st *State) behind() string {
	switch {
	case st.inbox == nil:
		return ""
	case time.Since(st.aliveAt) > stuckLimit:
		return fmt.Sprintf("its handler has not returned for %v", stuckLimit)
	}
	return st.progress.Behind
}

// Report tells the member how the replica stands.
func (st *State) Report(p Progress) {
	st.states.mu.Lock()
	defer st.states.mu.Unlock()
	old := st.progress
	if st.progress, st.aliveAt = p, time.Now(); p.SaveErr == nil {
		st.heldAt = st.aliveAt
	}
	if p.Hold != old.Hold || p.Hold == "" {
		st.hold = cursor.PointOf(p.Hold)
	}
	if p.Behind != old.Behind {
		st.states.reportHealth()
	}
}

// Others returns the member list in force, less this member.
func (st *State) Others() []replica.Member { return *st.states.others.Load() }

// Send sends a packet, or drops it.
func (st *State) Send(p replica.Packet) { st.states.send(p) }

// Get implements replica.Values.
func (st *State) Get(name string) ([]byte, error) {
	var value []byte
	err := st.states.peer.useStore(func() (err error) {
		value, err = st.states.peer.store.Get(name)
		return err
	})
	if err != nil {
		return nil, err
	}
	return value, nil
}

// Save commits batches in order. The history's commits go on between them.
// It clears each, so that its memory is free before the last is written.
func (st *State) Save(batches []replica.Batch) error {
	for i, b := range batches {
		batches[i] = replica.Batch{}
		if err := st.commit(append(b.Values, st.states.list("")), b.Footprint); err != nil {
			return err
		}
	}
	return nil
}

func (st *State) commit(values []storage.Value, footprint int64) error {
	s, p := st.states, st.states.peer
	return p.useStore(func() error {
		p.disk.committing.Lock()
		defer p.disk.committing.Unlock()
		if err := p.store.Commit(storage.Batch{Values: values}); err != nil {
			return err
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		s.footprint.Add(footprint - st.footprint)
		st.footprint, s.known = footprint, true
		return nil
	})
}
