package peer

import (
	"sync"
	"sync/atomic"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/dedupe"
	"github.com/urbcast/urbcast/internal/history"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// Feed is what the actor shares with subscribers. They pull from it, so a slow
// one costs the actor nothing: it just reads from the store instead.
type Feed struct {
	history *history.History
	mailbox *mailbox
	keys    keys

	latest atomic.Pointer[Edition]
	// awaited is the milestone that subscribers wait for, if any do.
	awaited atomic.Pointer[Milestone]

	mu sync.RWMutex
	// recent has what was delivered last, and borrowed what peers have lent.
	recent, borrowed cursor.Cache
	// ownEpochs has the epochs that were opened since Start.
	ownEpochs map[record.Stream]bool
	lastOwn   record.Stream // only the actor uses it
}

// Edition is a view, with a channel that is closed when there is a later one.
type Edition struct {
	View     *protocol.View
	Outdated chan struct{}
}

func newFeed(h *history.History, m *mailbox) *Feed {
	return &Feed{
		history: h, mailbox: m, ownEpochs: map[record.Stream]bool{},
		keys: keys{index: dedupe.NewIndex(dedupe.Remembered), inUse: make(chan struct{})},
	}
}

// Latest returns what may be read now.
func (f *Feed) Latest() *Edition { return f.latest.Load() }

func (f *Feed) publish(v *protocol.View, delivered, borrowed []*record.Record) {
	f.remember(v, delivered, borrowed)
	if len(delivered) > 0 {
		f.keys.notice(delivered)
	}
	if old := f.latest.Swap(&Edition{v, make(chan struct{})}); old != nil {
		close(old.Outdated)
	}
}

func (f *Feed) remember(v *protocol.View, delivered, borrowed []*record.Record) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.recent.Add(v, delivered)
	f.borrowed.Add(v, borrowed)
}

// Read implements cursor.Source.
func (f *Feed) Read(s record.Stream, seq uint64) (*record.Record, error) {
	f.mu.RLock()
	recent, borrowed := f.recent.Find(s, seq), f.borrowed.Find(s, seq)
	f.mu.RUnlock()
	return cursor.Choose(recent, borrowed, s, seq, f.history.Read)
}

// Missing implements cursor.Source.
func (f *Feed) Missing(h protocol.Hole, known bool) {
	f.mailbox.offer(&gen.Want{Origin: h.Stream.Origin, Epoch: h.Stream.Epoch, Ranges: record.Ranges{h.Range}.Proto(), Known: known})
}

func (f *Feed) noteBroadcast(r *record.Record) {
	if r.Stream == f.lastOwn {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.lastOwn, f.ownEpochs[r.Stream] = r.Stream, true
}

// BroadcastHere reports whether this member has broadcast a record since Start.
func (f *Feed) BroadcastHere(r *record.Record) bool {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.ownEpochs[r.Stream]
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
