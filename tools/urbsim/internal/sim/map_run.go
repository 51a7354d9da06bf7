package sim

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"time"

	"github.com/urbcast/urbcast/storage/memory"
)

// MapMutant is a way to break the map on purpose, which the checks must notice.
type MapMutant string

// The mutants.
const (
	// NoSync answers a get from the local replica at once.
	NoSync MapMutant = "no-sync"
	// NoHold lets retention trim what no snapshot includes.
	NoHold MapMutant = "no-hold"
)

var mapKeys = []string{"x", "y", "z"}

// mapRun is a run in which every member has a replica of the map, with the
// shipped code for snapshots, transfers and comparison. The broadcast's own judge
// is suspended: other runs have it.
type mapRun struct {
	*world
	mutant    MapMutant
	chunkSize int

	replicas []*mapMember
	// stores has the snapshots that belong to each disk.
	stores    map[*disk]*memory.Store
	calls     []*mapCall
	ops       []*mapOp
	moments   int64
	disksLost int
	result    MapResult
}

// MapResult is what a run of the map has shown.
type MapResult struct {
	Failure error
	// Checked counts the operations that were found linearizable.
	Checked int
	// Excused says that a lost disk made a Sync miss a call, so that only agreement was demanded.
	Excused bool
	// These count what the replicas did.
	Transfers, Repairs, Damaged, Gaps uint64
}

// RunMap plays a seed: clients and faults, then for half the seeds corruption, and at last calm.
func RunMap(seed uint64, mutant MapMutant, trace io.Writer) (res MapResult) {
	rng := rand.New(rand.NewPCG(seed, 0x3a9))
	plan := basicPlan(seed, pick(rng, 1, 2, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 4, 5), 8)
	plan.Retain, plan.Trusted = pick[int64](rng, 400, 400, 800, 1500, 1<<30), rng.IntN(10) == 0
	r := &mapRun{world: newWorld(plan, trace), mutant: mutant, chunkSize: pick(rng, 8, 32, 1024), stores: map[*disk]*memory.Store{}}
	defer func() {
		if cause := recover(); cause != nil {
			r.fail("panic: %v\n%s", cause, debug.Stack())
		}
		for _, m := range r.replicas {
			r.count(m)
		}
		res, res.Failure = r.result, r.failure
	}()
	r.logf("%+v", plan)
	r.replicas, r.observe = make([]*mapMember, plan.Members), r.follow
	r.judge.suspend()
	r.subscribe(r.members[0])
	for _, m := range r.members {
		m.start()
	}
	f := newFaults(r.world)
	r.storm(f)
	// Only with every member there can the replicas decide that a gap is final.
	if plan.Trusted || seed%2 == 1 || r.chance(0.5) {
		for _, m := range r.members {
			m.gone = false
		}
	}
	f.heal()
	r.settle("progress")
	if seed%4 == 1 && plan.Members > 2 {
		r.corruptOne()
	}
	r.readAll()
	if r.result.Excused = r.result.Excused && !plan.Trusted; !plan.Trusted && !r.result.Excused {
		r.checkCalls()
		r.checkLinearizable()
		r.result.Checked = len(r.ops)
	}
	if seed%4 == 3 {
		r.corruptAll()
	}
	return res
}

func (r *mapRun) replicaOf(m *member) *mapMember {
	if mm := r.replicas[m.id]; mm != nil && m.node != nil && mm.boot == m.boot {
		return mm
	}
	return nil
}

func (r *mapRun) follow(m *member) {
	if r.replicaOf(m) == nil {
		r.count(r.replicas[m.id])
		r.replicas[m.id] = r.startReplica(m)
	}
	r.replicas[m.id].follow()
}

func (r *mapRun) count(m *mapMember) {
	if m != nil {
		s, sum := m.replica.Stats(), &r.result
		sum.Transfers, sum.Repairs, sum.Damaged, sum.Gaps = sum.Transfers+s.Transfers, sum.Repairs+s.Repairs, sum.Damaged+s.Damaged, sum.Gaps+s.Gaps
	}
}

// storm is the simulator's usual one, with clients, wrong clocks and damaged snapshots.
func (r *mapRun) storm(f *faults) {
	r.after(0, func() {
		f.repeat(r.millis(60, 150), func() {
			if m := r.replicaOf(f.anyone()); m != nil && len(m.writer.queued) < 3 {
				r.request(m, pick(r.rng, mapKeys...), r.chance(0.55), r.chance(0.35))
			}
		})
		f.repeat(time.Second, f.stepClock)
		f.repeat(r.millis(1000, 4000), func() { pick(r.rng, f.crash, f.wipe, func() { f.victim(r.damageSnapshot) })() })
	})
	f.storm(r.between(time.Second, 4*time.Second))
}

func (r *mapRun) liveReplicas() (all []*mapMember) {
	for _, m := range r.live() {
		all = append(all, r.replicaOf(m))
	}
	return all
}

// settle demands that the clients are served, that the replicas are ready and
// agree, and, if no member is away, that deleted keys take no room.
func (r *mapRun) settle(what string) {
	r.runUntil(what, settleLimit, func() error {
		live := r.liveReplicas()
		if slices.Contains(live, nil) {
			return errors.New("a replica has not started")
		}
		for _, m := range live {
			_, _, deleted := m.table.Size()
			switch err := m.replica.Behind(); {
			case err != nil:
				return fmt.Errorf("%s is not ready: %w", m.name, err)
			case m.writer.busy || len(m.writer.queued) > 0:
				return fmt.Errorf("%s has clients waiting", m.name)
			case deleted > 0 && len(live) == len(r.members):
				return fmt.Errorf("%s keeps %d deleted keys", m.name, deleted)
			case !bytes.Equal(m.state(), live[0].state()):
				return fmt.Errorf("%s and %s differ: %x and %x", m.name, live[0].name, m.state(), live[0].state())
			}
		}
		return nil
	})
}

// readAll reads every key, each on some member.
func (r *mapRun) readAll() (reads []*mapOp) {
	for _, key := range mapKeys {
		if r.failure == nil {
			reads = append(reads, r.request(pick(r.rng, r.liveReplicas()...), key, false, false))
		}
	}
	r.settle("the last reads")
	return reads
}

// checkCalls demands what a counter needs: no call twice, and every acknowledged one.
func (r *mapRun) checkCalls() {
	for i, c := range r.calls {
		if r.failure != nil {
			return
		}
		var count byte
		if applied := r.liveReplicas()[0].applied; i < len(applied) {
			count = applied[i]
		}
		if count > 1 || count == 0 && c.acknowledged {
			r.fail("the state has call %d %d times; it was acknowledged: %v", i, count, c.acknowledged)
		}
	}
}
