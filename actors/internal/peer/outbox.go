package peer

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

const (
	// packSize is the size at which a pack is full: a record is the unit of a
	// read, a checksum and a repair.
	packSize = 127 << 10
	// messageOverhead is the most that a pack adds to a message's topic and payload.
	messageOverhead = 5
	// maxTurns bounds how often the actor gives way to callers before a commit.
	maxTurns = 8

	// A broadcast waits for a member that cannot broadcast until that has lasted
	// readyWait, and at least minReadyWait: long enough for a start or a reconnection.
	readyWait    = 3 * time.Second
	minReadyWait = 500 * time.Millisecond
)

// Pack is a run of accepted messages on its way to becoming one record.
type Pack struct {
	messages         record.Pack
	causal           bool
	accepted, sealed time.Time
	// buffer is the pooled memory under messages, if it is pooled.
	buffer *[]byte

	// record is set while the protocol has the pack, and written once it is durable.
	record  *record.Record
	written bool

	// first and err are set before done is closed.
	done  chan struct{}
	first record.Position
	err   error
}

// Done returns a channel that is closed once the pack's fate is decided.
func (k *Pack) Done() <-chan struct{} { return k.done }

// Outcome returns the position of the first message. It may be called once Done is closed.
func (k *Pack) Outcome() (record.Position, error) { return k.first, k.err }

func (k *Pack) fail(cause error) {
	k.record, k.messages, k.err = nil, record.Pack{}, fmt.Errorf("%w: %w", ErrOutcomeUnknown, cause)
	close(k.done)
}

// outbox is where callers leave broadcasts for the actor. It admits only what
// fits in the window, and is itself part of the window.
type outbox struct {
	mailbox *mailbox
	maxPack int
	buffers sync.Pool

	mu     sync.Mutex
	packs  []*Pack
	staged protocol.Load
	room   protocol.Load
	// obstacle is why the member cannot broadcast, since when.
	obstacle error
	since    time.Time
	// stall is set while the member hangs, and callers are then refused at once.
	stall  error
	closed bool
	// wakeDue is set, under the lock, until unlock.
	wakeDue bool
	// changed is closed when waiting callers should look again. It is nil if none waits.
	changed chan struct{}
}

func newOutbox() *outbox {
	o := &outbox{obstacle: errStarting, since: time.Now()}
	o.buffers.New = func() any { return new(make([]byte, 0, packSize)) }
	return o
}

// unlock wakes the actor, if the holder of the lock has left it a first pack.
func (o *outbox) unlock() {
	wake := o.wakeDue
	o.wakeDue = false
	if o.mu.Unlock(); wake {
		o.mailbox.post(&gen.Broadcast{})
	}
}

// admit adds a message once there is room. The caller holds the lock.
func (o *outbox) admit(ctx context.Context, topic string, payload []byte, f *record.Fingerprint, causal bool) (k *Pack, index uint64, err error) {
	var began time.Time
	for o.closed || o.stall != nil || o.staged.Reaches(o.room) {
		if began.IsZero() {
			began = time.Now()
		}
		if err := o.wait(ctx, began); err != nil {
			return nil, 0, err
		}
	}
	size := len(topic) + len(payload) + messageOverhead
	if len(o.packs) == 0 {
		o.wakeDue = true
	} else {
		k = o.packs[len(o.packs)-1]
	}
	if k == nil || k.causal != causal || k.messages.Count() >= o.maxPack || k.messages.Size()+size > packSize {
		// Callers that alternate orders make many small packs, which get no whole buffer each.
		pooled := size <= packSize && (k == nil || k.messages.Size() > packSize/2)
		k = &Pack{causal: causal, accepted: time.Now(), done: make(chan struct{})}
		if o.staged.Records++; pooled {
			k.buffer, _ = o.buffers.Get().(*[]byte)
			k.messages = record.NewPack(*k.buffer)
		}
		o.packs = append(o.packs, k)
	}
	before := k.messages.Size()
	if k.messages.Add(topic, payload); f != nil && f.Sum != [len(f.Sum)]byte{} {
		k.messages.Key(*f)
	}
	o.staged.Messages++
	o.staged.Bytes += uint64(k.messages.Size() - before)
	return k, uint64(k.messages.Count() - 1), nil
}

