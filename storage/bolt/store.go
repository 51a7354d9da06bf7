package bolt

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/urbcast/urbcast/storage"
)

// Store is a [storage.Store] in a directory. Make one with [Open].
type Store struct {
	dir      directory
	owner    owner
	logger   *slog.Logger
	readOnly bool
	unlock   func() error

	// writing is taken before life, by all that changes the files but a reset.
	// The fields under it are changed with it and a share of life, or with all of life.
	writing   sync.Mutex
	journal   journal
	inDoubt   bool  // the disk may not hold the meta pages that reads see
	retain    int64 // 0 until Fit
	reserved  bool  // the reserve is whole
	triedLong bool
	shrinker  shrinker

	// life is shared by every use of the database, and taken whole to replace or close it.
	life   sync.RWMutex
	db     atomic.Pointer[database] // nil until a damaged one has been replaced
	damage error                    // why the database file has yet to be set aside
	closed bool
	reset  atomic.Bool // it started again, and Logs has not been called since
}

// Commit implements [storage.Store]. On a full disk it fails, and works again
// once there is room. After [Store.Fit], a batch that deletes has some room kept for it.
func (s *Store) Commit(batch storage.Batch) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	err := s.tryCommit(batch, s.keepReserve)
	if isFull(err) && s.makeRoom(batch) {
		err = s.tryCommit(batch, func() {})
	}
	return err
}

func (s *Store) tryCommit(batch storage.Batch, beforeFold func()) error {
	return s.use(func(db *database) error {
		switch {
		case s.readOnly:
			return errors.New("it is open for reading only")
		case s.reset.Load():
			return storage.ErrReset
		}
		if err := checkLimits(batch); err != nil {
			return err
		}
		if s.inDoubt {
			return s.resolveDoubt(db)
		}
		return s.commit(db, batch, beforeFold)
	})
}

func (s *Store) commit(db *database, batch storage.Batch, beforeFold func()) error {
	s.lengthenIfDue()
	// Only the database deletes, so that space is free by the time Size says so.
	direct := !s.journal.fits(batch)
	if !direct && len(batch.Deletes) > 0 {
		err := db.view(func(now snapshot) (err error) {
			direct, err = now.deletesAny(batch.Deletes)
			return err
		})
		if err != nil {
			return err
		}
	}
	if direct {
		beforeFold()
		recent := db.overlay.Load()
		err := s.fold(db, func(b bucket) error { return b.apply(batch) })
		if err == nil {
			s.shrinker.follow(db, s.journal.generation, recent.batch(), batch)
			s.shrinkIfDue(db)
		}
		return err
	}
	if len(batch.Puts) == 0 && len(batch.Values) == 0 {
		return nil
	}
	if err := s.journal.append(batch); err != nil {
		return err
	}
	db.remember(batch)
	return nil
}

// fold moves the journal's contents into the database, along with a change.
func (s *Store) fold(db *database, change func(bucket) error) error {
	s.journal.suspend() // a commit that fails may still have reached the disk
	next := newGeneration()
	db.limit = s.retain
	err := db.fold(change, next)
	if s.inDoubt = err != nil; err != nil {
		return err
	}
	s.journal.restart(next)
	return nil
}

func noChange(bucket) error { return nil }

// Scan implements [storage.Store].
func (s *Store) Scan(log storage.Log, from uint64, visit func(key uint64, value []byte) bool) error {
	return s.view(func(now snapshot) error { return now.scan(log, from, unguarded(visit)) })
}

// Logs implements [storage.Store].
func (s *Store) Logs() (extents []storage.Extent, err error) {
	err = s.view(func(now snapshot) (err error) {
		if extents, err = now.logs(); err == nil {
			s.reset.Store(false)
		}
		return err
	})
	return extents, err
}

// Get implements [storage.Store].
func (s *Store) Get(name string) (data []byte, err error) {
	err = s.view(func(now snapshot) (err error) {
		data, err = now.get(name)
		return err
	})
	return data, err
}

// Size implements [storage.Store]. It counts the database's pages in use and
// the entries that wait in the journal, and never blocks.
func (s *Store) Size() int64 {
	if db := s.db.Load(); db != nil {
		return db.size()
	}
	return 0
}

// Close implements [storage.Store]. It leaves everything in the database file
// if it can; otherwise the journal keeps it for the next Open.
func (s *Store) Close() error {
	defer s.shrinker.running.Wait()
	s.writing.Lock()
	defer s.writing.Unlock()
	s.life.Lock()
	defer s.life.Unlock()
	if s.closed {
		return nil
	}
	s.closed = true
	s.shrinker.discard()
	if db := s.db.Load(); db != nil && !s.readOnly && !db.overlay.Load().empty() {
		if err := s.foldLast(db); err != nil {
			s.logger.Warn("the latest commits stay in the journal", "err", err)
		}
	}
	return s.describe(s.release())
}

func (s *Store) foldLast(db *database) error {
	if s.inDoubt {
		if err := s.resolveDoubt(db); !errors.Is(err, errStale) {
			return err
		}
		if err := s.replaceHandle(db); err != nil {
			return err
		}
	}
	return s.fold(s.db.Load(), noChange)
}

func (s *Store) release() (err error) {
	if db := s.db.Swap(nil); db != nil {
		err = db.close()
	}
	if s.journal.file != nil {
		err = errors.Join(err, s.journal.file.Close())
	}
	if s.unlock != nil {
		err = errors.Join(err, s.unlock())
	}
	return err
}

func (s *Store) view(work func(snapshot) error) error {
	return s.use(func(db *database) error { return db.view(work) })
}

// use runs work on the database, and replaces the database if work finds it damaged.
func (s *Store) use(work func(*database) error) error {
	db, err := s.share(work)
	for tries := 0; tries < 2 && isStale(err); tries++ { // a lost mapping, and then a doubt
		if err = s.reopen(db); err == nil {
			db, err = s.share(work)
		}
	}
	if db == nil || isDamage(err) && !s.readOnly {
		err = s.replace(db, err)
	}
	return s.describe(err)
}

func (s *Store) share(work func(*database) error) (*database, error) {
	s.life.RLock()
	defer s.life.RUnlock()
	db := s.db.Load()
	if db == nil {
		return nil, nil
	}
	return db, work(db)
}

// replace starts again in place of broken, unless another caller already has.
func (s *Store) replace(broken *database, damage error) error {
	s.life.Lock()
	defer s.life.Unlock()
	if s.closed {
		return storage.ErrClosed
	}
	if s.db.Load() == broken {
		s.reset.Store(true)
		if damage != nil {
			s.damage = damage
		}
		if err := s.startAgain(); err != nil {
			return err
		}
	}
	return storage.ErrReset
}

// describe names the directory, except in the errors that callers compare.
func (s *Store) describe(err error) error {
	if err == nil || errors.Is(err, storage.ErrClosed) || errors.Is(err, storage.ErrReset) {
		return err
	}
	return fmt.Errorf("data directory %q: %w", s.dir, err)
}
