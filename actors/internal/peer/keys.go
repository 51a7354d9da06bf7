package peer

import (
	"sync"

	"github.com/urbcast/urbcast/internal/dedupe"
	"github.com/urbcast/urbcast/internal/record"
)

// keys is the member's index of keyed messages. It rests until the first one is delivered.
type keys struct {
	index   *dedupe.Index
	inUse   chan struct{}
	noticed sync.Once
}

func (k *keys) notice(delivered []*record.Record) {
	for _, r := range delivered {
		if r.HasKeys() {
			k.noticed.Do(func() { close(k.inUse) })
		}
	}
}

// Keys returns the index of keyed messages.
func (f *Feed) Keys() *dedupe.Index { return f.keys.index }

// followKeys keeps the index up to date, so that it sees a key before retention
// takes it, and a new subscriber need not wait for it.
func (f *Feed) followKeys(done <-chan struct{}) {
	for wake := (<-chan struct{})(f.keys.inUse); ; {
		select {
		case <-wake:
		case <-done:
			return
		}
		edition := f.Latest()
		for more := true; more && !isClosed(done); {
			more, _ = f.keys.index.Scan(edition.View, f) // a subscriber that needs the record meets the error too
		}
		wake = edition.Outdated
	}
}
