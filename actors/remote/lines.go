package remote

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apijson"
	"github.com/urbcast/urbcast/internal/textio"
)

// chunkSize is where a chunk stops growing. With one more line, even of the
// largest size and escaped throughout, it stays within apijson.MaxBatch.
const chunkSize = 2 << 20

// chunk is the body of one batch.
type chunk struct {
	lines []byte
	count int
}

// PublishLines broadcasts each line that is not empty, in order, and returns
// how many there were. Whatever arrives during one request goes into the next,
// so a lone line leaves at once and a file leaves in large batches. Any error
// is a *PublishError; after one, a last Read of input may still be pending.
func (c *Client) PublishLines(ctx context.Context, topic string, input io.Reader, timeout time.Duration) (int, error) {
	if err := actors.CheckTopic(topic); err != nil {
		return 0, &PublishError{Err: err}
	}
	p := publisher{Client: c, timeout: timeout}
	// Find a member now: input may be a long time coming.
	if err := p.send(ctx, chunk{}); err != nil {
		return 0, err
	}

	q := newLineQueue()
	defer q.end(context.Canceled)
	defer context.AfterFunc(ctx, func() { q.end(context.Cause(ctx)) })()
	go func() { q.end(readLines(input, func(line []byte) bool { return q.add(topic, line) })) }()
	for {
		next, err := q.take()
		if errors.Is(err, io.EOF) {
			return p.acknowledged, nil
		}
		if err != nil {
			return p.acknowledged, &PublishError{Acknowledged: p.acknowledged, Err: err}
		}
		if err := p.send(ctx, next); err != nil {
			return p.acknowledged, err
		}
	}
}

// readLines returns io.EOF at the end of the input.
func readLines(input io.Reader, yield func(line []byte) bool) error {
	r := bufio.NewReaderSize(textio.NewReader(input), actors.MaxPayload+1)
	for number := 1; ; number++ {
		line, err := r.ReadSlice('\n')
		line = bytes.TrimSuffix(line, []byte{'\n'})
		switch {
		case len(line) > actors.MaxPayload:
			return fmt.Errorf("line %d: %w", number, apijson.CheckPayload(line))
		case err != nil && !errors.Is(err, io.EOF):
			return fmt.Errorf("reading line %d: %w", number, err)
		case len(line) > 0 && !yield(line):
			return context.Canceled
		case err != nil:
			return err
		}
	}
}

// lineQueue passes one growing chunk from the reader to the sender.
type lineQueue struct {
	mu      sync.Mutex
	changed *sync.Cond
	filling chunk
	err     error // why no more will come
}

func newLineQueue() *lineQueue {
	q := new(lineQueue)
	q.changed = sync.NewCond(&q.mu)
	return q
}

// add waits while the chunk is full, and reports false once the queue has ended.
func (q *lineQueue) add(topic string, line []byte) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.filling.lines) >= chunkSize && q.err == nil {
		q.changed.Wait()
	}
	if q.err != nil {
		return false
	}
	q.filling = chunk{apijson.AppendLine(q.filling.lines, topic, line), q.filling.count + 1}
	q.changed.Broadcast()
	return true
}

func (q *lineQueue) end(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.err == nil {
		q.err = err
	}
	q.changed.Broadcast()
}

// take waits for lines. It returns the error only once all have been taken.
func (q *lineQueue) take() (chunk, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.filling.count == 0 && q.err == nil {
		q.changed.Wait()
	}
	taken := q.filling
	if taken.count == 0 {
		return chunk{}, q.err
	}
	// The next is likely to be as large. The buffer is not reused: net/http may
	// still read a body after its reply has come.
	q.filling = chunk{lines: make([]byte, 0, len(taken.lines)+len(taken.lines)/8)}
	q.changed.Broadcast()
	return taken, nil
}
