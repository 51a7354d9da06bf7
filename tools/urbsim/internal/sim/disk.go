package sim

import (
	"bytes"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/history"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/internal/roster"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

// rosterName is the named value that has the member list.
const rosterName = "members"

// disk is a member's store. It shows the judge all that is put in and taken out.
type disk struct {
	*memory.Store
	owner *member
	// pressed says that the commit under way would take it past the retention limit.
	pressed bool
	// roster is the member list that it holds, if any.
	roster roster.State
	// damaged lists the entries that were damaged on it, and may still be.
	damaged []record.Position
	// given counts the bytes that its member has set out to store, those of the commit
	// under way included. arrivals has that count before each message's first commit.
	given, before int64
	arrivals      map[*message]int64
}

// must is for calls on a memory store, which fail only if the simulator misuses it.
func must(err error) {
	if err != nil {
		panic(err)
	}
}

func newDisk(owner *member) *disk {
	return &disk{Store: memory.New(), owner: owner, arrivals: map[*message]int64{}}
}

// Commit implements storage.Store.
func (d *disk) Commit(b storage.Batch) error {
	j := &d.owner.w.judge
	var deleted []*message
	for _, cut := range b.Deletes {
		must(d.Scan(cut.Log, cut.From, func(key uint64, value []byte) bool {
			if key <= cut.To {
				deleted = append(deleted, j.contents(storage.Put{Log: cut.Log, Key: key, Value: value})...)
			}
			return key < cut.To
		}))
	}
	must(d.Store.Commit(b))
	bit := d.owner.bit()
	for _, msg := range deleted {
		msg.holders &^= bit
	}
	for _, put := range b.Puts {
		for _, msg := range j.contents(put) {
			if msg.takers&bit == 0 && d.owner.w.plan.Retain < 1<<30 && !d.owner.view.Shows(msg.at) {
				d.arrivals[msg] = d.before
			}
			j.stored(d.owner, msg)
		}
	}
	for _, msg := range deleted {
		if msg.holders&bit == 0 {
			j.deleted(d, msg)
		}
	}
	for _, v := range b.Values {
		var pb gen.Roster
		if data, damage := storage.Unseal(v.Data); v.Name == rosterName && damage == nil && proto.Unmarshal(data, &pb) == nil {
			d.roster = roster.State{Version: pb.Version, Members: pb.Members, Vote: pb.Vote}
			j.listed(d.owner, d.roster)
		}
	}
	return nil
}

// isDue reports whether retention may have come to what arrived at some count: enough
// has come with it or since, or came before and cannot go as it is not delivered. The
// order of trimming is exact to some part of the limit.
func (d *disk) isDue(arrival int64) bool {
	plan := &d.owner.w.plan
	short := plan.Retain/2 - 16<<10 - (d.given - arrival)
	if short > 0 {
		for msg, at := range d.arrivals {
			if at < arrival && msg.holders&d.owner.bit() != 0 && !d.owner.view.Shows(msg.at) {
				short -= int64(plan.Padding)
			}
		}
	}
	return short <= 0
}

func (d *disk) entries() (all []storage.Put) {
	logs, err := d.Logs()
	must(err)
	for _, log := range logs {
		must(d.Scan(log.Log, 0, func(key uint64, value []byte) bool {
			all = append(all, storage.Put{Log: log.Log, Key: key, Value: value})
			return true
		}))
	}
	return all
}

func (d *disk) hasEpoch(s record.Stream) bool {
	return slices.ContainsFunc(storedCounters(d.owner), func(c protocol.Counters) bool { _, ok := c.Index(s); return ok })
}

// stillDamaged returns the origins of which a damaged entry has not been repaired.
func (d *disk) stillDamaged() (origins []string) {
	d.damaged = slices.DeleteFunc(d.damaged, func(at record.Position) (mended bool) {
		must(d.Scan(at.Stream, at.Seq, func(key uint64, value []byte) bool {
			_, damage := storage.Unseal(value)
			mended = key == at.Seq && damage == nil
			return false
		}))
		return mended
	})
	for _, at := range d.damaged {
		origins = append(origins, at.Stream.Origin)
	}
	return origins
}

func sameEntry(a, b storage.Put) bool {
	return a.Log == b.Log && a.Key == b.Key && bytes.Equal(a.Value, b.Value)
}

// backUp returns a copy.
func (d *disk) backUp() *disk {
	b := storage.Batch{Puts: d.entries()}
	for _, name := range history.ValueNames {
		data, err := d.Get(name)
		must(err)
		b.Values = append(b.Values, storage.Value{Name: name, Data: data})
	}
	clone := newDisk(d.owner)
	clone.roster, clone.damaged = d.roster, slices.Clone(d.damaged)
	must(clone.Store.Commit(b))
	return clone
}

// replaceDisk crashes a member, and gives it another disk.
func (m *member) replaceDisk(with *disk) {
	m.crash()
	m.store = with
	m.w.judge.replaced(m)
}
