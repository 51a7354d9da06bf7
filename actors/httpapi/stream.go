package httpapi

import (
	"context"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apijson"
)

// stream copies a subscription to a client.
type stream struct {
	sub *actors.Subscription

	deadlineMu sync.Mutex
	stall      time.Duration

	hasBeat bool
	mu      sync.Mutex // heartbeats share what follows
	events  *apijson.EventWriter
	body    io.Writer
	control *http.ResponseController
}

// run returns io.EOF at the end of a subscription that does not follow. It
// flushes only when it has caught up, so that writes grow with the load and a
// lone message is not delayed.
func (st *stream) run(ctx context.Context, heartbeat time.Duration) error {
	if st.hasBeat = heartbeat > 0; st.hasBeat {
		var beating sync.WaitGroup
		defer beating.Wait()
		ctx, stop := context.WithCancel(ctx)
		defer stop()
		beating.Go(func() { st.beat(ctx, heartbeat) })
	}
	for err := st.flush(); ; err = st.step(ctx) {
		if err != nil {
			return err
		}
	}
}

func (st *stream) step(ctx context.Context) error {
	ev, ok, err := st.sub.TryNext()
	if err == nil && !ok {
		if err = st.flush(); err == nil {
			ev, err = st.sub.Next(ctx)
		}
	}
	if err != nil {
		return err
	}
	if st.hasBeat {
		st.mu.Lock()
		defer st.mu.Unlock()
	}
	return st.events.Write(&ev)
}

// beat has a goroutine of its own because TryNext can take long, when it
// searches a large history for a rare topic. The client must not take that for
// a dead member, or it would start the search again for ever.
func (st *stream) beat(ctx context.Context, period time.Duration) {
	for ticks := time.Tick(period); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		st.mu.Lock()
		st.events.Heartbeat()
		st.mu.Unlock()
		if st.flush() != nil {
			return // net/http ends the request's context
		}
	}
}

// Write gives each write its own deadline: a slow client may stay for ever, but
// a stalled one may not.
func (st *stream) Write(p []byte) (int, error) {
	st.renewDeadline()
	return st.body.Write(p)
}

func (st *stream) renewDeadline() {
	st.deadlineMu.Lock()
	defer st.deadlineMu.Unlock()
	_ = st.control.SetWriteDeadline(time.Now().Add(st.stall))
}

// hurryWhen frees a write that a stalled client blocks, soon after ctx ends.
func (st *stream) hurryWhen(ctx context.Context) (release func()) {
	done := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		defer close(done)
		st.deadlineMu.Lock()
		st.stall = replyTime
		st.deadlineMu.Unlock()
		st.renewDeadline()
	})
	return func() {
		if !stop() {
			<-done // the connection is ours only until the handler returns
		}
	}
}

func (st *stream) flush() error {
	st.mu.Lock()
	defer st.mu.Unlock()
	if err := st.events.Flush(); err != nil {
		return err
	}
	st.renewDeadline()
	return st.control.Flush()
}
