package limits

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/urbcast/urbcast/tools/bench/internal/overhttp"
	"github.com/urbcast/urbcast/tools/bench/workload"
)

const payloadSize = 128

// load is one publisher.
type load struct {
	messages     *workload.Messages
	acknowledged atomic.Uint64

	mu        sync.Mutex // held while publishing
	origin    *member
	publisher *overhttp.Publisher
	source    *workload.Source
	moves     int
}

func newLoad(origin *member, size int) *load {
	l := &load{messages: workload.NewMessages(size)}
	l.moveTo(origin)
	return l
}

// moveTo goes on at another member. Order is per origin, so the messages count
// as those of a new publisher.
func (l *load) moveTo(origin *member) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.origin, l.publisher, l.source = origin, overhttp.NewPublisher(origin.url()), l.messages.Source(l.moves)
	l.moves++
}

// publish sends count messages at full speed, and waits for their acknowledgment.
func (l *load) publish(ctx context.Context, count uint64) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for range count {
		if err := l.publisher.Send(ctx, l.source.Next()); err != nil {
			return err
		}
	}
	if err := l.publisher.Flush(ctx); err != nil {
		return err
	}
	l.acknowledged.Add(count)
	return nil
}

// publishTo publishes until there are total messages.
func (l *load) publishTo(ctx context.Context, total uint64) error {
	return l.publish(ctx, total-min(total, l.acknowledged.Load()))
}

// reached complains unless m has delivered all that was acknowledged when it was called.
func (l *load) reached(ctx context.Context, m *member) error {
	want := l.acknowledged.Load()
	got, err := m.delivered(ctx, l.origin)
	if err == nil && got < want {
		err = fmt.Errorf("%s has delivered %d of %d messages", m.name, got, want)
	}
	return err
}

// stream is what a load did in the background.
type stream struct {
	rate         float64 // messages a second
	longestPause time.Duration
}

// during publishes batch after batch while event runs, at no more than rate
// messages a second unless that is 0. The batch in progress when event returns
// is finished, so a pause that outlasts event counts in full.
func (l *load) during(ctx context.Context, batch uint64, rate float64, event func(context.Context) error) (s stream, err error) {
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	var (
		over    atomic.Bool
		running sync.WaitGroup
	)
	running.Go(func() {
		began := time.Now()
		last := began
		for sent := float64(batch); ; sent += float64(batch) {
			if err := l.publish(ctx, batch); err != nil {
				abort(err)
				return
			}
			now := time.Now()
			s.longestPause, last = max(s.longestPause, now.Sub(last)), now
			if rate > 0 {
				time.Sleep(time.Until(began.Add(time.Duration(sent / rate * float64(time.Second)))))
			}
			if s.rate = sent / time.Since(began).Seconds(); over.Load() {
				return
			}
		}
	})
	err = event(ctx)
	over.Store(true)
	running.Wait()
	if cause := context.Cause(ctx); cause != nil && err != nil {
		return s, fmt.Errorf("%w: %w", cause, err)
	} else if cause != nil {
		return s, cause
	}
	return s, err
}
