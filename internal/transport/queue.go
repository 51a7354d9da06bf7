package transport

import "sync"

// queue holds the frames for one connection. It is closed, and empty, between
// connections.
type queue struct {
	ready chan struct{} // signalled when frames stops being empty

	mu          sync.Mutex
	open        bool
	frames      []*Frame
	count, size int // of what is pushed and not yet written
}

func (q *queue) push(frame *Frame) bool {
	q.mu.Lock()
	if !q.open || q.count >= maxQueuedFrames || q.size+frame.size > maxQueuedBytes {
		q.mu.Unlock()
		return false
	}
	q.frames = append(q.frames, frame)
	q.count++
	q.size += frame.size
	first := len(q.frames) == 1
	q.mu.Unlock()
	if first {
		signal(q.ready)
	}
	return true
}

// take returns all frames, and keeps spare to collect the next ones in.
func (q *queue) take(spare []*Frame) []*Frame {
	q.mu.Lock()
	defer q.mu.Unlock()
	frames := q.frames
	q.frames = spare[:0]
	return frames
}

// written gives back the room of frames that were taken.
func (q *queue) written(count, size int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.count -= count
	q.size -= size
}

func (q *queue) reset(open bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.open, q.frames, q.count, q.size = open, nil, 0, 0
}
