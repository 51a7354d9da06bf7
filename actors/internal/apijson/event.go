package apijson

import (
	"io"
	"strconv"
	"sync"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apibin"
)

const (
	// spillSize is how much an EventWriter gathers for one write.
	spillSize = 56 << 10
	// pieceSize is how much of a payload is encoded at once, so that a stalled
	// reader holds a small buffer even in the middle of a large message.
	pieceSize = 6 << 10
)

// Framing is how events are set apart on a stream.
type Framing uint8

// The framings.
const (
	Lines            Framing = iota // one JSON object a line
	ServerSentEvents                // text/event-stream, with the cursor as the id
	Binary                          // the frames of package apibin
	BinarySequels                   // those, with its sequels
)

// Buffers lends buffers to EventWriters while they have something to write, so
// that idle subscribers hold none. The zero value is ready for use.
type Buffers struct{ pool sync.Pool }

// EventWriter encodes the events of one subscription.
type EventWriter struct {
	out     io.Writer
	framing Framing
	at      apibin.Position
	buffers *Buffers
	frames  apibin.Encoder
	buf     *[]byte // nil while nothing is pending

	// Neighbouring messages mostly share these, so their text is kept.
	headOf   actors.Event
	head     []byte // up to the sequence number
	timeOf   time.Time
	timeText []byte
}

// NewEventWriter returns a writer that gives each event the cursor that at has
// when the event is written.
func NewEventWriter(out io.Writer, framing Framing, at apibin.Position, buffers *Buffers) *EventWriter {
	return &EventWriter{out: out, framing: framing, at: at, buffers: buffers, frames: apibin.Encoder{Sequels: framing == BinarySequels}}
}

// Write encodes an event. Some of it may stay buffered until Flush.
func (w *EventWriter) Write(ev *actors.Event) error { return w.write(ev, false) }

// End writes the progress event that closes a stream.
func (w *EventWriter) End(current bool) error {
	return w.write(&actors.Event{Progress: &actors.Progress{Current: current}}, true)
}

// WriteNow writes an event to out, which replaces the writer's own, and flushes.
func (w *EventWriter) WriteNow(out io.Writer, ev *actors.Event) error {
	w.out = out
	if err := w.Write(ev); err != nil {
		return err
	}
	return w.Flush()
}

func (w *EventWriter) write(ev *actors.Event, end bool) error {
	b := w.pending()
	if w.framing >= Binary {
		return w.writeBinary(w.frames.AppendHead(b, ev, end, w.at), ev.Payload)
	}
	if w.framing == ServerSentEvents {
		b = append(w.at.AppendCursor(append(b, "id: "...)), "\ndata: "...)
	}
	switch {
	case ev.Progress != nil:
		b = append(w.appendCursor(append(b, `{"type":"progress"`...)), `,"current":`...)
		if b = strconv.AppendBool(b, ev.Progress.Current); end {
			b = append(b, `,"end":true`...)
		}
	case ev.Gap != nil:
		b = w.appendCursor(appendGap(b, ev.Gap))
	default:
		var err error
		if b, err = w.appendMessage(b, ev); err != nil {
			return err
		}
	}
	b = append(b, "}\n"...)
	if w.framing == ServerSentEvents {
		b = append(b, '\n')
	}
	b, err := w.spill(b)
	*w.buf = b
	return err
}

// writeBinary fills the buffer before it writes, and copies little more of a large payload.
func (w *EventWriter) writeBinary(b, payload []byte) (err error) {
	fits := min(len(payload), max(spillSize-len(b), 0))
	b, err = w.spill(append(b, payload[:fits]...))
	if rest := payload[fits:]; len(rest) < spillSize {
		b = append(b, rest...)
	} else if err == nil {
		_, err = w.out.Write(rest)
	}
	*w.buf = b
	return err
}

// Mark tells an EventSource where to resume, without raising an event in it.
func (w *EventWriter) Mark() {
	if w.framing == ServerSentEvents {
		b := w.at.AppendCursor(append(w.pending(), "id: "...))
		*w.buf = append(b, "\n\n"...)
	}
}

