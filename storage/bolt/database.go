package bolt

import (
	"errors"
	"math/bits"
	"os"
	"runtime"
	"sync/atomic"
	"time"

	"go.etcd.io/bbolt"
	berrors "go.etcd.io/bbolt/errors"

	"github.com/urbcast/urbcast/storage"
)

// growth returns the step by which a file grows. Each step costs a flush of the
// file system's journal, but bbolt's own 16 MiB would overshoot a small retention
// limit. So the step is 1/32 of a small file, and rises to 1/5 of a large one.
// It is 1/32 again from the limit on, which is 0 if it is not known.
func growth(size, limit int64) int64 {
	large := (size - 24<<20) / 5
	if limit > 0 {
		large = min(large, limit-size)
	}
	return min(max(size/32, large, 128<<10), 64<<20)
}

// database is an open bbolt file and the overlay on it. It turns bbolt's panics
// and memory faults into errors that wrap storage.ErrDamaged.
type database struct {
	bolt    *bbolt.DB
	file    *os.File // bbolt's own
	overlay atomic.Pointer[overlay]
	used    atomic.Int64 // bytes in pages that are not free
	extent  atomic.Int64 // bytes up to the last page that was ever used

	limit int64 // the retention limit, for the writer

	gate gate
}

// initialMap is how much of the file is mapped at first. Growing past the map
// waits for every reader, but Windows would grow the file to match a large one.
func initialMap() int {
	if runtime.GOOS == "windows" || bits.UintSize < 64 {
		return 0
	}
	return 1 << 30
}

// openDatabase opens a file that has been walked, or creates one.
func openDatabase(path string, readOnly bool) (*database, error) {
	return openMapped(path, readOnly, initialMap())
}

func openMapped(path string, readOnly bool, mapSize int) (*database, error) {
	d := &database{gate: gate{wedged: make(chan struct{})}}
	options := &bbolt.Options{
		ReadOnly:        readOnly,
		InitialMmapSize: mapSize,
		PageSize:        pageSize,
		PreLoadFreelist: true,
		Timeout:         time.Nanosecond,
		FreelistType:    bbolt.FreelistArrayType, // first fit, which keeps the file compact
		OpenFile: func(name string, flag int, mode os.FileMode) (file *os.File, err error) {
			d.file, err = os.OpenFile(name, flag, mode)
			return d.file, err
		},
	}
	err := guard(func() (err error) {
		if d.bolt, err = bbolt.Open(path, fileMode, options); err != nil {
			return err
		}
		return d.measure()
	})
	if err != nil {
		_ = d.close()
		if errors.Is(err, berrors.ErrTimeout) {
			err = errLocked
		}
		return nil, err
	}
	return d, nil
}

// checkMeta finds out that the newest meta page has gone bad before bbolt does:
// it would fall back to the older one in silence, and reuse pages still in use.
func (d *database) checkMeta(txid uint64) (err error) {
	for range 3 { // a read can overlap a commit's write
		var m meta
		if m, _, err = readMeta(d.file); err == nil && m.txid < txid {
			err = damaged("the newest meta page is lost")
		}
		if err == nil {
			break
		}
	}
	return err
}

func (d *database) withSnapshot(writable bool, work func(*bbolt.Tx, snapshot) error) error {
	recent := d.overlay.Load()
	if err := d.checkMeta(recent.txid); err != nil {
		return err
	}
	return d.transact(writable, func(tx *bbolt.Tx) error {
		txid := uint64(tx.ID())
		if writable {
			txid--
		}
		if txid != recent.txid {
			recent = &overlay{}
		}
		tree := tx.Bucket([]byte(bucketName))
		if tree == nil {
			return damaged("the bucket %q is missing", bucketName)
		}
		tree.FillPercent = 1 // logs grow at their ends
		return work(tx, snapshot{bucket{tree}, recent})
	})
}

func (d *database) view(work func(snapshot) error) error {
	return d.withSnapshot(false, func(_ *bbolt.Tx, s snapshot) error { return work(s) })
}

// fold commits the overlay, then a change, and the generation that follows them.
func (d *database) fold(change func(bucket) error, next generation) error {
	err := d.withSnapshot(true, func(tx *bbolt.Tx, s snapshot) error {
		if err := s.bucket.apply(s.overlay.batch()); err != nil {
			return err
		}
		if err := change(s.bucket); err != nil {
			return err
		}
		return d.commit(tx, s.bucket, next)
	})
	if err != nil {
		return err
	}
	return d.measure()
}

// initialize makes the first commit of a new file.
func (d *database) initialize(o owner) error {
	return d.transact(true, func(tx *bbolt.Tx) error {
		tree, err := tx.CreateBucket([]byte(bucketName))
		if err != nil {
			return err
		}
		if err := (bucket{tree}).setOwner(o); err != nil {
			return err
		}
		return d.commit(tx, bucket{tree}, newGeneration())
	})
}

func (b bucket) setOwner(o owner) error {
	return b.put(singleKey(kindOwner), o.encode())
}

func (d *database) commit(tx *bbolt.Tx, b bucket, next generation) error {
	if err := b.put(singleKey(kindGeneration), storage.Seal(next[:])); err != nil {
		return err
	}
	d.bolt.AllocSize = int(growth(tx.Size(), d.limit))
	return tx.Commit()
}

// generation returns false if the stored one is damaged.
func (d *database) generation() (g generation, ok bool, err error) {
	err = d.view(func(s snapshot) error {
		sealed, err := s.bucket.get(singleKey(kindGeneration))
		if data, bad := storage.Unseal(sealed); bad == nil && len(data) == len(g) {
			g, ok = generation(data), true
		}
		return err
	})
	return g, ok, err
}

// measure takes the size of the newest commit, and starts an empty overlay on it.
func (d *database) measure() error {
	return d.transact(false, func(tx *bbolt.Tx) error {
		stats := d.bolt.Stats()
		d.overlay.Store(&overlay{txid: uint64(tx.ID())})
		d.extent.Store(tx.Size())
		d.used.Store(tx.Size() - int64(stats.FreePageN+stats.PendingPageN)*pageSize)
		return nil
	})
}

// remember shows readers a batch that is in the journal.
func (d *database) remember(batch storage.Batch) {
	d.overlay.Store(d.overlay.Load().with(batch))
}

func (d *database) size() int64 {
	return d.used.Load() + d.overlay.Load().bytes
}

// close must not overlap a transaction.
func (d *database) close() error {
	switch {
	case d.bolt != nil && !d.gate.isWedged():
		return d.bolt.Close()
	case d.file != nil:
		return d.file.Close() // the mapping stays until the process ends
	}
	return nil
}
