package workload

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
)

const (
	// MinSize is the smallest message: its publisher and number, in hexadecimal.
	MinSize = 16
	// MaxPublishers is how many publishers a message can tell apart.
	MaxPublishers = 256

	numberBits = 56
	bodies     = 65521 // a prime, so that no batch size lines up with it
)

// Messages defines the content of every message of one size. The content is
// random letters and digits: it needs no escaping in JSON, and a fast compressor
// gains nothing from one message.
type Messages struct {
	size int
	text []byte
}

// NewMessages returns the messages of a size, which must be at least MinSize.
func NewMessages(size int) *Messages {
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"
	rng := rand.New(rand.NewPCG(1, 2))
	text := make([]byte, size+bodies)
	for i := range text {
		text[i] = alphabet[rng.IntN(len(alphabet))]
	}
	return &Messages{size: size, text: text}
}

func (m *Messages) body(label uint64) []byte {
	return m.text[label%bodies*4099%bodies:][:m.size-MinSize]
}

// parse returns a message's publisher and number, and whether it is intact.
func (m *Messages) parse(payload []byte) (publisher int, number uint64, ok bool) {
	if len(payload) != m.size {
		return 0, 0, false
	}
	var raw [MinSize / 2]byte
	if _, err := hex.Decode(raw[:], payload[:MinSize]); err != nil {
		return 0, 0, false
	}
	label := binary.BigEndian.Uint64(raw[:])
	return int(label >> numberBits), label & (1<<numberBits - 1), bytes.Equal(payload[MinSize:], m.body(label))
}

// Source makes one publisher's messages, in order.
type Source struct {
	messages  *Messages
	publisher uint64
	made      uint64
	buf       []byte
}

// Source returns the source for a publisher below MaxPublishers.
func (m *Messages) Source(publisher int) *Source {
	return &Source{messages: m, publisher: uint64(publisher), buf: make([]byte, m.size)}
}

// Next returns the next message, which is valid until the next call.
func (s *Source) Next() []byte {
	label := s.publisher<<numberBits | s.made
	s.made++
	var raw [MinSize / 2]byte
	binary.BigEndian.PutUint64(raw[:], label)
	hex.Encode(s.buf, raw[:])
	copy(s.buf[MinSize:], s.messages.body(label))
	return s.buf
}

// Made counts the messages so far.
func (s *Source) Made() uint64 { return s.made }
