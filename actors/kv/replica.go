package kv

import (
	"io"
	"sync"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/kv/internal/kvpb"
	"github.com/urbcast/urbcast/internal/table"
)

// replica is the handler of the generated actor. The lock is for stale reads, which do not wait for the actor.
type replica struct {
	mu       sync.RWMutex
	table    *table.Table
	watchers map[*watcher]struct{}
}

var _ actors.Snapshotter = (*replica)(nil)

func (r *replica) read(visit func(*table.Table)) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	visit(r.table)
}

func (r *replica) Write(_ *actors.Delivery, c *kvpb.Changes) {
	w := table.Write{Version: c.Version, Renumber: c.Renumber, Changes: make([]table.Change, min(len(c.Keys), len(c.Values), len(c.Deleted)))}
	for i := range w.Changes {
		w.Changes[i] = table.Change{Key: c.Keys[i], Value: c.Values[i], Deleted: c.Deleted[i]}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.table.Apply(w, func(c table.Change) {
		for w := range r.watchers {
			w.tell(c)
		}
	})
}

func (r *replica) Mark(d *actors.Delivery, v *kvpb.Version) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.table.Mark(d.ID.Origin, v.Version)
}

func (r *replica) Sweep(d *actors.Delivery, v *kvpb.Version) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.table.Sweep(d.ID.Origin, v.Members, v.Version)
}

// OnGap has nothing to go on: no member has those messages in any form.
func (*replica) OnGap(*actors.Delivery, actors.Gap) {}

func (*replica) StateVersion() string { return "1" }

func (r *replica) SaveState(w io.Writer) (err error) {
	r.read(func(t *table.Table) { err = t.Save(w) })
	return err
}

func (r *replica) RestoreState(from io.Reader) error {
	t, err := table.Load(from)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.table = t
	for w := range r.watchers {
		w.lose()
	}
	return nil
}

func (r *replica) scramble(seed uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.table.Scramble(seed)
	for w := range r.watchers {
		w.lose()
	}
}
