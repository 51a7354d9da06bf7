package kv

import (
	"context"
	"iter"
	"strings"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/kvwire"
	"github.com/urbcast/urbcast/internal/table"
)

// maxUnread bounds, in bytes, the changes that wait for one watcher. Each counts as changeOverhead more.
const maxUnread, changeOverhead = 4 << 20, 64

// Change is an event of a watch: a key is set or Deleted, or the watch is Synced.
type Change struct {
	// The value is shared, and must not be changed.
	Entry
	Deleted bool
	// Synced says that the changes so far add up to the map. The other fields are
	// then empty. It follows the first entries, and each time that the watch has caught up anew.
	Synced bool
}

// watcher is a watch's queue. It is under the replica's lock.
type watcher struct {
	prefix string
	unread []table.Change
	bytes  int
	// lost says that changes are missing from unread.
	lost bool
	wake chan struct{}
}

func (w *watcher) tell(c table.Change) {
	if w.lost || !strings.HasPrefix(c.Key, w.prefix) {
		return
	}
	w.unread = append(w.unread, c)
	if w.bytes += len(c.Key) + len(c.Value) + changeOverhead; w.bytes > maxUnread {
		w.lose()
	}
	signal(w.wake)
}

func (w *watcher) lose() {
	w.unread, w.bytes, w.lost = nil, 0, true
	signal(w.wake)
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Watch gives the entries whose keys begin with a prefix, then Synced, and then
// each change. Applied in order to an empty map, they keep that a copy of this one.
// A watcher that falls behind holds nothing up: it is given the difference instead.
//
// It needs a quorum to begin. It ends with an error, when the context ends or the map is closed.
func (m *Map) Watch(ctx context.Context, prefix string) iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		w := &watch{Map: m, yield: yield, watcher: &watcher{prefix: prefix, lost: true, wake: make(chan struct{}, 1)}}
		m.replica.mu.Lock()
		m.replica.watchers[w.watcher] = struct{}{}
		m.replica.mu.Unlock()
		defer func() {
			m.replica.mu.Lock()
			defer m.replica.mu.Unlock()
			delete(m.replica.watchers, w.watcher)
		}()
		err := m.peer.Sync(ctx)
		for err == nil && !w.ended {
			err = w.step(ctx)
		}
		if !w.ended {
			yield(Change{}, err)
		}
	}
}

// watch is the reading side of a watcher.
type watch struct {
	*Map
	watcher *watcher
	mirror  kvwire.Mirror
	yield   func(Change, error) bool
	ended   bool
}

func (w *watch) emit(c Change) { w.ended = w.ended || !w.yield(c, nil) }

func (w *watch) step(ctx context.Context) error {
	w.replica.mu.Lock()
	changes, lost := w.watcher.unread, w.watcher.lost
	w.watcher.unread, w.watcher.bytes = nil, 0
	w.replica.mu.Unlock()
	if lost {
		return w.resync(ctx)
	}
	for _, c := range changes {
		if c.Deleted {
			w.mirror.Delete(c.Key)
		} else {
			w.mirror.Put(c.Key, c.Value)
		}
		w.emit(Change{Entry: Entry{c.Key, c.Value}, Deleted: c.Deleted})
	}
	if w.ended {
		return nil
	}
	select {
	case <-w.watcher.wake:
		return nil
	case <-w.consumer.Done():
		return actors.ErrClosed
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (w *watch) resync(ctx context.Context) error {
	var entries []Entry
	err := w.consumer.View(ctx, func() {
		w.replica.mu.Lock()
		defer w.replica.mu.Unlock()
		entries, w.watcher.lost = list(w.replica.table, Query{Prefix: w.watcher.prefix}), false
	})
	if err != nil {
		return err
	}
	w.mirror.Begin()
	for _, e := range entries {
		if !w.ended && w.mirror.Put(e.Key, e.Value) {
			w.emit(Change{Entry: e})
		}
	}
	for _, key := range w.mirror.End() {
		w.emit(Change{Entry: Entry{Key: key}, Deleted: true})
	}
	w.emit(Change{Synced: true})
	return nil
}
