package bolt

import (
	"errors"
	"fmt"

	"github.com/urbcast/urbcast/storage"
)

// Inspect opens the store of a stopped member for reading, whoever owns it. It
// sees commits that are still in the journal, and writes nothing: Commit fails,
// and damage is reported instead of repaired. No member can start on the
// directory until Close.
//
// The error wraps [storage.ErrDamaged] if any file's structure is broken, even
// where [Open] would repair it with no loss. Values are not read: their
// checksums are the caller's to verify.
func Inspect(dir string) (storage.Store, error) {
	s := &Store{dir: directory(dir), readOnly: true}
	if err := s.inspect(); err != nil {
		_ = s.release()
		return nil, s.describe(err)
	}
	return s, nil
}

func (s *Store) inspect() (err error) {
	if err := s.dir.check(); err != nil {
		return err
	}
	if s.unlock, err = s.dir.lock(true); err != nil {
		return err
	}
	found, err := s.dir.survey(nil)
	switch {
	case err != nil:
		return err
	case found.unused:
		return fmt.Errorf("it is not a data directory: it has no %s", databaseFile)
	case found.broken != nil:
		return fmt.Errorf("%s: %w", databaseFile, found.broken)
	}
	db, err := openDatabase(s.dir.path(databaseFile), true)
	if err != nil {
		return err
	}
	s.db.Store(db)
	if _, err := found.replayOnto(db); err != nil {
		return err
	}
	return errors.Join(found.flaws...)
}
