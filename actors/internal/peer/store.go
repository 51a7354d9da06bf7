package peer

import (
	"cmp"
	"context"
	"log/slog"
	"sync/atomic"

	"github.com/urbcast/urbcast/storage"
)

// guardedStore is the only way to the Store. Every call is under the watchdog.
type guardedStore struct {
	store    storage.Store
	watchdog *watchdog
	// size is as of the last Commit or Logs, so that Size never waits.
	size atomic.Int64
}

var _ storage.Store = (*guardedStore)(nil)

func (s *guardedStore) Commit(batch storage.Batch) error {
	err := s.watchdog.guard("Store.Commit", func(*watched) error { return s.store.Commit(batch) })
	return cmp.Or(err, s.measure())
}

func (s *guardedStore) Scan(log storage.Log, from uint64, visit func(key uint64, value []byte) bool) error {
	return s.watchdog.guard("Store.Scan", func(call *watched) error {
		return s.store.Scan(log, from, func(key uint64, value []byte) bool {
			call.progress()
			return visit(key, value)
		})
	})
}

func (s *guardedStore) Logs() (logs []storage.Extent, err error) {
	err = s.watchdog.guard("Store.Logs", func(*watched) (err error) {
		logs, err = s.store.Logs()
		return err
	})
	return logs, cmp.Or(err, s.measure())
}

func (s *guardedStore) Get(name string) (value []byte, err error) {
	err = s.watchdog.guard("Store.Get", func(*watched) (err error) {
		value, err = s.store.Get(name)
		return err
	})
	return value, err
}

func (s *guardedStore) Size() int64 { return s.size.Load() }

func (s *guardedStore) measure() error {
	return s.watchdog.guard("Store.Size", func(*watched) error {
		s.size.Store(s.store.Size())
		return nil
	})
}

func (s *guardedStore) Close() error {
	if s.store == nil {
		return nil
	}
	return s.watchdog.guard("Store.Close", func(*watched) error { return s.store.Close() })
}

// CloseStore closes a store that no peer has taken, and gives up if that hangs.
func CloseStore(store storage.Store) error {
	w := &watchdog{log: slog.New(slog.DiscardHandler), calls: map[*watched]struct{}{}}
	ctx, cancel := context.WithTimeoutCause(context.Background(), stallLimit, hungCall{"Store.Close", stallLimit})
	defer cancel()
	return newHealth().attempt(ctx, (&guardedStore{store: store, watchdog: w}).Close)
}
