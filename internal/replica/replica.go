package replica

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// Handler owns a service's state.
type Handler interface {
	// Next takes the place of the reader's own, so that a handler can make it wait.
	Next(at *cursor.Reader, v *protocol.View) (cursor.Step, error)
	// Handle is given every message, and says what that was to it.
	Handle(at *cursor.Reader) Outcome
	// Gap is given what no member can supply, in the history or in a state.
	Gap(at *cursor.Reader) Outcome
	// Save writes the state: the same bytes for the same state.
	Save(io.Writer) error
	// Restore replaces the state.
	Restore(io.Reader) error
}

// Outcome is what a message was to a handler.
type Outcome uint8

// The outcomes.
const (
	// Foreign: it is not a call of the service.
	Foreign Outcome = iota
	// Handled: it is a call.
	Handled
	// Missed: it is a call from a later schema, understood in part or not at all.
	Missed
	// Fatal: the state is no longer to be trusted, and the replica must stop.
	Fatal
)

// ErrFatal is returned by Step after the outcome Fatal.
var ErrFatal = errors.New("the handler has failed")

// Config describes a replica.
type Config struct {
	Self, Service string
	// Version names the schema and the handler. Only replicas of one version are compared.
	Version string
	// Retain is the member's limit on history.
	Retain int64
	// Seed makes the ids of transfers differ from those of earlier starts.
	Seed uint64
	Log  *slog.Logger
	// ChunkSize and ChunksPerBatch replace the defaults, so that a small state has many of both.
	ChunkSize, ChunksPerBatch int
}

// Member is another member of the cluster.
type Member struct {
	Name   string
	Linked bool
}

// Packet is a message for another member's replica.
type Packet struct {
	To      string
	Message *gen.Replica
}

// Replica is one member's copy of a service's state.
type Replica struct {
	cfg     Config
	handler Handler
	store   Values
	view    *protocol.View
	// now counts ticks.
	now int

	reader *cursor.Reader
	// since is a cursor after the last call, which was handled at the tick calledAt.
	since         string
	calledAt      int
	calls, missed uint64
	// reached says that it has read all that the member had when that was up to date.
	reached bool
	// gap is where it waits, if it does.
	gap *gap

	// first is the handler's state before any call.
	first *image
	disk  disk
	hold  hold
	// reload says that the state is wrong, and is to be loaded again.
	reload bool
	// refusal is why an intact stored snapshot was not restored.
	refusal error
	// upgrading says that an earlier version missed calls, which a peer may have understood.
	upgrading bool

	// digest is that of the state, or 0 after a call. size is the length of the last snapshot.
	digest, size uint64
	hashedAt     int
	// unstable says that the handler does not write the same bytes for the same state.
	unstable bool
	// differsAt is the tick since which a peer's digest has been another, or 0.
	differsAt int

	peers    []*peer
	transfer *transfer
	// taken is a peer's snapshot that has been restored, and is yet to be saved.
	taken *transfer

	packets []Packet
	stats   Stats
	text    []byte
}

// New restores the stored snapshot, if there is one. others is as for Tick.
func New(cfg Config, h Handler, store Values, v *protocol.View, others []Member) (*Replica, error) {
	cfg.ChunkSize, cfg.ChunksPerBatch = cmp.Or(cfg.ChunkSize, ChunkSize), cmp.Or(cfg.ChunksPerBatch, chunksPerBatch)
	r := &Replica{cfg: cfg, handler: h, store: store, view: v, reader: &cursor.Reader{}, now: 1}
	r.setMembers(others)
	var err error
	if r.first, err = r.capture(cfg.ChunkSize); err != nil {
		return nil, fmt.Errorf("the handler cannot save its first state: %w", err)
	}
	return r, r.load()
}

func (r *Replica) cursor() string {
	r.text = r.reader.AppendText(r.text[:0])
	return string(r.text)
}

// moveTo takes a cursor that has been checked, or that the reader wrote.
func (r *Replica) moveTo(text string) {
	var err error
	if r.reader, err = cursor.Parse(text); err != nil {
		r.reader, r.reload = &cursor.Reader{}, true
	}
}

func (r *Replica) isQuiet() bool { return r.now-r.calledAt >= quiet }

// isPaused reports whether the handler gets no calls, because its state may be about to be replaced.
func (r *Replica) isPaused() bool { return r.reload || r.upgrading || r.transfer != nil }

