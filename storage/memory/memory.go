package memory

import (
	"bytes"
	"cmp"
	"slices"
	"sync"

	"github.com/urbcast/urbcast/storage"
)

// Store is a [storage.Store] in memory. It is deterministic, and its Size is
// the sum of the lengths of its entries and named values.
type Store struct {
	mu     sync.RWMutex
	logs   []log // sorted, none empty
	values map[string][]byte
	size   int64
	closed bool
}

type log struct {
	name    storage.Log
	entries []entry // sorted by key
}

type entry struct {
	key   uint64
	value []byte
}

// New returns an empty store.
func New() *Store {
	return &Store{values: map[string][]byte{}}
}

// Commit implements [storage.Store]. It keeps the batch's byte slices.
func (s *Store) Commit(batch storage.Batch) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return storage.ErrClosed
	}
	for _, d := range batch.Deletes {
		s.delete(d)
	}
	for _, p := range batch.Puts {
		s.put(p)
	}
	for _, v := range batch.Values {
		s.size += int64(len(v.Data) - len(s.values[v.Name]))
		if len(v.Data) == 0 {
			delete(s.values, v.Name)
		} else {
			s.values[v.Name] = v.Data
		}
	}
	return nil
}

func (s *Store) delete(d storage.Delete) {
	at, ok := s.find(d.Log)
	if !ok || d.From > d.To {
		return
	}
	l := &s.logs[at]
	from, _ := l.find(d.From)
	to, ok := l.find(d.To)
	if ok {
		to++
	}
	for _, e := range l.entries[from:to] {
		s.size -= int64(len(e.value))
	}
	switch {
	case to-from == len(l.entries):
		s.logs = slices.Delete(s.logs, at, at+1)
	case from == 0: // retention: do not move the rest of the log
		clear(l.entries[:to])
		l.entries = l.entries[to:]
	default:
		l.entries = slices.Delete(l.entries, from, to)
	}
}

func (s *Store) put(p storage.Put) {
	at, ok := s.find(p.Log)
	if !ok {
		s.logs = slices.Insert(s.logs, at, log{name: p.Log})
	}
	l := &s.logs[at]
	i, ok := l.find(p.Key)
	if !ok {
		l.entries = slices.Insert(l.entries, i, entry{key: p.Key})
	}
	s.size += int64(len(p.Value) - len(l.entries[i].value))
	l.entries[i].value = p.Value
}

func (s *Store) find(name storage.Log) (int, bool) {
	return slices.BinarySearchFunc(s.logs, name, func(l log, name storage.Log) int {
		return cmp.Or(cmp.Compare(l.name.Origin, name.Origin), cmp.Compare(l.name.Epoch, name.Epoch))
	})
}

func (l *log) find(key uint64) (int, bool) {
	if n := len(l.entries); n == 0 || l.entries[n-1].key < key {
		return n, false
	}
	return slices.BinarySearchFunc(l.entries, key, func(e entry, key uint64) int {
		return cmp.Compare(e.key, key)
	})
}

// Scan implements [storage.Store].
func (s *Store) Scan(name storage.Log, from uint64, visit func(key uint64, value []byte) bool) error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.closed {
		return storage.ErrClosed
	}
	at, ok := s.find(name)
	if !ok {
		return nil
	}
	l := &s.logs[at]
	i, _ := l.find(from)
	for _, e := range l.entries[i:] {
		if !visit(e.key, e.value) {
			break
		}
	}
	return nil
}

// Logs implements [storage.Store].
func (s *Store) Logs() ([]storage.Extent, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.closed {
		return nil, storage.ErrClosed
	}
	extents := make([]storage.Extent, len(s.logs))
	for i, l := range s.logs {
		extents[i] = storage.Extent{Log: l.name, First: l.entries[0].key, Last: l.entries[len(l.entries)-1].key}
	}
	return extents, nil
}

// Get implements [storage.Store].
func (s *Store) Get(name string) ([]byte, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.closed {
		return nil, storage.ErrClosed
	}
	return bytes.Clone(s.values[name]), nil
}

// Size implements [storage.Store].
func (s *Store) Size() int64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.size
}

// Close implements [storage.Store]. It drops everything stored.
func (s *Store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.logs, s.values, s.size, s.closed = nil, nil, 0, true
	return nil
}
