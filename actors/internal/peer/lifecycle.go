package peer

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/urbcast/urbcast/internal/protocol"
)

// install makes a new node from what the store holds.
func (c *core) install(stored protocol.Stored) {
	c.installing = true
	node := protocol.New(c.settings, stored, rand.Uint64())
	c.feed.publish(node.View(), nil, nil)
	c.node, c.storeErr, c.tally.seen, c.scrubbedAt = node, nil, protocol.Repairs{}, time.Now()
	c.states.tick(node)
	c.requeueUnwritten()
	c.repeatRound()
	c.installing = false
}

// restart follows a panic.
func (c *core) restart() {
	c.crashed, c.node = false, nil
	c.tally.restarts++
	c.report()
	// A panic over what was loaded is tried again at the next tick, not in a tight loop.
	if !c.installing {
		c.reload()
	}
}

// reload drops the node, and has the store loaded as soon as the disk is free.
func (c *core) reload() {
	c.node = nil
	c.report()
	if c.job == nil {
		c.job = c.disk.begin(&job{load: new(c.settings)})
	}
}

// loaded takes the result of a reload. After a failure, the next tick tries again.
func (c *core) loaded(j *job) {
	if j.err == nil {
		c.install(j.stored)
		return
	}
	c.storeErr = j.err
	c.tally.warnOnce(c.log, "cannot load the store; trying again", j.err)
	c.report()
}

// stop writes the counters, so that the next start need not find them out again.
// It is the one place where the actor waits for the disk, and a stall ends that.
func (c *core) stop() {
	defer c.failPacks(ErrClosed)
	defer close(c.disk.jobs)
	if c.node == nil || c.crashed {
		return
	}
	if c.job != nil {
		if c.health.await(context.Background(), c.job.done) != nil {
			return
		}
		if c.OnCommitted(nil); c.node == nil {
			return
		}
	}
	c.node.Advance()
	c.completePacks()
	if c.node.Unsaved() {
		commit := c.node.NextCommit(true)
		c.states.restrain(commit.Branches)
		j := c.disk.begin(&job{commit: commit})
		if c.health.await(context.Background(), j.done) == nil && j.err != nil {
			c.log.Warn("could not write the counters; the next start will recover them", "error", j.err)
		}
	}
}
