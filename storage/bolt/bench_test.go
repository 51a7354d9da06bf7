package bolt

import (
	"encoding/binary"
	"errors"
	"path/filepath"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/urbcast/urbcast/storage"
)

// BenchmarkCommit sets the store beside bare bbolt, on the same appends with
// the same 64 MiB retained.
func BenchmarkCommit(b *testing.B) {
	for _, shape := range []struct {
		name        string
		count, size int
	}{{"1x128B", 1, 128}, {"1x64KiB", 1, 64 << 10}, {"8x64KiB", 8, 64 << 10}, {"48x64KiB", 48, 64 << 10}, {"2x1MiB", 2, 1 << 20}} {
		for _, system := range []struct {
			name string
			open func(*testing.B) func(storage.Batch) error
		}{{"store", storeCommit}, {"bare", bareCommit}} {
			b.Run(shape.name+"/"+system.name, func(b *testing.B) {
				commit, template := system.open(b), appendBatch(0, shape.count, shape.size)
				kept, next := uint64(64<<20/shape.size), uint64(0)
				b.SetBytes(int64(shape.count * shape.size))
				b.ReportAllocs()
				for b.Loop() {
					batch := appendBatch(next, 0, 0)
					for _, p := range template.Puts {
						batch.Puts = append(batch.Puts, storage.Put{Log: logA, Key: next + p.Key, Value: p.Value})
					}
					if next += uint64(shape.count); next > kept {
						batch.Deletes = append(batch.Deletes, storage.Delete{Log: logA, From: next - kept - min(next-kept, uint64(shape.count)), To: next - kept - 1})
					}
					must(b, commit(batch))
				}
			})
		}
	}
}

func storeCommit(b *testing.B) func(storage.Batch) error {
	s, _ := open(b, b.TempDir())
	return s.Commit
}

func bareCommit(b *testing.B) func(storage.Batch) error {
	db, err := bbolt.Open(filepath.Join(b.TempDir(), "bare.db"), fileMode, &bbolt.Options{InitialMmapSize: 1 << 30})
	must(b, err)
	b.Cleanup(func() { must(b, db.Close()) })
	return func(batch storage.Batch) error {
		return db.Update(func(tx *bbolt.Tx) error {
			tree, err := tx.CreateBucketIfNotExists([]byte("log"))
			if err != nil {
				return err
			}
			tree.FillPercent = 1
			for _, d := range batch.Deletes[1:] { // the first matches nothing
				for key := d.From; key <= d.To; key++ {
					err = errors.Join(err, tree.Delete(binary.BigEndian.AppendUint64(nil, key)))
				}
			}
			for _, p := range batch.Puts {
				err = errors.Join(err, tree.Put(binary.BigEndian.AppendUint64(nil, p.Key), p.Value))
			}
			return err
		})
	}
}

// large returns a store of 1024 records of 64 KiB.
func large(b *testing.B) *Store {
	s, _ := open(b, b.TempDir())
	for key := uint64(0); key < 1024; key += 64 {
		must(b, s.Commit(appendBatch(key, 64, 64<<10)))
	}
	b.SetBytes(s.Size())
	return s
}

func BenchmarkScan(b *testing.B) {
	s := large(b)
	for b.Loop() {
		must(b, s.Scan(logA, 0, func(_ uint64, value []byte) bool {
			_, err := storage.Unseal(value)
			must(b, err)
			return true
		}))
	}
}

func BenchmarkReopen(b *testing.B) {
	s := large(b)
	for b.Loop() {
		must(b, s.Close())
		s, _ = open(b, string(s.dir))
	}
}
