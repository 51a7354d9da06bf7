package bolt

import (
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/urbcast/urbcast/storage"
)

// patience only bounds a test that would otherwise hang.
const patience = time.Minute

func await(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			panic(t.Name() + ": never " + what) // t.Fatal would hang in Close
		}
	}
}

// openWithSmallMap returns a store that remaps its file each time that doubles.
func openWithSmallMap(t *testing.T) *Store {
	s, _ := open(t, t.TempDir())
	must(t, s.db.Load().close())
	db, err := openMapped(s.dir.path(databaseFile), false, 0)
	must(t, err)
	s.db.Store(db)
	return s
}

// blockedIn reports whether some goroutine is in a method of bbolt's DB, and waits for a lock.
func blockedIn(method, lock string) bool {
	stacks := make([]byte, 1<<20)
	for stack := range strings.SplitSeq(string(stacks[:runtime.Stack(stacks, true)]), "\n\n") {
		if strings.Contains(stack, "bbolt.(*DB)."+method+"(") && strings.Contains(stack, "[sync.RWMutex."+lock) {
			return true
		}
	}
	return false
}

func TestReaderEndsWhileAnotherWaitsForARemap(t *testing.T) {
	s := openWithSmallMap(t)
	must(t, s.Commit(appendBatch(1, 1, 100)))
	var ended atomic.Int32
	run := func(call func() error) {
		go func() {
			defer ended.Add(1)
			if err := call(); err != nil {
				t.Error(err)
			}
		}()
	}
	reading, proceed := make(chan struct{}), make(chan struct{})
	run(func() error {
		return s.Scan(logA, 0, func(uint64, []byte) bool { close(reading); <-proceed; return false })
	})
	<-reading
	run(func() error { return s.Commit(appendBatch(2, 1, 1<<20)) })
	await(t, "did the commit wait to remap", func() bool { return blockedIn("mmap", "Lock") })
	run(func() error { _, err := s.Logs(); return err })
	await(t, "did the second reader wait", func() bool { return blockedIn("beginTx", "RLock") })
	close(proceed)
	await(t, "did all three end", func() bool { return ended.Load() == 3 })
}

func TestGrowsPastItsMapUnderReaders(t *testing.T) {
	t.Parallel()
	s := openWithSmallMap(t)
	var written atomic.Bool
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() {
			for !written.Load() {
				next := uint64(0)
				err := s.Scan(logA, 0, func(key uint64, value []byte) bool {
					if _, err := storage.Unseal(value); err != nil || key != next {
						t.Errorf("entry %d in place of %d: %v", key, next, err)
					}
					next++
					return true
				})
				if err != nil {
					t.Error(err)
				}
			}
		})
	}
	go func() {
		defer written.Store(true)
		for key := range uint64(32) { // 8 MiB
			if err := s.Commit(appendBatch(key, 1, 2*maxRecord)); err != nil {
				t.Error(err)
			}
		}
	}()
	await(t, "did the commits end", written.Load)
	readers.Wait()
}
