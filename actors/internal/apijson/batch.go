package apijson

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"

	"github.com/urbcast/urbcast/actors"
)

// MaxBatch is the largest body of a batch request, in bytes.
const MaxBatch = 16 << 20

// packedHeader is the size of a packed message's lengths: one byte for the
// topic's, where 0 repeats the previous topic, and four for the payload's.
const packedHeader = 5

// CheckPayload returns an error that wraps actors.ErrTooLarge, or nil.
func CheckPayload(payload []byte) error {
	if len(payload) > actors.MaxPayload {
		return fmt.Errorf("%w: the limit is %d MiB (%d bytes), so split it", actors.ErrTooLarge, actors.MaxPayload>>20, actors.MaxPayload)
	}
	return nil
}

// Batch is a run of messages that have all been found valid.
type Batch struct {
	packed []byte
	count  int
}

// ParseBatch checks every line of a UTF-8 body, skipping blank ones. An error
// names the line, and wraps actors.ErrTooLarge for an oversized payload.
//
// The batch overwrites the body, so that a request costs no memory beyond it: a
// packed message is always shorter than its line.
func ParseBatch(body []byte) (Batch, error) {
	var (
		s     scanner
		topic string
		end   int
		count int
	)
	for number, rest := 1, body; len(rest) > 0; number++ {
		var line []byte
		line, rest, _ = bytes.Cut(rest, []byte{'\n'})
		if line = bytes.TrimSpace(line); len(line) == 0 {
			continue
		}
		newTopic, payload, err := s.message(line, topic)
		if err != nil {
			return Batch{}, fmt.Errorf("line %d: %w", number, err)
		}
		if newTopic != "" {
			topic = newTopic
		}
		// The payload may lie where the header goes, so it moves first.
		start := end + packedHeader + len(newTopic)
		copy(body[start:], payload)
		body[end] = byte(len(newTopic))
		binary.LittleEndian.PutUint32(body[end+1:], uint32(len(payload)))
		copy(body[end+packedHeader:], newTopic)
		end = start + len(payload)
		count++
	}
	return Batch{packed: body[:end], count: count}, nil
}

// message reads one line. The topic is "" if it equals the previous one.
func (s *scanner) message(line []byte, previous string) (topic string, payload []byte, err error) {
	f, err := s.read(line)
	if err != nil {
		return "", nil, err
	}
	if f.topic == nil {
		return "", nil, errors.New(`no "topic" (in lower case): ` + lineShape)
	}
	if previous == "" || string(f.topic) != previous {
		topic = string(f.topic)
		if err := actors.CheckTopic(topic); err != nil {
			return "", nil, err
		}
	}
	if payload, err = s.payload(f); err != nil {
		return "", nil, err
	}
	return topic, payload, CheckPayload(payload)
}

// Len returns the number of messages.
func (b Batch) Len() int { return b.count }

// All yields each message's topic and payload, in order.
func (b Batch) All() iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		var topic string
		for rest := b.packed; len(rest) > 0; {
			start := packedHeader + int(rest[0])
			end := start + int(binary.LittleEndian.Uint32(rest[1:]))
			if start > packedHeader {
				topic = string(rest[packedHeader:start])
			}
			if !yield(topic, rest[start:end]) {
				return
			}
			rest = rest[end:]
		}
	}
}

// Messages is All with fingerprints, counted on from that of the batch.
func (b Batch) Messages(next actors.Fingerprint) iter.Seq[actors.Message] {
	return func(yield func(actors.Message) bool) {
		for topic, payload := range b.All() {
			if !yield(actors.Message{Topic: topic, Payload: payload, Fingerprint: next}) {
				return
			}
			next.Index++
		}
	}
}
