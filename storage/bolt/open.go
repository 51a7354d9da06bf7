package bolt

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
)

// Options says whose directory is being opened.
type Options struct {
	// Cluster and Member, of at most 1024 bytes each, are recorded in a new
	// directory. Open refuses a directory that records others.
	Cluster, Member string

	// Logger hears of damage and what was done about it. Nil is silent.
	Logger *slog.Logger
}

// Open opens the store in dir, creating the directory if need be, and locks it
// until Close.
//
// Damage is no error: Open logs it and repairs it, if it must by setting the
// database file aside and starting empty. It fails, without waiting and without
// changing what is stored, if the directory is locked, unwritable, on a full
// disk, in a newer format, or another member's or cluster's.
func Open(dir string, opts Options) (*Store, error) {
	s := &Store{
		dir:    directory(dir),
		owner:  owner{format: shortFormat, cluster: opts.Cluster, member: opts.Member},
		logger: cmp.Or(opts.Logger, slog.New(slog.DiscardHandler)).With("dir", dir),
	}
	err := s.open()
	if isFull(err) && s.unlock != nil && s.dropReserve() {
		_ = s.release()
		s.journal, s.unlock = journal{}, nil
		err = s.open()
	}
	if err != nil {
		_ = s.release()
		return nil, s.describe(err)
	}
	return s, nil
}

func (s *Store) open() (err error) {
	if max(len(s.owner.cluster), len(s.owner.member)) > maxOwnerName {
		return fmt.Errorf("the cluster's or member's name is longer than %d bytes", maxOwnerName)
	}
	if err := s.dir.create(); err != nil {
		return err
	}
	if s.unlock, err = s.dir.lock(false); err != nil {
		return err
	}
	found, err := s.dir.survey(&s.owner)
	if err != nil {
		return err
	}
	if found.journalSize() == longJournal {
		s.owner.format = longFormat
	}
	if err := s.dir.checkWritable(); err != nil {
		return err
	}
	if err := s.dir.makePrivate(); err != nil {
		s.logger.Warn("cannot make the data directory private", "err", err)
	}
	if found.broken == nil {
		if found.broken = s.resume(found); found.broken != nil && !isDamage(found.broken) {
			return found.broken
		}
	}
	if err := s.openJournal(len(found.journal) == found.journalSize(), found.journalSize()); err != nil {
		return err
	}
	switch {
	case found.unused:
		err = s.startEmpty()
	case found.broken != nil:
		s.damage = found.broken
		err = s.startAgain()
	}
	if err != nil || found.owner != nil {
		return err
	}
	// Last, so that a first start that is cut short does not look like a lost database.
	return s.dir.writeOwner(s.owner)
}

// resume opens a sound database and folds the journal into it. The commit also
// overwrites a bad meta page, format marker or generation.
func (s *Store) resume(found *survey) error {
	if err := s.dir.settle(); err != nil { // the last process may have ended in doubt
		return err
	}
	db, err := openDatabase(s.dir.path(databaseFile), false)
	if err != nil {
		return err
	}
	s.db.Store(db)
	torn, err := found.replayOnto(db)
	if err != nil {
		return err
	}
	for _, flaw := range found.flaws {
		s.logger.Warn("repairing damage to the store", "cause", flaw)
	}
	if torn {
		s.logger.Warn("dropping the journal's last commit, which is incomplete or damaged")
	}
	return s.fold(db, func(b bucket) error { return b.setOwner(s.owner) })
}

func (s *Store) openJournal(exists bool, size int) (err error) {
	if !exists {
		if err := s.dir.write(journalFile, func(file *os.File) error { return writeZeros(file, 0, size) }); err != nil {
			return err
		}
	}
	s.journal.size = size
	s.journal.file, err = os.OpenFile(s.dir.path(journalFile), os.O_WRONLY, 0)
	return err
}

// startAgain replaces a database that has s.damage. If it fails, as on a full
// disk, it can be repeated.
func (s *Store) startAgain() error {
	if db := s.db.Swap(nil); db != nil {
		_ = db.close()
	}
	if s.damage != nil {
		kept, err := s.dir.setAside()
		if err != nil {
			return fmt.Errorf("set the damaged %s aside: %w", databaseFile, err)
		}
		logger := s.logger.With("cause", s.damage)
		if kept {
			logger = logger.With("set_aside", s.dir.path(newestAside))
		}
		logger.Error("the database is damaged; starting again empty")
		s.damage = nil
	}
	return s.startEmpty()
}

func (s *Store) startEmpty() error {
	err := s.dir.install(databaseFile, func(path string) error {
		db, err := openDatabase(path, false)
		if err != nil {
			return err
		}
		return errors.Join(db.initialize(s.owner), db.close())
	})
	if err != nil {
		return err
	}
	db, err := openDatabase(s.dir.path(databaseFile), false)
	if err != nil {
		return err
	}
	// A second commit, so that either meta page alone leads to a whole store.
	if err := s.fold(db, noChange); err != nil {
		return errors.Join(err, db.close())
	}
	s.db.Store(db)
	return nil
}
