package damage

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"time"

	"go.etcd.io/bbolt"
)

const (
	pageSize    = 4096
	headerSize  = 16
	elementSize = 16
)

// file is a sound database, with its pages as bbolt itself classifies them.
type file struct {
	data                       []byte
	pages                      int // the high-water mark
	newestMeta, root, freelist int
	branches, leaves           []int // leaves leaves out the root
}

func rewrite(path string, change func([]byte) ([]byte, error)) error {
	data, err := os.ReadFile(path)
	if err == nil {
		data, err = change(data)
	}
	if err != nil {
		return err
	}
	return os.WriteFile(path, data, 0o600)
}

func edit(change func(*file) error) func(dir string) error {
	return func(dir string) error {
		path := filepath.Join(dir, Database)
		return rewrite(path, func(data []byte) ([]byte, error) {
			f := &file{data: data}
			if err := f.classify(path); err != nil {
				return nil, err
			}
			err := change(f)
			return f.data, err
		})
	}
}

func (f *file) classify(path string) error {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{ReadOnly: true, PreLoadFreelist: true, Timeout: time.Second})
	if err != nil {
		return err
	}
	defer db.Close()
	return db.View(func(tx *bbolt.Tx) error {
		f.pages, f.newestMeta, f.root = int(tx.Size()/pageSize), tx.ID()%2, int(tx.Cursor().Bucket().Root())
		for id := 2; id < f.pages; id++ {
			info, err := tx.Page(id)
			if err != nil {
				return err
			}
			switch {
			case info.Type == "free":
				continue
			case info.Type == "freelist":
				f.freelist = id
			case info.Type == "branch":
				f.branches = append(f.branches, id)
			case id != f.root:
				f.leaves = append(f.leaves, id)
			}
			id += info.OverflowCount
		}
		if len(f.leaves) == 0 {
			f.leaves = []int{f.root}
		}
		return nil
	})
}

func (f *file) page(id int) []byte {
	return f.data[id*pageSize:][:pageSize]
}

// element is a part of a leaf. Its slices are the file's own bytes.
type element struct {
	key, value []byte
	bucket     bool
}

func (f *file) elements(leaf int) []element {
	page := f.data[leaf*pageSize:]
	elements := make([]element, binary.NativeEndian.Uint16(page[10:]))
	for i := range elements {
		raw := page[headerSize+i*elementSize:]
		word := func(i int) uint32 { return binary.NativeEndian.Uint32(raw[4*i:]) }
		elements[i] = element{bucket: word(0) != 0, key: raw[word(1):][:word(2)], value: raw[word(1)+word(2):][:word(3)]}
	}
	return elements
}
