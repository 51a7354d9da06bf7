package actorstest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/freeport"
)

// patience is generous, because tests share busy machines.
const patience = time.Minute

// Option changes a member's configuration before each of its starts. Name,
// Members and Dir are already set. A peer closes its store, so an Option that
// sets Store must make or open one each time.
type Option func(*actors.Config)

// Cluster is a running cluster. Its members are numbered from 0, and named
// "a" to "z" and then "z26", "z27" and so on. It is safe for concurrent use.
type Cluster struct {
	fatal   func(error)
	dir     string
	members []actors.Member
	options []Option

	mu    sync.Mutex
	peers []*actors.Peer // nil while stopped
}

// Start starts n members, and returns once each can broadcast. The cluster is
// closed when the test ends. A failure, here or in a method, fails the test.
func Start(t testing.TB, n int, options ...Option) *Cluster {
	t.Helper()
	c, err := New(n, options...)
	if err != nil {
		t.Fatal(err)
	}
	c.fatal = func(err error) { t.Helper(); t.Fatal(err) }
	t.Cleanup(func() {
		if err := c.Close(); err != nil {
			t.Error(err)
		}
	})
	return c
}

// New is [Start] for code that has no testing.TB, such as an Example. The caller
// closes the cluster, and a failure in a method panics.
func New(n int, options ...Option) (*Cluster, error) {
	if n < 1 || n > actors.MaxMembers {
		return nil, fmt.Errorf("actorstest: a cluster has 1 to %d members, not %d", actors.MaxMembers, n)
	}
	addrs, err := freeport.Addrs(n)
	if err != nil {
		return nil, fmt.Errorf("actorstest: %w", err)
	}
	c := &Cluster{fatal: func(err error) { panic(err) }, options: options, peers: make([]*actors.Peer, n)}
	for i, addr := range addrs {
		c.members = append(c.members, actors.Member{Name: name(i), Addr: addr})
	}
	if c.dir, err = os.MkdirTemp("", "actorstest-"); err != nil {
		return nil, fmt.Errorf("actorstest: %w", err)
	}
	for i := 0; i < n && err == nil; i++ {
		err = c.start(i)
	}
	for i := 0; i < n && err == nil; i++ {
		err = waitReady(c.peers[i])
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// name sorts as i does, so a Status lists the members in the cluster's order.
func name(i int) string {
	if i < 26 {
		return string(rune('a' + i))
	}
	return fmt.Sprint("z", i)
}

// Members returns every member's name and address.
func (c *Cluster) Members() []actors.Member { return slices.Clone(c.members) }

// Dir returns the data directory of member i.
func (c *Cluster) Dir(i int) string { return filepath.Join(c.dir, c.members[i].Name) }

// Peer returns member i, or nil while it is stopped.
func (c *Cluster) Peer(i int) *actors.Peer {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.peers[i]
}

// Peers returns the members that are running.
func (c *Cluster) Peers() []*actors.Peer {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(c.peers), func(p *actors.Peer) bool { return p == nil })
}

// Stop closes member i, if it is running, and keeps its data.
func (c *Cluster) Stop(i int) {
	if err := c.stop(i); err != nil {
		c.fatal(err)
	}
}

// Restart stops member i if it is running, and starts it again from its data.
// If a majority is then running, it waits until the member can broadcast.
func (c *Cluster) Restart(i int) *actors.Peer {
	err := c.stop(i)
	if err == nil {
		err = c.start(i)
	}
	if err == nil && len(c.Peers()) > len(c.members)/2 {
		err = waitReady(c.Peer(i))
	}
	if err != nil {
		c.fatal(err)
	}
	return c.Peer(i)
}

// Close stops every member and removes their data. It is idempotent.
func (c *Cluster) Close() error {
	var errs []error
	for i := range c.members {
		errs = append(errs, c.stop(i))
	}
	return errors.Join(append(errs, os.RemoveAll(c.dir))...)
}

func (c *Cluster) start(i int) error {
	config := actors.Config{Name: c.members[i].Name, Members: c.Members(), Dir: c.Dir(i)}
	for _, option := range c.options {
		option(&config)
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	peer, err := actors.Start(ctx, config)
	if err != nil {
		return fmt.Errorf("actorstest: start member %s: %w", config.Name, err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.peers[i] = peer
	return nil
}

func (c *Cluster) stop(i int) error {
	c.mu.Lock()
	peer := c.peers[i]
	c.peers[i] = nil
	c.mu.Unlock()
	if peer == nil {
		return nil
	}
	if err := peer.Close(); err != nil {
		return fmt.Errorf("actorstest: stop member %s: %w", peer.Name(), err)
	}
	return nil
}

func waitReady(peer *actors.Peer) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	if err := peer.WaitReady(ctx); err != nil {
		return fmt.Errorf("actorstest: member %s is not ready: %w", peer.Name(), err)
	}
	return nil
}
