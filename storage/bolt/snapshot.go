package bolt

import (
	"bytes"
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/urbcast/urbcast/storage"
)

// snapshot is the store between two commits: the database under the overlay.
type snapshot struct {
	bucket  bucket
	overlay *overlay
}

func (s snapshot) scan(log storage.Log, from uint64, visit func(uint64, []byte) bool) error {
	recent, more := s.overlay.entries(log, from, math.MaxUint64), true
	err := s.bucket.each(log, from, math.MaxUint64, func(number uint64, key, stored []byte) (bool, error) {
		for more && len(recent) > 0 && recent[0].Key <= number {
			p := recent[0]
			recent, more = recent[1:], visit(p.Key, p.Value)
			if p.Key == number {
				return more, nil
			}
		}
		if !more {
			return false, nil
		}
		value, err := s.bucket.resolve(key, stored)
		more = err == nil && visit(number, value)
		return more, err
	})
	for ; err == nil && more && len(recent) > 0; recent = recent[1:] {
		more = visit(recent[0].Key, recent[0].Value)
	}
	return err
}

// deletesAny reports whether any of the deletes matches an entry.
func (s snapshot) deletesAny(deletes []storage.Delete) (found bool, err error) {
	for _, d := range deletes {
		found = len(s.overlay.entries(d.Log, d.From, d.To)) > 0
		err = s.bucket.each(d.Log, d.From, d.To, func(uint64, []byte, []byte) (bool, error) {
			found = true
			return false, nil
		})
		if found || err != nil {
			break
		}
	}
	return found, err
}

func (s snapshot) logs() ([]storage.Extent, error) {
	extents, err := s.bucket.extents()
	if err != nil {
		return nil, err
	}
	for _, p := range s.overlay.puts {
		e, ok := extents[p.Log]
		if !ok {
			e.First = p.Key
		}
		extents[p.Log] = storage.Extent{Log: p.Log, First: min(e.First, p.Key), Last: max(e.Last, p.Key)}
	}
	return slices.SortedFunc(maps.Values(extents), func(a, b storage.Extent) int {
		return cmp.Or(cmp.Compare(a.Log.Origin, b.Log.Origin), cmp.Compare(a.Log.Epoch, b.Log.Epoch))
	}), nil
}

func (s snapshot) get(name string) (data []byte, err error) {
	data, ok := s.overlay.value(name)
	if !ok {
		data, err = s.bucket.get(valueKey(name))
	}
	if len(data) == 0 {
		return nil, err
	}
	return bytes.Clone(data), nil
}
