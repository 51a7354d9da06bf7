package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/urbcast/urbcast/internal/history"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

// recoveryLimit is the most cycles that recovery may take, whatever the window, the history and the members.
const recoveryLimit = 10

// corrupt puts the whole system in an arbitrary state, and returns the cycles
// until it is consistent again. All that is broadcast from that moment on is
// owed every promise.
//
// A cycle is one tick. Links and disks are slowed so that it holds one round
// trip and its commit, and no more.
func (w *world) corrupt(f *faults) int {
	f.heal()
	w.adoptList()
	w.logf("everything is scrambled")
	w.net.minDelay, w.net.maxDelay = 100*time.Millisecond, 110*time.Millisecond
	w.judge.suspend()
	clear(f.backups)
	share := pick(w.rng, 0.05, 0.3, 1)
	for _, m := range w.live() {
		c := protocol.NewChaos(w.rng.Uint64(), m.config(), w.clock())
		c.Share = share
		m.node.Scramble(c)
		m.waiting, m.inFlight, m.synced = nil, nil, nil
		scrambleStore(m, c)
		for _, to := range w.live() {
			for c.Between(m.node, to.node); to != m && c.Hit() && w.chance(0.6); {
				w.carry(m, to, c.Frame())
			}
		}
		if c.Hit() && w.chance(0.3) {
			m.crash()
			m.start()
		} else if c.Hit() {
			m.node.Tick(scrambledReadings(m, c))
		}
	}
	// The packets now in flight are part of the arbitrary state, and so is what
	// they make a member believe until the next GOSSIP.
	refreshed := w.now + w.net.maxDelay + tick + w.plan.Flush + w.net.maxDelay
	w.net.lostBefore, w.net.lostAfter = w.now, w.now+w.net.maxDelay
	cycles := w.runUntil("recovery", recoveryLimit, func() error {
		if w.now < refreshed && len(w.list) > 1 {
			return errors.New("corrupted packets are still believed")
		}
		return w.unstable()
	})
	w.logf("recovered in %d cycles", cycles)
	w.judge.resume()
	return cycles
}

// adoptList completes a change of members, which is configuration and not state.
func (w *world) adoptList() {
	if w.plan.Changes {
		w.runUntil("the change of members", settleLimit, w.unsettled)
	}
}

// unstable is unsettled, and also asks that no store would bring the fault back at a restart.
func (w *world) unstable() error {
	if err := w.unsettled(); err != nil {
		return err
	}
	for _, m := range w.live() {
		if err := checkStored(m); err != nil {
			return fmt.Errorf("the store of %s: %w", m.name, err)
		}
	}
	return nil
}

func checkStored(m *member) error {
	extents := m.node.Extents()
	if !slices.EqualFunc(storedCounters(m), extents, func(c protocol.Counters, e protocol.Extent) bool {
		return c.Delivered == e.Delivered && c.Branch.Equal(&e.Branch)
	}) {
		return errors.New("its counters are wrong")
	}
	logs, err := m.store.Logs()
	for _, log := range logs {
		if !slices.ContainsFunc(extents, func(e protocol.Extent) bool {
			i, ok := e.Index(log.Log)
			return ok && log.Last <= min(e.Head, e.End(i))
		}) {
			return fmt.Errorf("it has stray records of %v", log.Log)
		}
	}
	return err
}

func storedCounters(m *member) []protocol.Counters {
	counters, err := history.ReadCounters(m.store)
	must(err)
	return counters
}

// scrambleStore rewrites a store with valid checksums, so that no read can tell.
func scrambleStore(m *member, c *protocol.Chaos) {
	var b storage.Batch
	put := func(log storage.Log, key uint64, r *record.Record) {
		if record.ValidName(log.Origin) {
			b.Puts = append(b.Puts, storage.Put{Log: log, Key: key, Value: r.Bytes})
		}
	}
	all := m.store.entries()
	for len(all) > 0 && c.Hit() && c.IntN(6) > 0 {
		switch e := all[c.IntN(len(all))]; c.IntN(3) {
		case 0:
			b.Deletes = append(b.Deletes, storage.Delete{Log: e.Log, From: e.Key, To: c.Near(e.Key)})
		case 1:
			put(e.Log, e.Key, c.Record(c.Position(), record.Lineage{}))
		default:
			r := c.Record(record.Position{Stream: e.Log, Seq: c.Near(e.Key - 1)}, record.Lineage{})
			put(r.Stream, r.Last, r)
		}
	}
	b.Deletes = slices.DeleteFunc(b.Deletes, func(d storage.Delete) bool { return d.To < d.From })
	for c.Hit() && c.IntN(3) > 0 {
		for _, r := range c.Run(c.Position(), record.Lineage{}) {
			put(r.Stream, r.Last, r)
		}
	}
	var counters []protocol.Counters
	for _, old := range storedCounters(m) {
		for range pick(c.Rand, 0, 1, 1, 1, 1, 1, 1, 1, 1, 2) {
			counters = append(counters, c.Counters(old))
		}
	}
	if c.Hit() {
		b.Values = history.CountersValues(counters)
	}
	must(m.store.Commit(b))
}

func scrambledReadings(m *member, c *protocol.Chaos) (readings []protocol.Reading) {
	for range m.list {
		readings = append(readings, protocol.Reading{Name: c.Name(), Trusted: c.IntN(2) == 0, Receiving: c.IntN(2) == 0})
	}
	return readings
}
