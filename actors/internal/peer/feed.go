package peer

import (
	"sync"
	"sync/atomic"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/history"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// The latest records stay in memory for live subscribers, up to these bounds.
const (
	recentBytes   = 8 << 20
	recentRecords = 8192
)

// Feed is what the actor shares with subscribers. They pull from it, so a slow
// one costs the actor nothing: it just reads from the store instead.
type Feed struct {
	history *history.History
	mailbox *mailbox

	latest atomic.Pointer[Edition]
	// awaited is the milestone that subscribers wait for, if any do.
	awaited atomic.Pointer[Milestone]

	mu     sync.RWMutex
	recent map[record.Stream][]*record.Record
	order  []*record.Record // oldest first
	bytes  int
	// firstOwn has the first position that was broadcast since Start, by stream.
	firstOwn map[record.Stream]uint64
	lastOwn  record.Stream // only the actor uses it
}

// Edition is a view, with a channel that is closed when there is a later one.
type Edition struct {
	View     *protocol.View
	Outdated chan struct{}
}

func newFeed(h *history.History, m *mailbox) *Feed {
	return &Feed{history: h, mailbox: m, recent: map[record.Stream][]*record.Record{}, firstOwn: map[record.Stream]uint64{}}
}

// Latest returns what may be read now.
func (f *Feed) Latest() *Edition { return f.latest.Load() }

func (f *Feed) publish(v *protocol.View, delivered []*record.Record) {
	if len(delivered) > 0 {
		f.remember(delivered)
	}
	if old := f.latest.Swap(&Edition{v, make(chan struct{})}); old != nil {
		close(old.Outdated)
	}
}

func (f *Feed) remember(delivered []*record.Record) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, r := range delivered {
		// After a restart or a repair, positions can be delivered again.
		list := f.recent[r.Stream]
		f.recent[r.Stream] = append(list[:record.Search(list, r.First)], r)
		f.order, f.bytes = append(f.order, r), f.bytes+len(r.Bytes)
	}
	for f.bytes > recentBytes || len(f.order) > recentRecords {
		r := f.order[0]
		f.order[0], f.order, f.bytes = nil, f.order[1:], f.bytes-len(r.Bytes)
		if list := f.recent[r.Stream]; len(list) == 1 && list[0] == r {
			delete(f.recent, r.Stream)
		} else if len(list) > 0 && list[0] == r {
			list[0], f.recent[r.Stream] = nil, list[1:]
		}
	}
}

// Read implements cursor.Source.
func (f *Feed) Read(s record.Stream, seq uint64) (*record.Record, error) {
	var found *record.Record
	f.mu.RLock()
	if list := f.recent[s]; record.Search(list, seq) < len(list) {
		found = list[record.Search(list, seq)]
	}
	f.mu.RUnlock()
	if found != nil && found.First <= seq {
		return found, nil
	}
	stored, err := f.history.Read(s, seq)
	if err == nil && found != nil && (stored == nil || found.First < stored.First) {
		return found, nil // retention is ahead of memory
	}
	return stored, err
}

// Missing implements cursor.Source.
func (f *Feed) Missing(h protocol.Hole) {
	f.mailbox.offer(&gen.Want{Origin: h.Stream.Origin, Epoch: h.Stream.Epoch, Range: h.Proto(), Repair: true})
}

func (f *Feed) noteBroadcast(r *record.Record) {
	if r.Stream == f.lastOwn {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.lastOwn, f.firstOwn[r.Stream] = r.Stream, r.First
}

// BroadcastHere reports whether this member has broadcast a record since Start.
func (f *Feed) BroadcastHere(r *record.Record) bool {
	f.mu.RLock()
	defer f.mu.RUnlock()
	first, ok := f.firstOwn[r.Stream]
	return ok && r.First >= first
}

// Milestone is the next moment at which the member is up to date.
type Milestone struct{ view atomic.Pointer[protocol.View] }

// View returns what was delivered at that moment, or nil before it.
func (m *Milestone) View() *protocol.View { return m.view.Load() }

// NextMilestone returns nil if the member is up to date.
func (p *Peer) NextMilestone() *Milestone {
	for !p.Current() {
		p.feed.awaited.CompareAndSwap(nil, &Milestone{})
		if m := p.feed.awaited.Load(); m != nil {
			return m
		}
	}
	return nil
}

func (f *Feed) reachMilestone() {
	if f.awaited.Load() != nil {
		f.awaited.Swap(nil).view.Store(f.Latest().View)
	}
}
