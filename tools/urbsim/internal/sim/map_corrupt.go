package sim

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/cursor"
	replication "github.com/urbcast/urbcast/internal/replica"
	"github.com/urbcast/urbcast/storage"
)

// damageSnapshot breaks the checksum of a stored head or chunk, or removes it.
func (r *mapRun) damageSnapshot(m *member) {
	store := r.stores[m.store]
	if store == nil {
		return
	}
	name := pick(r.rng, replication.HeadName(mapService), replication.ChunkName(mapService, false, 0), replication.ChunkName(mapService, true, 0))
	data, err := store.Get(name)
	if must(err); data == nil {
		return
	}
	if data[r.rng.IntN(len(data))]++; r.chance(0.2) {
		data = nil
	}
	r.logf("the value %q of %s is damaged", name, m.name)
	must(store.Commit(storage.Batch{Values: []storage.Value{{Name: name, Data: data}}}))
}

// forgeHead gives a stored snapshot other numbers and another cursor, under a good checksum.
func (r *mapRun) forgeHead(m *mapMember) {
	name := replication.HeadName(mapService)
	sealed, err := m.values.Get(name)
	must(err)
	var head gen.Snapshot
	if data, damage := storage.Unseal(sealed); damage != nil || proto.Unmarshal(data, &head) != nil {
		return
	}
	if at, err := cursor.Parse(head.Cursor); err == nil && r.chance(0.5) {
		at.Rewind(r.rng.Uint64N(20))
		head.Cursor = pick(r.rng, string(at.AppendText(nil)), string(new(cursor.Reader).AppendText(nil)), "junk")
	}
	for _, number := range []*uint64{&head.Calls, &head.Missed, &head.Spare, pick(r.rng, &head.Size, &head.Digest, new(uint64), new(uint64))} {
		if r.chance(0.4) {
			*number = pick(r.rng, 0, r.rng.Uint64N(5), r.rng.Uint64(), ^uint64(0))
		}
	}
	head.Odd, head.Version = head.Odd != r.chance(0.1), pick(r.rng, "1", "1", "0")
	data, err := proto.Marshal(&head)
	must(err)
	r.logf("the snapshot of %s is forged: %v", m.name, &head)
	must(m.values.Commit(storage.Batch{Values: []storage.Value{{Name: name, Data: storage.Seal(data)}}}))
}

// corruptOne scrambles one replica's table. A write through another often follows,
// so that the wrong state is saved, and only the vote can find it. The clients'
// history goes on, so anything that this costs shows in the last reads.
func (r *mapRun) corruptOne() {
	if r.failure != nil {
		return
	}
	live := r.liveReplicas()
	i := r.rng.IntN(len(live))
	r.logf("the table of %s is scrambled", live[i].name)
	live[i].table.Scramble(r.rng.Uint64())
	if r.chance(0.7) {
		r.request(live[(i+1)%len(live)], pick(r.rng, mapKeys...), true, false)
	}
	r.settle("the repair of one replica")
}

// corruptAll scrambles every table and snapshot. The replicas must agree again, and every key must take a write.
func (r *mapRun) corruptAll() {
	if r.failure != nil {
		return
	}
	r.logf("every replica is scrambled")
	for _, m := range r.liveReplicas() {
		m.table.Scramble(r.rng.Uint64())
		r.request(m, pick(r.rng, mapKeys...), true, false)
	}
	r.run(r.between(0, 8*tick))
	for _, m := range r.liveReplicas() {
		if r.chance(0.6) {
			r.forgeHead(m)
		} else if r.chance(0.5) {
			r.damageSnapshot(m.member)
		}
		if r.chance(0.6) {
			m.crash()
			m.start()
		}
	}
	r.settle("recovery")
	var writes []*mapOp
	for _, key := range mapKeys {
		if r.failure == nil {
			writes = append(writes, r.request(pick(r.rng, r.liveReplicas()...), key, true, r.chance(0.3)))
			r.runUntil("a write after recovery", settleLimit, writes[len(writes)-1].pending)
		}
	}
	if reads := r.readAll(); r.failure == nil && !slices.EqualFunc(reads, writes, func(a, b *mapOp) bool { return a.value == b.value }) {
		r.fail("after recovery, a key does not have the value that was written to it")
	}
}