// wait releases the lock until something changes, or says why not to go on waiting.
func (o *outbox) wait(ctx context.Context, began time.Time) error {
	if o.closed {
		return ErrClosed
	}
	if o.stall != nil {
		return o.stall
	}
	var giveUp <-chan time.Time
	obstacle := o.obstacle
	if obstacle != nil {
		left := patienceLeft(o.since, began)
		if left <= 0 {
			return obstacle
		}
		giveUp = time.After(left)
	}
	changed := o.watch()
	o.unlock()
	defer o.mu.Lock()
	select {
	case <-changed:
	case <-giveUp:
	case <-ctx.Done():
		if obstacle != nil {
			return fmt.Errorf("%w: %w", obstacle, context.Cause(ctx))
		}
		return fmt.Errorf("the window stayed full: %w", context.Cause(ctx))
	}
	return nil
}

// patienceLeft returns how much longer a caller waits for an obstacle to go.
func patienceLeft(obstacleSince, callerSince time.Time) time.Duration {
	return max(time.Until(obstacleSince.Add(readyWait)), time.Until(callerSince.Add(minReadyWait)))
}

func (o *outbox) setStall(stall error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.stall = stall
	o.wakeCallers()
}

func (o *outbox) watch() <-chan struct{} {
	if o.changed == nil {
		o.changed = make(chan struct{})
	}
	return o.changed
}

func (o *outbox) wakeCallers() {
	if o.changed != nil {
		close(o.changed)
		o.changed = nil
	}
}

// setRoom tells the outbox what is left of the window, or why the member cannot broadcast.
func (o *outbox) setRoom(room protocol.Load, obstacle error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.room, o.staged = room, protocol.Load{Records: uint64(len(o.packs))}
	for _, k := range o.packs {
		o.staged.Messages += uint64(k.messages.Count())
		o.staged.Bytes += uint64(k.messages.Size())
	}
	changed := obstacle != o.obstacle                              //nolint:errorlint // identity is the question
	if changed && (o.obstacle == nil || obstacle == errLearning) { //nolint:errorlint // likewise
		o.since = time.Now()
	}
	if o.obstacle = obstacle; changed || !o.staged.Reaches(room) {
		o.wakeCallers()
	}
}

// isAmple reports whether the outbox has enough to be worth a commit of its own.
func (o *outbox) isAmple() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.staged.Bytes >= packSize/2 || o.staged.Reaches(o.room)
}

// gather gives way to callers that are ready to run, such as those that were just
// released and come straight back. One commit for all costs far less than one for
// the first and another for the rest. It waits for nothing, and stops once a turn
// brings no message.
func (o *outbox) gather() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for range maxTurns {
		before := o.staged
		if len(o.packs) == 0 || before.Bytes >= packSize {
			return
		}
		o.mu.Unlock()
		runtime.Gosched()
		if o.mu.Lock(); o.staged == before {
			return
		}
	}
}

// take offers the packs in order, until accept refuses one. They go on counting
// as staged until the next setRoom.
func (o *outbox) take(accept func(*Pack) bool) {
	o.mu.Lock()
	packs := o.packs
	o.packs = nil
	o.mu.Unlock()
	// Deferred, so that no pack is lost if accept panics.
	defer func() { o.putBack(packs) }()
	for len(packs) > 0 && accept(packs[0]) {
		if k := packs[0]; k.buffer != nil {
			o.buffers.Put(k.buffer)
			k.buffer = nil
		}
		packs[0].messages, packs = record.Pack{}, packs[1:]
	}
}

// putBack returns packs to the front.
func (o *outbox) putBack(packs []*Pack) {
	if len(packs) > 0 {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.packs = slices.Concat(packs, o.packs)
	}
}

func (o *outbox) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closed = true
	o.wakeCallers()
}
