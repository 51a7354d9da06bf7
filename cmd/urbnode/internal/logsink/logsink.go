// Package logsink keeps a log's reader from holding up the program that writes it.
package logsink

import (
	"io"
	"log/slog"
	"sync"
	"time"
)

const (
	// maxQueued bounds the bytes that wait for the reader. Lines beyond are dropped.
	maxQueued = 1 << 20
	// flushTime is how long the last lines have to leave.
	flushTime = time.Second
)

// New returns a logger, made by format, that never waits for out, and a function
// to call before the process ends. The log says how many lines it had to drop.
func New(out io.Writer, format func(io.Writer) *slog.Logger) (_ *slog.Logger, flush func()) {
	q := &queue{wake: make(chan struct{}, 1)}
	done := make(chan struct{})
	go func() {
		defer close(done)
		q.drain(out, format(out))
	}()
	return format(q), func() {
		q.mu.Lock()
		q.closed = true
		q.mu.Unlock()
		q.signal()
		select {
		case <-done:
		case <-time.After(flushTime):
		}
	}
}

type queue struct {
	wake chan struct{}

	mu      sync.Mutex
	lines   [][]byte
	size    int
	dropped int
	closed  bool
}

// Write takes one line, as slog's handlers write them.
func (q *queue) Write(line []byte) (int, error) {
	q.mu.Lock()
	if q.size >= maxQueued {
		q.dropped++
	} else {
		q.lines, q.size = append(q.lines, append([]byte(nil), line...)), q.size+len(line)
	}
	q.mu.Unlock()
	q.signal()
	return len(line), nil
}

func (q *queue) signal() {
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

// drain writes a line at a time, so that a pipe that several processes share
// does not mix them.
func (q *queue) drain(out io.Writer, direct *slog.Logger) {
	for closed := false; !closed; {
		<-q.wake
		q.mu.Lock()
		lines, dropped := q.lines, q.dropped
		q.lines, q.size, q.dropped, closed = nil, 0, 0, q.closed
		q.mu.Unlock()
		for _, line := range lines {
			_, _ = out.Write(line) // there is nowhere to report it
		}
		if dropped > 0 {
			direct.Error("log lines were dropped, as their reader did not keep up", "lines", dropped)
		}
	}
}
