package apibin

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/cursor"
)

// EventHeader is the size of the fixed part of a frame: the kind, the flags, the
// lengths of origin, topic, cursor and payload, and three numbers.
const EventHeader = 4 + 2*4 + 3*8

const (
	kindHeartbeat = iota
	kindMessage
	kindGap
	kindProgress
	kindSequel
)

// The flags of a progress event.
const (
	flagCurrent = 1 << iota
	flagEnd
)

// Position is the part of a subscription that an event's frame needs.
type Position interface {
	AppendCursor(b []byte) []byte
}

// AppendHeartbeat appends a frame that readers skip.
func AppendHeartbeat(b []byte) []byte { return append(b, make([]byte, EventHeader)...) }

// AppendEventHead appends an event's frame up to its payload, which the caller
// adds. End marks the progress event that closes a stream.
func AppendEventHead(b []byte, ev *actors.Event, end bool, at Position) []byte {
	var (
		kind, flags byte
		id, last    = ev.ID, uint64(0)
	)
	switch {
	case ev.Progress != nil:
		if kind = kindProgress; ev.Progress.Current {
			flags |= flagCurrent
		}
		if end {
			flags |= flagEnd
		}
	case ev.Gap != nil:
		kind, id, last = kindGap, actors.ID{Origin: ev.Gap.Origin, Epoch: ev.Gap.Epoch, Seq: ev.Gap.From}, ev.Gap.To
	default:
		kind, last = kindMessage, uint64(ev.Time.UnixMicro())
	}
	le, start := binary.LittleEndian, len(b)
	b = append(b, kind, flags, byte(len(id.Origin)), byte(len(ev.Topic)), 0, 0, 0, 0)
	b = le.AppendUint32(b, uint32(len(ev.Payload)))
	b = le.AppendUint64(le.AppendUint64(le.AppendUint64(b, id.Epoch), id.Seq), last)
	b = append(append(b, id.Origin...), ev.Topic...)
	before := len(b)
	b = at.AppendCursor(b)
	le.PutUint32(b[start+4:], uint32(len(b)-before))
	return b
}

// Frame is a decoded event. Its slices point into the bytes that it was read from.
type Frame struct {
	actors.Event
	Cursor []byte // nil for a heartbeat
	End    bool

	// sequels are the messages that follow this one, as they were sent.
	sequels, lastCursor []byte
}

// Decoder reads frames. The zero value is ready for use.
type Decoder struct {
	origin, topic string
	// last is the event before, without its payload, if that is a message. cursor is
	// that of the last one that was no sequel, and run is made from it at need.
	last   actors.Event
	cursor []byte
	run    *cursor.Run
}

// Decode reads the frame at the start of b, with the whole sequels that follow it, and
// returns their size. If that is more than len(b), it has read nothing: call it again
// with at least so many bytes. Those that it has read must not change.
func (d *Decoder) Decode(b []byte, f *Frame) (size int, err error) {
	if len(b) == 0 {
		return sequelHeader, nil
	}
	if b[0] == kindSequel {
		return d.decodeSequel(b, f)
	}
	if len(b) < EventHeader {
		return EventHeader, nil
	}
	le, kind := binary.LittleEndian, b[0]
	cursorSize, payloadSize := le.Uint32(b[4:]), le.Uint32(b[8:])
	switch {
	case kind > kindProgress:
		return 0, fmt.Errorf("a frame has the unknown kind %d", kind)
	case cursorSize > actors.MaxCursor || cursorSize == 0 && kind != kindHeartbeat:
		return 0, fmt.Errorf("a frame's cursor has %d bytes, and not 1 to %d", cursorSize, actors.MaxCursor)
	case payloadSize > actors.MaxPayload:
		return 0, fmt.Errorf("a frame's payload has %d bytes, and the limit is %d", payloadSize, actors.MaxPayload)
	}
	topic := EventHeader + int(b[2])
	text := topic + int(b[3])
	payload := text + int(cursorSize)
	if size = payload + int(payloadSize); size > len(b) {
		return size, nil
	}
	if *f = (Frame{}); kind == kindHeartbeat {
		return size, nil
	}
	d.cursor, d.run = nil, nil
	if f.Cursor = b[text:payload:payload]; kind == kindProgress {
		f.Progress, f.End = &actors.Progress{Current: b[1]&flagCurrent != 0}, b[1]&flagEnd != 0
		return size, nil
	}
	d.origin = intern(d.origin, b[EventHeader:topic])
	f.ID = actors.ID{Origin: d.origin, Epoch: le.Uint64(b[12:]), Seq: le.Uint64(b[20:])}
	if last := le.Uint64(b[28:]); kind == kindGap {
		f.Gap = &actors.Gap{Origin: f.ID.Origin, Epoch: f.ID.Epoch, From: f.ID.Seq, To: last}
	} else {
		d.topic = intern(d.topic, b[topic:text])
		f.Topic, f.Payload, f.Time = d.topic, b[payload:size:size], time.UnixMicro(int64(last))
		d.last, d.cursor = actors.Event{ID: f.ID, Topic: f.Topic, Time: f.Time}, f.Cursor
		size += d.takeSequels(b[size:], f)
	}
	return size, nil
}
