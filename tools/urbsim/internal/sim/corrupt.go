package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

// recoveryLimit is the most cycles that recovery may take, whatever the window.
const recoveryLimit = 60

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
		m.waiting, m.inFlight = nil, nil
		scrambleStore(m, c)
		for _, to := range w.live() {
			for to != m && c.Hit() && w.chance(0.6) {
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
	find := func(origin string, epoch uint64) int {
		return slices.IndexFunc(extents, func(e protocol.Extent) bool { return e.Stream == record.Stream{Origin: origin, Epoch: epoch} })
	}
	stored := storedCounters(m)
	if len(stored.Streams) != len(extents) {
		return fmt.Errorf("it has counters for %d of %d streams", len(stored.Streams), len(extents))
	}
	for i, c := range stored.Streams {
		if e := extents[i]; protocol.CountersOf(c) != e.Counters {
			return fmt.Errorf("its counters for %v are wrong", e.Stream)
		}
	}
	logs, err := m.store.Logs()
	for _, log := range logs {
		if i := find(log.Log.Origin, log.Log.Epoch); i < 0 || log.Last > extents[i].Head {
			return fmt.Errorf("it has stray records of %v", log.Log)
		}
	}
	return err
}

func storedCounters(m *member) *gen.Counters {
	var counters gen.Counters
	sealed, err := m.store.Get(countersName)
	must(err)
	if data, damage := storage.Unseal(sealed); damage == nil {
		must(proto.Unmarshal(data, &counters))
	}
	return &counters
}

func sealCounters(counters *gen.Counters) storage.Value {
	data, err := proto.Marshal(counters)
	must(err)
	return storage.Value{Name: countersName, Data: storage.Seal(data)}
}

// scrambleStore rewrites a store with valid checksums, so that no read can tell.
func scrambleStore(m *member, c *protocol.Chaos) {
	var b storage.Batch
	put := func(log storage.Log, key uint64, r *record.Record) {
		if record.ValidName(log.Origin) {
			b.Puts = append(b.Puts, storage.Put{Log: log, Key: key, Value: r.Bytes})
		}
	}
	all := entries(m.store)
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
	counters := &gen.Counters{}
	for _, old := range storedCounters(m).Streams {
		for range pick(c.Rand, 0, 1, 1, 1, 1, 1, 1, 1, 1, 2) {
			counters.Streams = append(counters.Streams, c.Counters(protocol.CountersOf(old)).Proto())
		}
	}
	if c.Hit() {
		b.Values = []storage.Value{sealCounters(counters)}
	}
	must(m.store.Commit(b))
}

func scrambledReadings(m *member, c *protocol.Chaos) (readings []protocol.Reading) {
	for range m.list {
		readings = append(readings, protocol.Reading{Name: c.Name(), Trusted: c.IntN(2) == 0, Heartbeat: c.Near(0)})
	}
	return readings
}
