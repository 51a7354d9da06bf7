// Package damage breaks the data directory of a stopped member, for tests.
//
// The member may have been closed or killed, and should have stored enough to
// fill a few pages: a damage that finds nothing to break returns an error.
package damage

import (
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
)

// The files of a data directory.
const (
	Database = "urbcast.db"
	Journal  = "urbcast.journal"
	Owner    = "urbcast.owner"
)

// Kind is one way to damage a directory.
type Kind struct {
	Name   string
	Effect Effect
	Apply  func(dir string) error
}

// Effect is what the store does about a damage when it is next opened.
type Effect int

const (
	// Unnoticed damage is inside an entry, and left to the entry's checksum.
	Unnoticed Effect = iota
	// Repaired damage is logged, and costs at most the latest commits.
	Repaired
	// Emptied means that the store logs the damage and starts empty.
	Emptied
)

// Table lists the damages that bbolt alone misses or dies of, then those to
// what the store adds to it.
func Table() []Kind {
	return []Kind{
		{"flipped bit in a value", Unnoticed, edit(flipValue)},
		{"newest meta page bad", Repaired, edit(func(f *file) error { return flip(f.page(f.newestMeta)[headerSize+20:]) })},
		{"zero-length file", Emptied, truncate(Database, 0)},
		{"truncated", Emptied, edit(func(f *file) error { f.data = f.data[:f.pages/2*pageSize+100]; return nil })},
		{"zeroed page", Emptied, editLeaf(func(page []byte) { clear(page) })},
		{"random page", Emptied, editLeaf(func(page []byte) { scramble(newRandom(1), page) })},
		{"cycle among branch pages", Emptied, edit(cycle)},
		{"huge freelist count", Emptied, edit(func(f *file) error { return setFreelist(f, 0xFFFF, 1<<40) })},

		{"free page in use", Emptied, edit(func(f *file) error { return setFreelist(f, 1, uint64(f.leaves[0])) })},
		{"huge overflow count", Emptied, editLeaf(func(page []byte) { binary.NativeEndian.PutUint32(page[12:], 1<<31) })},
		{"both meta pages bad", Emptied, edit(func(f *file) error { clear(f.data[:2*pageSize]); return nil })},
		{"flipped bit in a key", Emptied, edit(flipKey)},
		{"flipped bit in the bucket's name", Emptied, edit(func(f *file) error { return flip(f.elements(f.root)[0].key) })},
		{"flipped bit in the format marker", Repaired, edit(flipSingle(kindOwner, 8))},
		{"flipped bit in the journal generation", Repaired, edit(flipSingle(kindGeneration, 0))},
		{"database deleted", Emptied, remove(Database)},
		{"owner file garbled", Repaired, func(dir string) error {
			return rewrite(filepath.Join(dir, Owner), func(data []byte) ([]byte, error) { return data, flip(data[min(8, len(data)):]) })
		}},
		{"owner file deleted", Repaired, remove(Owner)},
		{"journal truncated", Repaired, truncate(Journal, 100)},
		{"journal deleted", Repaired, remove(Journal)},
	}
}

// The first bytes of the store's keys.
const (
	kindOwner = iota
	kindEntry
	kindGeneration
)

var errNothing = errors.New("the directory holds too little for this damage")

func flip(data []byte) error {
	if len(data) == 0 {
		return errNothing
	}
	data[0] ^= 2
	return nil
}

func remove(name string) func(string) error {
	return func(dir string) error { return os.Remove(filepath.Join(dir, name)) }
}

func truncate(name string, size int64) func(string) error {
	return func(dir string) error { return os.Truncate(filepath.Join(dir, name), size) }
}

func editLeaf(change func(page []byte)) func(string) error {
	return edit(func(f *file) error {
		change(f.page(f.leaves[len(f.leaves)/2]))
		return nil
	})
}

// middleEntry returns an entry from the middle of the file. Where entries are
// large, the key and the value are not of the same one.
func middleEntry(f *file) (key, value []byte) {
	var keys, values [][]byte
	for _, id := range f.leaves {
		for _, e := range f.elements(id) {
			if e.key[0] == kindEntry {
				keys = append(keys, e.key)
			}
			if !e.bucket && (e.key[0] == kindEntry || string(e.key) == "v") {
				values = append(values, e.value)
			}
		}
	}
	if len(keys) == 0 {
		return nil, nil
	}
	return keys[len(keys)/2], values[len(values)/2]
}

func flipValue(f *file) error {
	_, value := middleEntry(f)
	return flip(value[len(value)/2:])
}

func flipKey(f *file) error {
	key, _ := middleEntry(f)
	return flip(key[max(len(key)-5, 0):]) // the lowest byte of its number
}

func flipSingle(kind byte, offset int) func(*file) error {
	return func(f *file) error {
		for _, id := range f.leaves {
			for _, e := range f.elements(id) {
				if e.key[0] == kind {
					return flip(e.value[offset:])
				}
			}
		}
		return errNothing
	}
}

func cycle(f *file) error {
	if len(f.branches) == 0 {
		return errNothing
	}
	id := f.branches[0]
	binary.NativeEndian.PutUint64(f.page(id)[headerSize+8:], uint64(id))
	return nil
}

// setFreelist overwrites the freelist's first word, and raises its count.
func setFreelist(f *file, count uint16, first uint64) error {
	page := f.page(f.freelist)
	binary.NativeEndian.PutUint16(page[10:], max(count, binary.NativeEndian.Uint16(page[10:])))
	binary.NativeEndian.PutUint64(page[headerSize:], first)
	return nil
}
