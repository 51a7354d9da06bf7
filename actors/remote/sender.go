package remote

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"runtime"
	"sync"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apibin"
	"github.com/urbcast/urbcast/actors/internal/apijson"
)

const (
	// maxBatch is where a batch stops growing, in bytes.
	maxBatch = 4 << 20
	// A sender gives way to its callers at most maxTurns times before a request,
	// and not at all once it has ampleBatch bytes.
	maxTurns   = 4
	ampleBatch = 128 << 10
)

// ordering is the order that a request asks for. Each promises all that the one
// before it does, so a batch takes the highest that its messages need.
type ordering uint8

const (
	fifo ordering = iota
	membersOwn
	causal
)

// batch is the messages that were given while the one before was being sent.
type batch struct {
	body  []byte // those that are not yet acknowledged
	count int
	order ordering
	// hasFailed says that a request has, whose body net/http may still be reading.
	hasFailed bool
	// sum makes the fingerprints of the messages that have no key of their own.
	sum [16]byte
	// unknownSince is when an outcome was first unknown, or the batch last got further.
	unknownSince time.Time

	// The rest is read once done is closed. The acknowledged messages come first,
	// then the unknown ones, and then those that were not accepted.
	done                  chan struct{}
	acknowledged, unknown int
	runs                  []run
	err                   error
}

// run is messages of a batch, from start on, that have consecutive identities.
type run struct {
	start int
	first actors.ID
}

// sender gathers calls into batches, and sends those one after another, so that
// they keep their order. It has a goroutine only while there is something to send.
type sender struct {
	client      *Client
	route       route // the goroutine's own
	stopOnError bool
	open        context.Context
	stop        context.CancelCauseFunc

	mu            sync.Mutex
	filling, last *batch
	sending       bool
	taken         chan struct{} // closed when filling is; nil if no caller waits
	sizeHint      int
	spare         []byte // the buffer of the last batch, while there is more to send

	acknowledged, unknown int
}

func (c *Client) newSender(stopOnError bool) *sender {
	s := &sender{client: c, route: route{Client: c, limit: maxBatch}, stopOnError: stopOnError}
	s.open, s.stop = context.WithCancelCause(c.open)
	return s
}

func (s *sender) add(ctx context.Context, m *actors.Message, order []actors.Order) (Receipt, error) {
	topic, payload, wanted := m.Topic, m.Payload, membersOwn
	if len(order) > 0 {
		if wanted = fifo; order[0] == actors.Causal {
			wanted = causal
		}
	}
	err := cmp.Or(actors.CheckTopic(topic), apijson.CheckPayload(payload))
	if err == nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		err = s.awaitRoom(ctx, apibin.KeySize+apibin.MessageHeader+len(topic)+len(payload))
	}
	if err == nil && !s.sending {
		if s.sending = s.client.spawn(s.drain); !s.sending {
			err = actors.ErrClosed
		}
	}
	if err != nil {
		return Receipt{}, fmt.Errorf("%w: %w", actors.ErrNotAccepted, err)
	}
	if s.filling == nil {
		if s.spare == nil {
			s.spare = make([]byte, 0, s.sizeHint)
		}
		s.filling = &batch{body: s.spare, done: make(chan struct{})}
		s.last, s.spare = s.filling, nil
		_, _ = rand.Read(s.filling.sum[:]) // it never fails
	}
	b := s.filling
	if m.Fingerprint != (actors.Fingerprint{}) {
		b.body = apibin.AppendKey(b.body, m.Fingerprint)
	}
	b.body, b.count, b.order = apibin.AppendMessage(b.body, topic, payload), b.count+1, max(b.order, wanted)
	return actors.NewReceipt(b, uint64(b.count-1)), nil
}

// awaitRoom releases the lock while it waits.
func (s *sender) awaitRoom(ctx context.Context, size int) error {
	for {
		switch b := s.filling; {
		case s.open.Err() != nil:
			return context.Cause(s.open)
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case b == nil || len(b.body)+size <= maxBatch && b.count < apibin.MaxMessages:
			return nil
		}
		if s.taken == nil {
			s.taken = make(chan struct{})
		}
		taken := s.taken
		s.mu.Unlock()
		select {
		case <-taken:
		case <-ctx.Done():
		}
		s.mu.Lock()
	}
}

func (s *sender) drain() {
	for b := s.take(); b != nil; b = s.take() {
		buffer := b.body[:0]
		if b.err = context.Cause(s.open); b.err == nil {
			b.err = s.route.send(s.open, b)
		}
		if b.body = nil; b.err != nil && s.stopOnError {
			s.stop(b.err)
		}
		s.mu.Lock()
		s.acknowledged, s.unknown = s.acknowledged+b.acknowledged, s.unknown+b.unknown
		if !b.hasFailed && cap(buffer) >= s.sizeHint/2 {
			s.spare = buffer
		}
		s.mu.Unlock()
		if close(b.done); b.count > 1 {
			s.gather()
		}
	}
}

// gather lets the callers that were just released run. Most come straight back with
// their next message, which would otherwise wait out a request for the first of them.
func (s *sender) gather() {
	for before, turns := -1, 0; turns < maxTurns; turns++ {
		s.mu.Lock()
		count, size := 0, 0
		if b := s.filling; b != nil {
			count, size = b.count, len(b.body)
		}
		s.mu.Unlock()
		if count == before || size >= ampleBatch {
			return
		}
		before = count
		runtime.Gosched()
	}
}

func (s *sender) take() *batch {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := s.filling
	if s.filling, s.sending = nil, b != nil; b != nil {
		s.sizeHint = min(len(b.body)+len(b.body)/8, maxBatch) // the next is likely to be as large
	} else {
		s.spare = nil
	}
	if s.taken != nil {
		close(s.taken)
		s.taken = nil
	}
	return b
}