// Heartbeat adds something that readers skip: an empty line, a comment or an empty frame.
func (w *EventWriter) Heartbeat() {
	switch b := w.pending(); w.framing {
	case Binary, BinarySequels:
		*w.buf = apibin.AppendHeartbeat(b)
	case ServerSentEvents:
		*w.buf = append(b, ":\n\n"...)
	default:
		*w.buf = append(b, '\n')
	}
}

// Flush writes what is buffered and gives the buffer back.
func (w *EventWriter) Flush() (err error) {
	if w.buf == nil {
		return nil
	}
	if len(*w.buf) > 0 {
		_, err = w.out.Write(*w.buf)
	}
	*w.buf = (*w.buf)[:0]
	w.buffers.pool.Put(w.buf)
	w.buf = nil
	return err
}

func (w *EventWriter) pending() []byte {
	if w.buf == nil {
		if w.buf, _ = w.buffers.pool.Get().(*[]byte); w.buf == nil {
			w.buf = new([]byte)
		}
	}
	return *w.buf
}

func (w *EventWriter) spill(b []byte) ([]byte, error) {
	if len(b) < spillSize {
		return b, nil
	}
	_, err := w.out.Write(b)
	return b[:0], err
}

func (w *EventWriter) appendMessage(b []byte, ev *actors.Event) (_ []byte, err error) {
	if w.head == nil || ev.Topic != w.headOf.Topic || ev.ID.Origin != w.headOf.ID.Origin || ev.ID.Epoch != w.headOf.ID.Epoch {
		w.headOf = actors.Event{ID: ev.ID, Topic: ev.Topic}
		w.head = appendEscaped(append(w.head[:0], `{"type":"message","topic":"`...), []byte(ev.Topic))
		w.head = append(appendStream(append(w.head, '"'), ev.ID.Origin, ev.ID.Epoch), `,"seq":`...)
	}
	if w.timeText == nil || !ev.Time.Equal(w.timeOf) {
		w.timeOf = ev.Time
		w.timeText = appendTime(append(w.timeText[:0], `,"time":"`...), ev.Time)
		w.timeText = append(w.timeText, '"')
	}

	b = strconv.AppendUint(append(b, w.head...), ev.ID.Seq, 10)
	payload, form := ev.Payload, formOf(ev.Payload)
	b = form.open(b)
	for len(payload) > pieceSize {
		n := form.split(payload, pieceSize)
		if b, err = w.spill(form.encode(b, payload[:n])); err != nil {
			return b, err
		}
		payload = payload[n:]
	}
	b = append(form.encode(b, payload), '"')
	return append(w.appendCursor(b), w.timeText...), nil
}

// appendTime writes RFC 3339, whose years have four digits. A corrupted record can
// have any time, and one that no client can parse would stop each of them there.
func appendTime(b []byte, t time.Time) []byte {
	switch t = t.UTC(); {
	case t.Year() < 1:
		return append(b, "0001-01-01T00:00:00.000Z"...)
	case t.Year() > 9999:
		return append(b, "9999-12-31T23:59:59.999Z"...)
	}
	return t.AppendFormat(b, "2006-01-02T15:04:05.000Z")
}

func (w *EventWriter) appendCursor(b []byte) []byte {
	return append(w.at.AppendCursor(append(b, `,"cursor":"`...)), '"')
}

func appendGap(b []byte, gap *actors.Gap) []byte {
	b = appendStream(append(b, `{"type":"gap"`...), gap.Origin, gap.Epoch)
	b = strconv.AppendUint(append(b, `,"from":`...), gap.From, 10)
	return strconv.AppendUint(append(b, `,"to":`...), gap.To, 10)
}

func appendStream(b []byte, origin string, epoch uint64) []byte {
	b = appendEscaped(append(b, `,"origin":"`...), []byte(origin))
	return strconv.AppendUint(append(b, `","epoch":`...), epoch, 10)
}
