package apibin

import (
	"encoding/binary"
	"fmt"
	"iter"

	"github.com/urbcast/urbcast/actors"
)

const (
	// MaxMessages bounds a batch, and so the identities in its reply.
	MaxMessages = 1 << 15
	// MessageHeader is the size of a message's lengths: one byte for the topic's
	// and four for the payload's.
	MessageHeader = 5
	// KeySize is what a key adds before a message: a zero, which is no topic's length, and a sum.
	KeySize = 1 + len(actors.Fingerprint{}.Sum)
)

// AppendMessage appends a valid message to a batch.
func AppendMessage(dst []byte, topic string, payload []byte) []byte {
	dst = binary.LittleEndian.AppendUint32(append(dst, byte(len(topic))), uint32(len(payload)))
	return append(append(dst, topic...), payload...)
}

// AppendKey gives the message that is appended next a fingerprint of its own.
func AppendKey(dst []byte, f actors.Fingerprint) []byte { return append(append(dst, 0), f.Sum[:]...) }

// FirstFingerprint returns that of a valid batch's first message, given what it would be with no key of its own.
func FirstFingerprint(batch []byte, inBatch actors.Fingerprint) actors.Fingerprint {
	if batch[0] == 0 {
		inBatch.Sum, inBatch.Index = [KeySize - 1]byte(batch[1:]), 0
	}
	return inBatch
}

// CutMessage splits the first message off a valid batch.
func CutMessage(batch []byte) (topic, payload, rest []byte) {
	if batch[0] == 0 {
		batch = batch[KeySize:]
	}
	start := MessageHeader + int(batch[0])
	end := start + int(binary.LittleEndian.Uint32(batch[1:]))
	return batch[MessageHeader:start], batch[start:end], batch[end:]
}

// Batch is a run of messages that have all been found valid.
type Batch struct {
	body  []byte
	count int
}

// ParseBatch checks every message, and keeps the body. An error names the
// message, and wraps actors.ErrTooLarge if a limit is passed.
func ParseBatch(body []byte) (Batch, error) {
	var topic, previous []byte
	b := Batch{body: body}
	for rest := body; len(rest) > 0; previous = topic {
		if b.count++; b.count > MaxMessages {
			return Batch{}, fmt.Errorf("%w: a binary batch has at most %d messages, so split it", actors.ErrTooLarge, MaxMessages)
		}
		if rest[0] == 0 {
			if len(rest) <= KeySize || rest[KeySize] == 0 {
				return Batch{}, fmt.Errorf("message %d: %w: it is empty, or a key has no message after it", b.count, actors.ErrBadTopic)
			}
			rest = rest[KeySize:]
		}
		if len(rest) < MessageHeader {
			return Batch{}, fmt.Errorf("message %d: the body ends inside its lengths", b.count)
		}
		size := binary.LittleEndian.Uint32(rest[1:])
		if size > actors.MaxPayload {
			return Batch{}, fmt.Errorf("message %d: %w: its length is %d, and the limit is %d", b.count, actors.ErrTooLarge, size, actors.MaxPayload)
		}
		if missing := MessageHeader + int(rest[0]) + int(size) - len(rest); missing > 0 {
			return Batch{}, fmt.Errorf("message %d: the body ends %d bytes before it does", b.count, missing)
		}
		if topic, _, rest = CutMessage(rest); previous == nil || string(topic) != string(previous) {
			if err := actors.CheckTopic(string(topic)); err != nil {
				return Batch{}, fmt.Errorf("message %d: %w", b.count, err)
			}
		}
	}
	return b, nil
}

// Len returns the number of messages.
func (b Batch) Len() int { return b.count }

// All yields each message's topic and payload, in order.
func (b Batch) All() iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		var topic string
		for rest := b.body; len(rest) > 0; {
			var name, payload []byte
			name, payload, rest = CutMessage(rest)
			if topic = intern(topic, name); !yield(topic, payload) {
				return
			}
		}
	}
}

// Messages is All with fingerprints, counted on from that of the batch.
func (b Batch) Messages(next actors.Fingerprint) iter.Seq[actors.Message] {
	return func(yield func(actors.Message) bool) {
		var m actors.Message
		for rest := b.body; len(rest) > 0; next.Index++ {
			var name []byte
			m.Fingerprint = FirstFingerprint(rest, next)
			name, m.Payload, rest = CutMessage(rest)
			if m.Topic = intern(m.Topic, name); !yield(m) {
				return
			}
		}
	}
}

// intern saves an allocation where neighbours share a name.
func intern(previous string, name []byte) string {
	if previous == string(name) {
		return previous
	}
	return string(name)
}
