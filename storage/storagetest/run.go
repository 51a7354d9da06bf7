package storagetest

import (
	"errors"
	"fmt"
	"testing"

	"github.com/urbcast/urbcast/storage"
)

// Run checks a store that need not outlive Close. create returns a new, empty one.
func Run[S storage.Store](t *testing.T, create func() S) {
	t.Helper()
	run(t, contract(), func(string) (storage.Store, error) { return create(), nil })
}

// RunDurable checks all that Run does, and that commits survive a restart. open
// returns the store that lives in dir, which is empty the first time.
//
// To stand for a crash, one check opens a copy of dir that it took while the
// store was open. It is skipped for a store that keeps no files in dir.
func RunDurable[S storage.Store](t *testing.T, open func(dir string) (S, error)) {
	t.Helper()
	run(t, append(contract(), durability()...), func(dir string) (storage.Store, error) { return open(dir) })
}

type opener func(dir string) (storage.Store, error)

// check tests one clause of the contract on an empty store.
type check struct {
	name string
	run  func(*subject) error
}

var errSkipped = errors.New("the check does not apply")

func run(t *testing.T, checks []check, open opener) {
	for _, c := range checks {
		t.Run(c.name, func(t *testing.T) {
			if err := c.try(open, t.TempDir); errors.Is(err, errSkipped) {
				t.Skip(err)
			} else if err != nil {
				t.Error(err)
			}
		})
	}
}

func (c check) try(open opener, newDir func() string) error {
	s := &subject{open: open, newDir: newDir, model: newModel()}
	if err := s.openIn(newDir()); err != nil {
		return err
	}
	defer func() { _ = s.Close() }()
	return c.run(s)
}

// subject is the store under test, with a model of what it should hold.
type subject struct {
	storage.Store
	model  model
	open   opener
	dir    string
	newDir func() string
}

func (s *subject) openIn(dir string) error {
	store, err := s.open(dir)
	if err != nil {
		return fmt.Errorf("open: %w", err)
	}
	s.Store, s.dir = store, dir
	return nil
}

// restartIn closes the store, and expects the same contents in dir.
func (s *subject) restartIn(dir string) error {
	if err := s.Close(); err != nil {
		return fmt.Errorf("close: %w", err)
	}
	if err := s.openIn(dir); err != nil {
		return err
	}
	if err := s.model.compare(s); err != nil {
		return fmt.Errorf("after a restart: %w", err)
	}
	return nil
}

// commit compares the store with the model after each batch.
func (s *subject) commit(batches ...storage.Batch) error {
	for i, batch := range batches {
		s.model.apply(batch)
		err := s.Commit(batch)
		if err == nil {
			err = s.model.compare(s)
		}
		if err != nil {
			return fmt.Errorf("commit %d of %d: %w", i+1, len(batches), err)
		}
	}
	return nil
}
