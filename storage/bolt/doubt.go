package bolt

import (
	"errors"
	"fmt"
	"os"

	berrors "go.etcd.io/bbolt/errors"

	"github.com/urbcast/urbcast/storage"
)

// After a commit that fails in its last flush, the cache and the disk may each
// hold either meta page. bbolt goes by the cache, and would reuse pages that the
// disk's still leads to. Nor does another flush help, as Linux marks a page clean
// when writing it fails. So before the next commit the store writes the meta
// pages again, flushes them, and has bbolt read them afresh.

var errStale = errors.New("the database must be opened again")

// isStale also covers a remap that failed, and an attempt to reopen that did.
func isStale(err error) bool {
	return errors.Is(err, errStale) || errors.Is(err, berrors.ErrInvalidMapping) || errors.Is(err, berrors.ErrDatabaseNotOpen)
}

// resolveDoubt returns errStale if it succeeds.
func (s *Store) resolveDoubt(db *database) error {
	if err := db.view(func(snapshot) error { return nil }); err != nil { // finds a lost commit
		return err
	}
	if err := s.dir.settle(); err != nil {
		return err
	}
	s.inDoubt = false
	return errStale
}

// settle makes the database's name and meta pages durable as they read. It
// flushes one page at a time, so that a power cut can spoil only one.
func (d directory) settle() error {
	file, err := os.OpenFile(d.path(databaseFile), os.O_RDWR, 0)
	if errors.Is(err, os.ErrNotExist) {
		return damaged("the file is missing")
	} else if err != nil {
		return err
	}
	defer file.Close()
	newest, _, err := readMeta(file)
	if err != nil {
		return err
	}
	page := make([]byte, pageSize)
	for _, slot := range []uint64{newest.txid % 2, 1 - newest.txid%2} {
		if err := readAt(file, page, slot*pageSize); err != nil {
			return err
		}
		if _, err = file.WriteAt(page, int64(slot*pageSize)); err == nil {
			err = flush(file)
		}
		if err != nil {
			return fmt.Errorf("write a meta page again: %w", err)
		}
	}
	return d.sync()
}

// reopen replaces a stale handle, unless another caller already has.
func (s *Store) reopen(stale *database) error {
	s.life.Lock()
	defer s.life.Unlock()
	if s.closed {
		return storage.ErrClosed
	}
	if s.db.Load() != stale {
		return nil
	}
	return s.replaceHandle(stale)
}

// replaceHandle needs all of life. If it fails, the stale handle stays, closed,
// and the next call tries again.
func (s *Store) replaceHandle(stale *database) error {
	_ = stale.close()
	db, err := openDatabase(s.dir.path(databaseFile), s.readOnly)
	if err != nil {
		return err
	}
	g, _, err := db.generation()
	if err != nil {
		return errors.Join(err, db.close())
	}
	if g == s.journal.generation { // or else the commit that failed took the journal in
		recent := *stale.overlay.Load()
		recent.txid = db.overlay.Load().txid
		db.overlay.Store(&recent)
	}
	s.db.Store(db)
	return nil
}
