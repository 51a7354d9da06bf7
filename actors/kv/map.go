package kv

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/kv/internal/kvpb"
	"github.com/urbcast/urbcast/internal/faultinject"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/internal/table"
)

// Service is the map's name in [actors.Status]. Its calls travel on the topics that begin with that and a slash.
const Service = "urbcast.kv.Map"

// Limits.
const (
	// MaxValue is the size of the largest value: a message, less room for its key.
	MaxValue = actors.MaxPayload - 1<<10
	// MaxKeys is the most keys that a map holds, and MaxBytes the most bytes of keys and values.
	MaxKeys  = 2_000_000
	MaxBytes = 512 << 20
)

var (
	// ErrNotFound says that the map has no such key.
	ErrNotFound = errors.New("no such key")
	// ErrBadKey marks a key that is not spelt like a topic.
	ErrBadKey = errors.New("bad key")
	// ErrFull marks a put that would take the map past a limit. Deletes still work.
	ErrFull = table.ErrFull
)

// Options lower the limits at which this member refuses a put. Zero means MaxKeys or MaxBytes.
type Options struct {
	MaxKeys  int
	MaxBytes int64
}

// Entry is a key and its value. The value is shared, and must not be changed.
type Entry struct {
	Key   string
	Value []byte
}

// Map is one member's replica of the cluster's map. It is safe for concurrent use.
type Map struct {
	peer     *actors.Peer
	replica  *replica
	consumer *actors.Consumer
	writer   *writer
}

// Open runs the map on a member, until either is closed. It returns once the stored
// snapshot is loaded; [actors.Peer.WaitReady] waits until the map is up to date too.
func Open(ctx context.Context, peer *actors.Peer, options Options) (*Map, error) {
	limits := table.Limits{Keys: cmp.Or(options.MaxKeys, MaxKeys), Bytes: cmp.Or(options.MaxBytes, MaxBytes)}
	if limits.Keys < 0 || limits.Keys > MaxKeys || limits.Bytes < 0 || limits.Bytes > MaxBytes {
		return nil, fmt.Errorf("open the map: its limits are from 1 to %d keys and %d bytes, not %+v", MaxKeys, MaxBytes, options)
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	m := &Map{peer: peer, replica: &replica{table: table.New(), watchers: map[*watcher]struct{}{}}}
	var err error
	if m.consumer, err = kvpb.SpawnMap(peer, m.replica, actors.ConsumerOptions{}); err != nil {
		return nil, err
	}
	m.writer = startWriter(m, limits)
	faultinject.From(ctx).ScrambleMap = m.replica.scramble
	return m, nil
}

// Close stops this replica. Writes under way fail. It is idempotent, and closing the peer does it too.
func (m *Map) Close() error {
	err := m.consumer.Close()
	<-m.writer.done
	return err
}

// CheckKey returns an error that wraps ErrBadKey unless the key is 1 to 255 bytes
// of UTF-8 with no control characters.
func CheckKey(key string) error {
	if err := record.CheckTopic(key); err != nil {
		return fmt.Errorf("%w: %w", ErrBadKey, err)
	}
	return nil
}

// latest runs read on a table that has every write that was acknowledged before the call.
func (m *Map) latest(ctx context.Context, read func(*table.Table)) error {
	if err := m.peer.Sync(ctx); err != nil {
		return err
	}
	return m.consumer.View(ctx, func() { m.replica.read(read) })
}

// Get returns a key's value, or ErrNotFound. It needs a quorum.
func (m *Map) Get(ctx context.Context, key string) ([]byte, error) {
	return get(key, func(read func(*table.Table)) error { return m.latest(ctx, read) })
}

// GetStale is Get from this member alone. It never waits for another, and the value may be old.
func (m *Map) GetStale(key string) ([]byte, error) {
	return get(key, func(read func(*table.Table)) error { m.replica.read(read); return nil })
}

func get(key string, with func(func(*table.Table)) error) ([]byte, error) {
	if err := CheckKey(key); err != nil {
		return nil, err
	}
	var value []byte
	var found bool
	if err := with(func(t *table.Table) { value, found = t.Get(key) }); err != nil {
		return nil, err
	}
	if !found {
		return nil, ErrNotFound
	}
	return bytes.Clone(value), nil
}

// List returns the entries whose keys begin with a prefix, in order of key. It has
// every write that was acknowledged before the call, and needs a quorum.
func (m *Map) List(ctx context.Context, prefix string) ([]Entry, error) {
	return m.ListSome(ctx, Query{Prefix: prefix})
}

// Query chooses what ListSome returns.
type Query struct {
	Prefix string
	// Stale answers from one member alone, with no quorum.
	Stale bool
	// Limit, if it is above 0, keeps only so many of the first entries.
	Limit int
}

// ListSome is List with more choices.
func (m *Map) ListSome(ctx context.Context, q Query) (entries []Entry, err error) {
	read := func(t *table.Table) { entries = list(t, q) }
	if q.Stale {
		m.replica.read(read)
	} else {
		err = m.latest(ctx, read)
	}
	return entries, err
}

func list(t *table.Table, q Query) (entries []Entry) {
	t.Each(q.Prefix, func(key string, value []byte) bool {
		entries = append(entries, Entry{key, value})
		return len(entries) != q.Limit
	})
	return entries
}

// Usage is how much a map holds.
type Usage struct {
	Keys  int
	Bytes int64
	// Deleted counts the deleted keys that are remembered until every member has seen them go.
	Deleted int
}

// Usage describes this member's replica.
func (m *Map) Usage() (u Usage) {
	m.replica.read(func(t *table.Table) { u.Keys, u.Bytes, u.Deleted = t.Size() })
	return u
}

// Put sets a key, and returns once that is on the disks of a quorum. The value is
// copied. Its error wraps [actors.ErrNotAccepted] or [actors.ErrOutcomeUnknown].
func (m *Map) Put(ctx context.Context, key string, value []byte) error {
	p, err := m.PutAsync(ctx, key, value)
	if err != nil {
		return err
	}
	return p.Wait(ctx)
}

// PutAsync is Put without the wait, so that one goroutine can keep many puts in
// flight. They take effect in the order of the calls. It blocks while many are waiting.
func (m *Map) PutAsync(ctx context.Context, key string, value []byte) (*Pending, error) {
	if len(value) > MaxValue {
		return nil, notAccepted(fmt.Errorf("%w: the value has %d bytes, and the limit is %d", actors.ErrTooLarge, len(value), MaxValue))
	}
	return m.writer.add(ctx, table.Change{Key: key, Value: bytes.Clone(value)})
}

// Delete removes a key, if it is there. Its errors are those of Put.
func (m *Map) Delete(ctx context.Context, key string) error {
	p, err := m.writer.add(ctx, table.Change{Key: key, Deleted: true})
	if err != nil {
		return err
	}
	return p.Wait(ctx)
}
