package bolt

import (
	"runtime/debug"
	"sync"

	"go.etcd.io/bbolt"
)

// callerPanic carries a panic of the caller's own code through guard.
type callerPanic struct{ value any }

func guard(work func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch r := recover().(type) {
		case nil:
		case callerPanic:
			panic(r.value)
		default:
			err = damaged("bbolt failed: %v", r)
		}
	}()
	return work()
}

// unguarded keeps a bug in visit from passing for damage. A memory fault is
// damage even there: visit reads the mapped file.
func unguarded(visit func(uint64, []byte) bool) func(uint64, []byte) bool {
	return func(key uint64, value []byte) bool {
		defer func() {
			switch r := recover().(type) {
			case nil:
			case interface{ Addr() uintptr }:
				panic(r)
			default:
				panic(callerPanic{r})
			}
		}()
		return visit(key, value)
	}
}

// transact runs work in a transaction, which it rolls back unless work commits.
func (d *database) transact(writable bool, work func(*bbolt.Tx) error) error {
	return guard(func() error {
		tx, err := d.gate.begin(d.bolt, writable)
		if err != nil {
			return err
		}
		defer d.gate.end(tx)
		return work(tx)
	})
}

// gate begins and ends transactions. A panic in either leaves bbolt's locks
// held, and the gate keeps others from waiting on them for ever.
type gate struct {
	turn   sync.Mutex
	wedged chan struct{} // closed by such a panic
	once   sync.Once
}

func (g *gate) isWedged() bool {
	select {
	case <-g.wedged:
		return true
	default:
		return false
	}
}

// watch makes a call that must not overlap a panic in Begin, or may panic itself.
func (g *gate) watch(call func()) {
	if g.isWedged() {
		return
	}
	returned := false
	defer func() {
		if !returned {
			g.once.Do(func() { close(g.wedged) })
		}
	}()
	call()
	returned = true
}

func (g *gate) begin(db *bbolt.DB, writable bool) (tx *bbolt.Tx, err error) {
	g.turn.Lock()
	defer g.turn.Unlock()
	g.watch(func() { tx, err = db.Begin(writable) })
	if tx == nil && err == nil {
		err = damaged("bbolt failed while it held its locks")
	}
	return tx, err
}

// end never waits for its turn. While a commit remaps the file, a Begin keeps
// the turn until every open transaction has ended.
func (g *gate) end(tx *bbolt.Tx) {
	rollback := func() { _ = tx.Rollback() }
	switch {
	case tx.Writable(): // it takes no lock that Begin holds
		g.watch(rollback)
	case g.turn.TryLock():
		defer g.turn.Unlock()
		g.watch(rollback)
	default:
		ended := make(chan struct{})
		go func() {
			defer close(ended)
			rollback()
		}()
		select {
		case <-ended:
		case <-g.wedged:
		}
	}
}