// hasJustMetGap reports whether the replica has stopped at a gap since the last tick.
func (r *Replica) hasJustMetGap() bool { return r.gap != nil && r.gap.triedAt == r.now }

// Step gives the handler what has been delivered, and reports whether there is more.
// After an error other than ErrFatal it may be called again.
func (r *Replica) Step(v *protocol.View) (more bool, err error) {
	if r.view = v; r.reload && r.disk.saving == nil {
		if err := r.load(); err != nil {
			return false, err
		}
		r.reload, r.taken = false, nil
	}
	if r.isPaused() || r.hasJustMetGap() {
		return false, nil
	}
	calls := r.calls
	if more, err = r.read(); r.calls != calls {
		r.since, r.calledAt, r.digest, r.differsAt, r.disk.changed = r.cursor(), r.now, 0, 0, true
	}
	if r.hasJustMetGap() {
		return more, err // the reader has gone back, and cannot tell what it has passed before it sees a view
	}
	if r.gap != nil && r.reader.HasPassed(r.gap.at) {
		r.gap = nil
	}
	if err == nil && r.reader.HasRead(v) {
		if r.gap, r.reached = nil, r.reached || v.Current; r.reached && r.refusal != nil {
			r.refusal = nil // the history had all of it
		}
	}
	r.advanceHold()
	return more, err
}

func (r *Replica) read() (more bool, err error) {
	bytes := 0
	defer func() { r.disk.passed += uint64(bytes) }()
	for count := 0; count < stepMessages && bytes < stepBytes; count++ {
		if !r.reader.NextInRecord() {
			r.text = r.reader.AppendText(r.text[:0])
			switch step, err := r.handler.Next(r.reader, r.view); {
			case err != nil:
				return false, fmt.Errorf("read the history: %w", err)
			case step == cursor.Gap && !r.meetGap(string(r.text)):
				return false, nil
			case step == cursor.Gap:
				r.calls, bytes = r.calls+1, bytes+1
				if r.handler.Gap(r.reader) == Fatal {
					r.reload = true
					return false, ErrFatal
				}
				continue
			case step != cursor.Message:
				return false, nil
			}
			bytes += len(r.reader.Record.Bytes) - int(r.reader.Record.Count())
		}
		bytes++
		switch r.handler.Handle(r.reader) {
		case Foreign:
		case Handled:
			r.calls++
		case Missed:
			r.calls, r.missed = r.calls+1, r.missed+1
		case Fatal:
			r.reload = true
			return false, ErrFatal
		}
	}
	return true, nil
}

// Shows reports whether the state has every call that was delivered in a view.
func (r *Replica) Shows(v *protocol.View) bool { return !r.isPaused() && r.reader.HasRead(v) }

// Tick is the passing of one period. others is the member list in force, less this member.
func (r *Replica) Tick(v *protocol.View, others []Member) {
	r.view = v
	r.now++
	r.setMembers(others)
	if r.disk.passed > 0 || r.disk.changed {
		r.disk.age++
	}
	if r.gap != nil {
		r.gap.age++
	}
	r.tickTransfers()
	if r.now%quiet == 0 {
		r.scrub()
	}
	r.compare()
	r.seek()
	if r.now%quiet == 2 || r.isSeeking() {
		r.reportToAll()
	}
}

// Receive takes a packet from another member.
func (r *Replica) Receive(from string, m *gen.Replica) {
	p := r.peer(from)
	if p == nil {
		return
	}
	if m.Report != nil {
		p.hear(m.Report, r.now)
		if m.Report.Ask {
			r.send(from, &gen.Replica{Report: r.report(false)})
		}
		r.seek()
	}
	if m.Want != nil {
		r.serve(p, m.Want)
	}
	if m.Chunk != nil {
		r.take(p, m.Chunk)
	}
}

func (r *Replica) send(to string, m *gen.Replica) {
	m.Service = r.cfg.Service
	r.packets = append(r.packets, Packet{to, m})
}

// Packets returns what is to be sent.
func (r *Replica) Packets() []Packet {
	packets := r.packets
	r.packets = nil
	return packets
}

// gap is a stretch of history that the replica needs, and no linked member has.
type gap struct {
	// at is its first message.
	at record.Position
	// age counts the ticks since the replica last made progress by itself, and triedAt is when it last tried.
	age, triedAt int
}
