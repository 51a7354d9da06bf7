// Package safelog keeps a log sink that blocks or panics from harming its caller.
package safelog

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const (
	// patience is how long a caller waits for its line to be written. After that
	// no caller waits until the sink has caught up.
	patience = 100 * time.Millisecond
	// maxQueued bounds the lines that wait for the sink. Later ones are counted and dropped.
	maxQueued = 1024
)

// Sink writes lines in order, on a goroutine that runs only while there are some.
type Sink struct {
	handler func() slog.Handler

	mu    sync.Mutex
	queue []line
	// idle is closed when the queue is empty again. It is nil while it is.
	idle    chan struct{}
	slow    bool
	dropped int
}

type line struct {
	derive func(slog.Handler) slog.Handler
	record slog.Record
}

// New returns a sink that writes to the handler that the function gives at that time.
func New(handler func() slog.Handler) *Sink { return &Sink{handler: handler} }

// Logger returns a logger that writes to the sink.
func (s *Sink) Logger() *slog.Logger { return slog.New(&front{s, same}) }

// Flush waits for the queued lines, but no longer than limit.
func (s *Sink) Flush(limit time.Duration) (flushed bool) {
	s.mu.Lock()
	idle := s.idle
	s.mu.Unlock()
	if idle == nil {
		return true
	}
	select {
	case <-idle:
		return true
	case <-time.After(limit):
		return false
	}
}

func (s *Sink) add(l line) {
	s.mu.Lock()
	if len(s.queue) < maxQueued {
		s.queue = append(s.queue, l)
	} else {
		s.dropped++
	}
	if s.idle == nil {
		s.idle = make(chan struct{})
		go s.drain()
	}
	slow := s.slow
	s.mu.Unlock()
	if !slow && !s.Flush(patience) {
		s.mu.Lock()
		s.slow = s.idle != nil
		s.mu.Unlock()
	}
}

func (s *Sink) drain() {
	for l, ok := s.next(); ok; l, ok = s.next() {
		s.write(l)
	}
}

func (s *Sink) next() (l line, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case len(s.queue) > 0:
		l, s.queue = s.queue[0], s.queue[1:]
	case s.dropped > 0:
		l = line{same, slog.NewRecord(time.Now(), slog.LevelError, "the log was blocked, and lines were dropped", 0)}
		l.record.AddAttrs(slog.Int("lines", s.dropped))
		s.dropped = 0
	default:
		close(s.idle)
		s.queue, s.idle, s.slow = nil, nil, false
		return l, false
	}
	return l, true
}

// write has nowhere to report a failure.
func (s *Sink) write(l line) {
	defer func() { _ = recover() }()
	_ = l.derive(s.handler()).Handle(context.Background(), l.record)
}

func same(h slog.Handler) slog.Handler { return h }

// front is the slog.Handler before a sink. Of the sink's own handler it calls only Enabled.
type front struct {
	sink   *Sink
	derive func(slog.Handler) slog.Handler
}

func (f *front) Enabled(ctx context.Context, level slog.Level) (enabled bool) {
	defer func() { _ = recover() }()
	return f.sink.handler().Enabled(ctx, level)
}

func (f *front) Handle(_ context.Context, r slog.Record) error {
	f.sink.add(line{f.derive, r.Clone()})
	return nil
}

func (f *front) WithAttrs(attrs []slog.Attr) slog.Handler {
	return &front{f.sink, func(h slog.Handler) slog.Handler { return f.derive(h).WithAttrs(attrs) }}
}

func (f *front) WithGroup(name string) slog.Handler {
	return &front{f.sink, func(h slog.Handler) slog.Handler { return f.derive(h).WithGroup(name) }}
}
