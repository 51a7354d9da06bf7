package actors

import (
	"fmt"
	"sync"
	"time"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/history"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/storage"
)

// maxReads bounds the peers' Wants that wait for the store. A peer asks again.
const maxReads = 256

// disk does the actor's waiting for the store, on two goroutines: one writes,
// and one answers peers that catch up.
type disk struct {
	peer    *Peer
	history *history.History
	jobs    chan *job
	reads   chan protocol.Read
	// committing makes jobs and saved cursors take turns, as the Store requires.
	committing sync.Mutex
}

// job is a commit or one step of the scrub.
type job struct {
	commit *protocol.Commit
	scrub  []protocol.Extent

	done     chan struct{}
	findings protocol.Findings
	err      error
}

func (j *job) ended() bool {
	select {
	case <-j.done:
		return true
	default:
		return false
	}
}

func newDisk(p *Peer, h *history.History) *disk {
	return &disk{peer: p, history: h, jobs: make(chan *job, 1), reads: make(chan protocol.Read, maxReads)}
}

// begin hands over a job. The one before must have ended.
func (d *disk) begin(j *job) *job {
	j.done = make(chan struct{})
	d.jobs <- j
	return j
}

func (d *disk) write() {
	for j := range d.jobs {
		d.committing.Lock()
		start := time.Now()
		if j.commit != nil {
			j.err = d.history.Write(j.commit, start)
		} else {
			j.findings, j.err = d.history.Scrub(j.scrub)
		}
		took := time.Since(start)
		d.committing.Unlock()
		close(j.done)
		d.peer.mailbox.post(&gen.Committed{})
		if observe := d.peer.cfg.Observer.Commit; observe != nil && j.commit != nil && j.err == nil {
			observe(took)
		}
	}
}

func (d *disk) offerRead(read protocol.Read) {
	select {
	case d.reads <- read:
	default:
	}
}

func (d *disk) answer() {
	for {
		select {
		case <-d.peer.done:
			return
		case read := <-d.reads:
			m, holes, err := d.history.Answer(read)
			if err != nil {
				d.peer.log.Debug("cannot serve a member from the store", "to", read.To, "error", err)
				continue
			}
			f := &gen.Frame{Msg: m}
			d.peer.send(read.To, f, encode(f))
			for _, h := range holes {
				d.peer.feed.Missing(h)
			}
		}
	}
}

const cursorPrefix = "cursor/"

// loadCursor returns a named subscription's cursor, or "" if it has none.
func (p *Peer) loadCursor(name string) (Cursor, error) {
	sealed, err := p.cfg.Store.Get(cursorPrefix + name)
	if err != nil || sealed == nil {
		return "", err
	}
	text, err := storage.Unseal(sealed)
	if err != nil {
		p.log.Warn("a subscription's cursor is damaged, so it begins anew", "subscription", name)
		return "", nil
	}
	return Cursor(text), nil
}

// saveCursor stores a named subscription's cursor durably. An empty one removes it.
func (p *Peer) saveCursor(name string, c Cursor) error {
	value := storage.Value{Name: cursorPrefix + name}
	if c != "" {
		value.Data = storage.Seal([]byte(c))
	}
	p.disk.committing.Lock()
	defer p.disk.committing.Unlock()
	if err := p.cfg.Store.Commit(storage.Batch{Values: []storage.Value{value}}); err != nil {
		return fmt.Errorf("save the cursor of %q: %w", name, err)
	}
	return nil
}
