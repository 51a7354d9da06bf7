package dedupe

import (
	"crypto/sha256"
	"encoding/binary"
	"iter"
)

// Sum returns what stands for some messages under a key. It covers the messages
// too, so a key that is used again for others can never cost one.
func Sum(key string, messages iter.Seq2[string, []byte]) [16]byte {
	h := sha256.New()
	b := append(binary.AppendUvarint(make([]byte, 0, sha256.Size+len(key)), uint64(len(key))), key...)
	h.Write(b)
	for topic, payload := range messages {
		b = append(binary.AppendUvarint(b[:0], uint64(len(topic))), topic...)
		b = binary.AppendUvarint(b, uint64(len(payload)))
		h.Write(b)
		h.Write(payload)
	}
	return [16]byte(h.Sum(b[:0]))
}

// SumOne is Sum for one message. It allocates nothing.
func SumOne(key, topic string, payload []byte) [16]byte {
	var room [128]byte
	b := append(binary.AppendUvarint(room[:0], uint64(len(key))), key...)
	b = append(binary.AppendUvarint(b, uint64(len(topic))), topic...)
	h := sha256.New()
	h.Write(binary.AppendUvarint(b, uint64(len(payload))))
	h.Write(payload)
	return [16]byte(h.Sum(room[:0]))
}
