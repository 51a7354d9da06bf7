package bolt

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/urbcast/urbcast/storage"
)

// images returns sound database files: one whose bucket is inline, and one with
// a branch, free pages and a large value.
func images(t testing.TB) [][]byte {
	var images [][]byte
	for _, batch := range []storage.Batch{
		appendBatch(1, 1, 10),
		{Puts: append(appendBatch(1, 40, 200).Puts, appendBatch(41, 1, largeValue).Puts...)},
	} {
		dir := t.TempDir()
		s, _ := open(t, dir)
		must(t, errors.Join(s.Commit(batch), s.Close()))
		data := readFile(t, dir, databaseFile)
		m, _, err := readMeta(bytes.NewReader(data))
		must(t, err)
		images = append(images, data[:m.pages*pageSize])
	}
	return images
}

func walkBytes(data []byte) (*walker, error) {
	return walk(bytes.NewReader(data), int64(len(data)))
}

// wantSafe holds the walk to its purpose: bbolt can read, change and check any
// file that it passes, and the result passes too.
func wantSafe(t testing.TB, data []byte) {
	if _, err := walkBytes(data); err != nil {
		if !isDamage(err) {
			t.Fatalf("%v does not wrap ErrDamaged", err)
		}
		return
	}
	// Of all bbolt, only the check that StrictMode runs reads a meta page's header.
	const metaPage = 0x04
	data = bytes.Clone(data)
	for slot := range 2 {
		header := data[slot*pageSize:][:headerSize]
		clear(header)
		binary.NativeEndian.PutUint64(header, uint64(slot))
		binary.NativeEndian.PutUint16(header[8:], metaPage)
	}
	path := filepath.Join(t.TempDir(), databaseFile)
	must(t, os.WriteFile(path, data, fileMode))
	db, err := openDatabase(path, false)
	must(t, err)
	defer func() { must(t, db.close()) }()
	db.bolt.NoSync, db.bolt.NoGrowSync, db.bolt.StrictMode = true, true, true
	must(t, db.view(func(s snapshot) error {
		return s.scan(logA, 0, func(_ uint64, value []byte) bool { return len(bytes.Clone(value)) > 0 })
	}))
	batch := appendBatch(20, 30, 300)
	batch.Deletes = append(batch.Deletes, storage.Delete{Log: logA, To: 5})
	must(t, db.fold(func(b bucket) error { return b.apply(batch) }, newGeneration()))
	changed, err := os.ReadFile(path)
	must(t, err)
	_, err = walkBytes(changed)
	must(t, err)
}

// FuzzWalk patches a sound file, since mutating a whole one seldom hits its
// structure. A patch is a page, an offset in it and a byte.
func FuzzWalk(f *testing.F) {
	images := images(f)
	for image := range uint8(len(images)) {
		f.Add(image, uint16(0), []byte{})
		for page := range byte(16) {
			f.Add(image, uint16(0), []byte{page, 10, 0, 1})
		}
	}
	f.Fuzz(func(t *testing.T, image uint8, cut uint16, patches []byte) {
		data := bytes.Clone(images[int(image)%len(images)])
		for ; len(patches) >= 4; patches = patches[4:] {
			at := int(patches[0])*pageSize + int(binary.LittleEndian.Uint16(patches[1:]))%pageSize
			data[at%len(data)] = patches[3]
		}
		wantSafe(t, data[:max(len(data)-int(cut), 0)])
	})
}

func TestWalkNoticesEachBitOfAPageHeader(t *testing.T) {
	for _, data := range images(t) {
		m, _, err := readMeta(bytes.NewReader(data))
		must(t, err)
		headers := []uint64{m.root * pageSize, m.freelist * pageSize}
		bucket := m.root*pageSize + headerSize + elementSize + uint64(len(bucketName))
		if main := binary.NativeEndian.Uint64(data[bucket:]); main != 0 {
			firstLeaf := binary.NativeEndian.Uint64(data[main*pageSize+headerSize+8:])
			headers = append(headers, main*pageSize, firstLeaf*pageSize)
		} else {
			headers = append(headers, bucket+bucketSize) // inline
		}
		for _, header := range headers {
			for bit := range uint64(8 * headerSize) {
				data[header+bit/8] ^= 1 << (bit % 8)
				if _, err := walkBytes(data); !isDamage(err) {
					t.Errorf("the header at byte %d, bit %d: got %v", header, bit, err)
				}
				data[header+bit/8] ^= 1 << (bit % 8)
			}
		}
	}
}

func TestWalkNoticesKeysOutOfOrder(t *testing.T) {
	data := images(t)[1]
	second, third := bytes.Index(data, entryKey(logA, 2)), bytes.Index(data, entryKey(logA, 3))
	copy(data[second:], entryKey(logA, 3))
	copy(data[third:], entryKey(logA, 2))
	_, err := walkBytes(data)
	wantError(t, err, "out of order")
}

// bbolt writes the count of a long freelist differently.
func TestWalkReadsALongFreelist(t *testing.T) {
	data := images(t)[1]
	m, _, err := readMeta(bytes.NewReader(data))
	must(t, err)
	page := data[m.freelist*pageSize:][:pageSize]
	count := binary.NativeEndian.Uint16(page[10:])
	copy(page[headerSize+8:], page[headerSize:])
	binary.NativeEndian.PutUint16(page[10:], math.MaxUint16)
	binary.NativeEndian.PutUint64(page[headerSize:], uint64(count))
	_, err = walkBytes(data)
	must(t, err)
	wantSafe(t, data)

	copy(page[headerSize+16:], page[headerSize+8:][:8])
	_, err = walkBytes(data)
	wantError(t, err, "two uses")
}

type countingReader struct {
	io.ReaderAt
	bytes int
}

func (c *countingReader) ReadAt(into []byte, offset int64) (int, error) {
	c.bytes += len(into)
	return c.ReaderAt.ReadAt(into, offset)
}

func TestWalkSkipsValues(t *testing.T) {
	dir := t.TempDir()
	s, _ := open(t, dir)
	must(t, errors.Join(s.Commit(appendBatch(1, 64, 64<<10)), s.Close()))
	data := readFile(t, dir, databaseFile)
	reader := &countingReader{ReaderAt: bytes.NewReader(data)}
	_, err := walk(reader, int64(len(data)))
	must(t, err)
	if reader.bytes > len(data)/10 {
		t.Errorf("read %d of %d bytes", reader.bytes, len(data))
	}
}
