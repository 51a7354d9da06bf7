package bolt

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/urbcast/urbcast/storage"
)

const (
	// shrinkStep is how much is copied between two commits.
	shrinkStep = 4 * mebibyte
	// shrinkPause keeps bursts under a small limit, or a failure, from causing copy after copy.
	shrinkPause = time.Minute
)

// shrinker gives the disk back, which bbolt never does. It copies the database
// in steps, applies each commit meanwhile to the copy too, and renames the copy
// over the original. The two then hold the same, generation included, so a crash
// may leave either. Its fields are under Store.writing.
type shrinker struct {
	running   sync.WaitGroup
	busy      bool
	notBefore time.Time

	source, copy *database // nil unless a copy is being made
	path         string    // of the copy
	next         []byte    // the first key that has yet to be copied
	err          error     // why the copy could not follow a commit
}

var errInterrupted = errors.New("a commit failed meanwhile")

// shrinkIfDue waits until retention has done its trimming.
func (s *Store) shrinkIfDue(db *database) {
	k, used, allowed := &s.shrinker, db.used.Load(), overhead(s.retain)
	if s.retain == 0 || k.busy || used-allowed/4 > s.retain || db.extent.Load()-allowed <= s.retain || time.Now().Before(k.notBefore) {
		return
	}
	k.busy = true
	k.running.Go(func() {
		before := s.dir.taken(databaseFile)
		err := s.shrink()
		s.writing.Lock()
		k.discard()
		k.busy, k.notBefore = false, time.Now().Add(shrinkPause)
		s.writing.Unlock()
		logger := s.logger.With("bytes_before", before, "bytes", s.dir.taken(databaseFile))
		if err == nil {
			logger.Info("shrank the database file")
		} else if !errors.Is(err, storage.ErrClosed) {
			logger.Warn("cannot shrink the database file; trying again later", "err", err)
		}
	})
}

// shrink leaves any damage that it meets to the next call of the store: the
// fault may be the copy's.
func (s *Store) shrink() error {
	err := s.inTurn(&s.life, s.beginCopy)
	for more := true; more && err == nil; {
		err = s.inTurn(s.life.RLocker(), func(db *database) (err error) {
			more, err = s.shrinker.step(db)
			return err
		})
	}
	if err != nil {
		return err
	}
	return s.inTurn(&s.life, s.adoptCopy)
}

// inTurn runs work between two commits.
func (s *Store) inTurn(life sync.Locker, work func(*database) error) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	life.Lock()
	defer life.Unlock()
	db := s.db.Load()
	switch {
	case s.closed:
		return storage.ErrClosed
	case db == nil || s.inDoubt:
		return errInterrupted
	}
	return work(db)
}

func (s *Store) beginCopy(db *database) (err error) {
	need := db.size() + db.size()/16 + mebibyte
	if v, ok := s.dir.volume(); ok && v.free < need {
		err := s.punchFreePages(db)
		if v, _ = s.dir.volume(); v.free < need {
			return errors.Join(fmt.Errorf("a copy takes %.1f MiB, and the volume has %.1f MiB free", inMiB(need), inMiB(v.free)), err)
		}
	}
	if s.inDoubt {
		return errInterrupted
	}
	k := &s.shrinker
	k.source, k.path, k.next, k.err = db, s.dir.path(copyFile), nil, nil
	if err := os.Remove(k.path); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if k.copy, err = openDatabase(k.path, false); err != nil {
		return errors.Join(err, os.Remove(k.path))
	}
	return k.copy.initialize(s.owner)
}

// punchFreePages makes room for a copy on a full disk. No read may be open.
func (s *Store) punchFreePages(db *database) error {
	if err := db.checkMeta(db.overlay.Load().txid); err != nil {
		return err
	}
	info, err := db.file.Stat()
	if err != nil {
		return err
	}
	w, err := walk(db.file, info.Size()) // proves that nothing leads to a free page
	if err != nil {
		return err
	}
	for free := w.free; len(free) > 0 && err == nil; {
		run := 1
		for run < len(free) && free[run] == free[0]+uint64(run) {
			run++
		}
		err, free = punch(db.file, int64(free[0])*pageSize, int64(run)*pageSize), free[run:]
	}
	// A commit, as the older meta page leads to some of those pages.
	return errors.Join(err, s.fold(db, noChange))
}

// edit commits a change to the copy.
func (k *shrinker) edit(change func(bucket) error) error {
	return k.copy.transact(true, func(tx *bbolt.Tx) error {
		tree := tx.Bucket([]byte(bucketName))
		tree.FillPercent = 1
		if err := change(bucket{tree}); err != nil {
			return err
		}
		k.copy.bolt.AllocSize = int(growth(tx.Size(), 0))
		return tx.Commit()
	})
}

// check fails unless the copy has followed every commit of db.
func (k *shrinker) check(db *database) error {
	if k.source != db {
		return errInterrupted
	}
	return k.err
}

// step copies some keys, and reports whether there are more.
func (k *shrinker) step(db *database) (more bool, err error) {
	if err := k.check(db); err != nil {
		return false, err
	}
	err = db.view(func(now snapshot) error {
		return k.edit(func(to bucket) error {
			cursor, copied := now.bucket.tree.Cursor(), 0
			key, stored := cursor.Seek(k.next)
			for ; key != nil && copied < shrinkStep; key, stored = cursor.Next() {
				if _, err := checkKey(key); err != nil {
					return err
				}
				value, err := now.bucket.resolve(key, stored)
				if err == nil {
					err = to.put(key, value)
				}
				if err != nil {
					return err
				}
				copied += elementSize + len(key) + len(value)
			}
			k.next, more = bytes.Clone(key), key != nil
			return nil
		})
	})
	return more, err
}

// follow gives the copy, if there is one, what db has just committed.
func (k *shrinker) follow(db *database, g generation, batches ...storage.Batch) {
	if k.check(db) != nil {
		return
	}
	k.err = k.edit(func(to bucket) error {
		for _, batch := range batches {
			if err := to.apply(batch); err != nil {
				return err
			}
		}
		return to.put(singleKey(kindGeneration), storage.Seal(g[:]))
	})
}

// adoptCopy leaves the store in doubt, so that the next commit makes the new
// name durable first.
func (s *Store) adoptCopy(db *database) error {
	k := &s.shrinker
	if err := k.check(db); err != nil {
		return err
	}
	// A last commit, so that either meta page alone leads to a whole store.
	if err := cmp.Or(k.edit(noChange), k.copy.close()); err != nil {
		return err
	}
	s.inDoubt = true
	_ = db.close() // Windows renames no file that is open
	if err := os.Rename(k.path, s.dir.path(databaseFile)); err != nil {
		return err
	}
	return s.replaceHandle(db)
}

// discard removes what there is of a copy, and reports whether there was one.
func (k *shrinker) discard() bool {
	unfinished := k.copy
	if k.source, k.copy = nil, nil; unfinished == nil {
		return false
	}
	_ = unfinished.close()
	return os.Remove(k.path) == nil
}
