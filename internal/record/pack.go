package record

import "encoding/binary"

// Pack collects messages for one record. The zero value is empty.
//
// Each message is its topic and its payload, each after its length as a varint.
// A topic of length 0 repeats the one before.
type Pack struct {
	body  []byte
	count int
	topic string
	keys  keyWriter
}

// NewPack returns an empty pack that writes into buf.
func NewPack(buf []byte) Pack { return Pack{body: buf[:0]} }

// Add appends a copy of a message. The caller has checked it against the limits.
func (p *Pack) Add(topic string, payload []byte) {
	if topic == p.topic {
		p.body = append(p.body, 0)
	} else {
		p.body = append(binary.AppendUvarint(p.body, uint64(len(topic))), topic...)
		p.topic = topic
	}
	p.body = append(binary.AppendUvarint(p.body, uint64(len(payload))), payload...)
	p.count++
}

// Count returns the number of messages.
func (p *Pack) Count() int { return p.count }

// Bytes returns the packed messages.
func (p *Pack) Bytes() []byte { return p.body }

// Messages walks the messages of a record.
type Messages struct {
	rest []byte

	// Seq, Topic and Payload describe the message that Next last reached.
	// Payload is part of the record, and read-only.
	Seq     uint64
	Topic   string
	Payload []byte
}

// Next moves to the next message and reports whether there is one.
func (m *Messages) Next() bool {
	topic, payload, rest, ok := cutMessage(m.rest)
	if !ok {
		return false
	}
	if len(topic) > 0 && string(topic) != m.Topic {
		m.Topic = string(topic)
	}
	m.Seq++
	m.Payload, m.rest = payload, rest
	return true
}

func cutMessage(b []byte) (topic, payload, rest []byte, ok bool) {
	if topic, b, ok = cutField(b, MaxTopic); !ok {
		return nil, nil, nil, false
	}
	payload, rest, ok = cutField(b, MaxPayload)
	return topic, payload, rest, ok
}

// cutField splits a length-prefixed field of at most limit bytes off b.
func cutField(b []byte, limit uint64) (field, rest []byte, ok bool) {
	size, n := binary.Uvarint(b)
	if n <= 0 || size > limit || size > uint64(len(b)-n) {
		return nil, nil, false
	}
	end := n + int(size)
	return b[n:end:end], b[end:], true
}

// wellFormed reports whether body is exactly count messages, the first with a topic.
func wellFormed(body []byte, count uint32) bool {
	for i := range count {
		topic, _, rest, ok := cutMessage(body)
		if !ok || (i == 0 && len(topic) == 0) {
			return false
		}
		body = rest
	}
	return len(body) == 0
}
