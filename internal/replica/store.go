package replica

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/storage"
)

// Values reads the named values of a store.
type Values interface {
	Get(name string) ([]byte, error)
}

// HeadName returns the name of the value that describes a service's snapshot.
func HeadName(service string) string { return "state/" + service }

// ChunkName returns the name of the value that holds a chunk.
func ChunkName(service string, odd bool, index uint32) string {
	set := 0
	if odd {
		set = 1
	}
	return fmt.Sprintf("state%d/%s/%05d", set, service, index)
}

// Batch is one commit of a save.
type Batch struct {
	Values []storage.Value
	// Footprint is what the service has in the store once it is committed.
	Footprint int64
}

func footprint(head *gen.Snapshot) int64 {
	return int64(min(head.GetSize(), MaxSize) + min(head.GetSpare(), 2*MaxSize) + uint64(min(head.GetChunks(), maxChunks))*chunkOverhead)
}

// readHead returns nil and no error if there is no snapshot.
func readHead(store Values, service string) (*gen.Snapshot, error) {
	sealed, err := store.Get(HeadName(service))
	if err != nil || sealed == nil {
		return nil, err
	}
	data, err := storage.Unseal(sealed)
	if err != nil {
		return nil, err
	}
	head := new(gen.Snapshot)
	if err := proto.Unmarshal(data, head); err != nil {
		return nil, fmt.Errorf("%w: %w", storage.ErrDamaged, err)
	}
	return head, nil
}

func headValue(service string, head *gen.Snapshot) storage.Value {
	data, _ := proto.MarshalOptions{Deterministic: true}.Marshal(head) // its strings are UTF-8
	return storage.Value{Name: HeadName(service), Data: storage.Seal(data)}
}

// Stored returns the hold of a service's snapshot, which is empty if that is
// damaged, and its footprint. It is for a service that is not running yet.
func Stored(store Values, service string) (cursor string, bytes int64, err error) {
	head, err := readHead(store, service)
	if errors.Is(err, storage.ErrDamaged) {
		err = nil
	}
	return head.GetHold(), footprint(head), err
}

// Erase returns the commit that removes a service's snapshot.
func Erase(store Values, service string) ([]storage.Value, error) {
	head, err := readHead(store, service)
	if err != nil && !errors.Is(err, storage.ErrDamaged) {
		return nil, err
	}
	values := []storage.Value{{Name: HeadName(service)}}
	for _, odd := range []bool{false, true} {
		count, err := countChunks(store, service, odd, min(head.GetChunks(), maxChunks))
		if err != nil {
			return nil, err
		}
		values = appendRemovals(values, service, odd, 0, count)
	}
	return values, nil
}

// countChunks finds where a set ends. It has no holes, as it is written from the front and removed at once.
func countChunks(store Values, service string, odd bool, known uint32) (uint32, error) {
	for ; ; known++ {
		if data, err := store.Get(ChunkName(service, odd, known)); data == nil || err != nil || known >= maxChunks {
			return known, err
		}
	}
}

func appendChunks(values []storage.Value, service string, odd bool, chunks [][]byte, from int) []storage.Value {
	for i := from; i < len(chunks); i++ {
		values = append(values, storage.Value{Name: ChunkName(service, odd, uint32(i)), Data: chunks[i]})
	}
	return values
}

func appendRemovals(values []storage.Value, service string, odd bool, from, to uint32) []storage.Value {
	for i := from; i < to; i++ {
		values = append(values, storage.Value{Name: ChunkName(service, odd, i)})
	}
	return values
}

// load goes back to the stored snapshot, or to the handler's first state if there
// is no usable one. It fails only if the store cannot be read, or the handler is broken.
func (r *Replica) load() error {
	stored, unusable, err := r.readStored()
	if err != nil {
		return fmt.Errorf("read the snapshot: %w", err)
	}
	if stored != nil {
		if unusable = r.restore(stored); unusable == nil {
			r.disk.saved(stored.head)
			r.hold.cursor = stored.head.Hold
			r.disk.due = stored.head.Version != r.cfg.Version
			r.upgrading = r.disk.due && r.missed > 0
			r.disk.due = r.disk.due || r.disk.err != nil // only a save ends the error, and what it left behind
			r.refusal = nil
			return nil
		}
	}
	r.disk.saved(nil)
	r.disk.due, r.refusal = true, nil
	if errors.Is(unusable, storage.ErrDamaged) {
		r.stats.Damaged++
		r.cfg.Log.Warn("the stored snapshot is damaged, and is not used", "error", unusable)
	} else if unusable != nil {
		r.refusal = unusable
		r.cfg.Log.Error("the stored snapshot cannot be used; it is kept until there is a state to replace it", "error", unusable)
	}
	return r.restore(r.first)
}

func (r *Replica) readStored() (m *image, unusable, err error) {
	head, err := readHead(r.store, r.cfg.Service)
	switch {
	case errors.Is(err, storage.ErrDamaged):
		return nil, err, nil
	case head == nil || err != nil:
		return nil, nil, err
	}
	r.disk.odd = head.Odd
	if err := checkHead(head); err != nil {
		return nil, err, nil
	}
	m = &image{head: head, chunks: make([][]byte, head.Chunks)}
	for i := range head.Chunks {
		if m.chunks[i], err = r.store.Get(ChunkName(r.cfg.Service, head.Odd, i)); err != nil {
			return nil, nil, err
		}
	}
	return m, nil, nil
}
