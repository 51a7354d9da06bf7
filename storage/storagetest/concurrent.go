package storagetest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/urbcast/urbcast/storage"
)

const (
	readers = 3
	rounds  = 150
)

// round is a commit whose every part tells its number. It rewrites keys 0 and 1
// of two logs, and adds key n+1 to both. Some rounds delete first and some are
// large, for stores that treat those differently.
func round(n uint64) storage.Batch {
	data := binary.LittleEndian.AppendUint64(nil, n)
	batch := value("round", data)
	for _, log := range []storage.Log{logA(), logB()} {
		if n%5 == 0 {
			batch = join(batch, deletes(log, 0, 1))
		}
		for _, key := range []uint64{0, 1, n + 1} {
			batch.Puts = append(batch.Puts, storage.Put{Log: log, Key: key, Value: data})
		}
	}
	if n%16 == 0 {
		batch = join(batch, value("ballast", pattern(n, 256<<10)))
	}
	return batch
}

// observe fails if a call sees part of a round, or an earlier round than the
// call before it did.
func observe(store storage.Store, atLeast uint64) error {
	extents, err := store.Logs()
	if err != nil {
		return err
	}
	if len(extents) != 2 || extents[0].First != 0 || extents[1].First != 0 || extents[0].Last != extents[1].Last {
		return fmt.Errorf("a call of Logs saw part of a commit: %v", extents)
	}
	listed := extents[0].Last - 1

	var values [][]byte
	err = store.Scan(logB(), 0, func(_ uint64, value []byte) bool {
		values = append(values, bytes.Clone(value))
		return true
	})
	if err != nil {
		return err
	}
	scanned := uint64(len(values) - 2)
	want := binary.LittleEndian.AppendUint64(nil, scanned)
	if len(values) < 3 || !bytes.Equal(values[0], want) || !bytes.Equal(values[1], want) || !bytes.Equal(values[scanned+1], want) {
		return errors.New("a call of Scan saw part of a commit")
	}

	data, err := store.Get("round")
	if err != nil {
		return err
	}
	if len(data) != 8 {
		return fmt.Errorf("a call of Get saw part of a commit: %s", brief(data))
	}
	if seen := []uint64{atLeast, listed, scanned, binary.LittleEndian.Uint64(data)}; !slices.IsSorted(seen) {
		return fmt.Errorf("after commit %d, Logs, Scan and Get in turn saw commits %v", atLeast, seen[1:])
	}
	store.Size()
	return nil
}

// whileReading runs work once every reader has started, and returns its error
// and the one that stopped each reader.
func whileReading(s *subject, committed *atomic.Uint64, work func() error) []error {
	errs := make([]error, readers)
	var started, stopped sync.WaitGroup
	var done atomic.Bool
	started.Add(readers)
	for i := range errs {
		stopped.Go(func() {
			started.Done()
			for errs[i] == nil && !done.Load() {
				errs[i] = observe(s, committed.Load())
				runtime.Gosched()
			}
		})
	}
	started.Wait()
	err := work()
	done.Store(true)
	stopped.Wait()
	return append(errs, err)
}

func atomicity(s *subject) error {
	if err := s.commit(round(1)); err != nil {
		return err
	}
	var committed atomic.Uint64
	return errors.Join(whileReading(s, &committed, func() error {
		for n := uint64(2); n <= rounds; n++ {
			if err := s.Commit(round(n)); err != nil {
				return err
			}
			committed.Store(n)
			runtime.Gosched()
		}
		return nil
	})...)
}

func closeWhileReading(s *subject) error {
	if err := s.commit(round(1)); err != nil {
		return err
	}
	errs := whileReading(s, new(atomic.Uint64), s.Close)
	return errors.Join(slices.DeleteFunc(errs, func(err error) bool { return errors.Is(err, storage.ErrClosed) })...)
}
