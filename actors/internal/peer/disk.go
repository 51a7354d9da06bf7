package peer

import (
	"log/slog"
	"sync"
	"time"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/history"
	"github.com/urbcast/urbcast/internal/protocol"
)

// maxReads bounds the reads for peers that wait for the store. The protocol asks again.
const maxReads = 256

// disk does the actor's waiting for the store, on two goroutines: one writes,
// and one answers peers that catch up.
type disk struct {
	log      *slog.Logger
	mailbox  *mailbox
	watchdog *watchdog
	observe  func(took time.Duration)

	history *history.History
	jobs    chan *job
	reads   chan protocol.Read
	// committing makes jobs and saved cursors take turns, as the Store requires.
	committing sync.Mutex
}

// job is a commit, a load or one step of the scrub.
type job struct {
	commit *protocol.Commit
	load   *protocol.Config
	scrub  protocol.Survey

	done     chan struct{}
	stored   protocol.Stored
	findings protocol.Findings
	err      error
}

// begin hands over a job. The one before must have ended.
func (d *disk) begin(j *job) *job {
	j.done = make(chan struct{})
	d.jobs <- j
	return j
}

func (d *disk) write() {
	for j := range d.jobs {
		took := d.run(j)
		observed := d.observe != nil && j.commit != nil && j.err == nil
		close(j.done)
		d.mailbox.post(&gen.Committed{})
		if observed {
			// The watchdog logs a panic.
			_ = d.watchdog.guard("Observer.Commit", func(*watched) error { d.observe(took); return nil })
		}
	}
}

func (d *disk) run(j *job) (took time.Duration) {
	d.committing.Lock()
	defer d.committing.Unlock()
	start := time.Now()
	switch {
	case j.commit != nil:
		j.err = d.history.Write(j.commit)
	case j.load != nil:
		j.stored, j.err = d.history.Load(*j.load)
	default:
		j.findings, j.err = d.history.Scrub(j.scrub)
	}
	return time.Since(start)
}

func (d *disk) offerRead(read protocol.Read) {
	select {
	case d.reads <- read:
	default:
	}
}

// answer is the outcome of a read, on its way to the actor.
type answer struct {
	protocol.Answer
	read  protocol.Read
	taken chan struct{}
}

// answer reads for the peers, and keeps no more than one outcome waiting.
func (d *disk) answer(done <-chan struct{}) {
	for {
		select {
		case <-done:
			return
		case read := <-d.reads:
			found, err := d.history.Answer(read)
			if err != nil {
				d.log.Debug("cannot serve a member from the store", "to", read.To, "error", err)
				continue
			}
			a := &answer{found, read, make(chan struct{})}
			d.mailbox.waiting.Add(1)
			d.mailbox.send(a)
			select {
			case <-a.taken:
			case <-done:
			}
		}
	}
}
