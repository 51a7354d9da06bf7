// Package kvwire is what the map, its HTTP routes and their client share: the
// lines of a listing, and the memory that lets a watch resume.
package kvwire

import (
	"hash/maphash"
	"slices"
	"unicode/utf8"
)

// CountHeader says how many entries a listing has, so that one that is cut short shows.
const CountHeader = "Urb-Count"

// The types of line.
const (
	Put    = "put"
	Delete = "delete"
	Synced = "synced"
)

// Line is one event of GET /v1/kv. A put has exactly one of the two forms of data.
type Line struct {
	Type   string  `json:"type"`
	Key    string  `json:"key,omitempty"`
	Data   *string `json:"data,omitempty"`
	Binary []byte  `json:"data_base64,omitempty"`
}

// PutLine returns the line of an entry.
func PutLine(key string, value []byte) Line {
	if utf8.Valid(value) {
		return Line{Type: Put, Key: key, Data: new(string(value))}
	}
	return Line{Type: Put, Key: key, Binary: value}
}

// Value returns the bytes of a put.
func (l *Line) Value() []byte {
	if l.Data != nil {
		return []byte(*l.Data)
	}
	return l.Binary
}

// Mirror remembers what a watcher has been told, so that a fresh listing can be
// turned into the changes that it has missed. The zero value has been told nothing.
type Mirror struct {
	told    map[string]told
	seed    maphash.Seed
	listing uint32
}

type told struct {
	hash    uint64
	listing uint32
}

// Begin begins a listing.
func (m *Mirror) Begin() {
	if m.listing++; m.told == nil {
		m.told, m.seed = map[string]told{}, maphash.MakeSeed()
	}
}

// Put notes an entry, and reports whether it is news.
func (m *Mirror) Put(key string, value []byte) bool {
	old, known := m.told[key]
	now := told{maphash.Bytes(m.seed, value), m.listing}
	m.told[key] = now
	return !known || old.hash != now.hash
}

// Delete notes a deletion.
func (m *Mirror) Delete(key string) { delete(m.told, key) }

// End ends a listing, and returns the keys that it lacked, in order.
func (m *Mirror) End() (gone []string) {
	for key, t := range m.told {
		if t.listing != m.listing {
			gone = append(gone, key)
			delete(m.told, key)
		}
	}
	slices.Sort(gone)
	return gone
}
