package apibin

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/record"
)

// sequelHeader is the size of a sequel before its payload: the kind and a length.
// A sequel is the next message of the one before, with the same topic and time.
const sequelHeader = 1 + 4

// SequelsType is what a client accepts if it can take sequels. It makes their
// cursors itself, so it says which format it knows.
var SequelsType = EventsType + "; sequels=" + strconv.Itoa(cursor.Format)

// Encoder writes one stream's frames. The zero value writes no sequels.
type Encoder struct {
	Sequels bool

	// last is the event before, without its payload, if that is a message.
	last actors.Event
	// inRun says that the reader is known to be able to make the cursors after last's.
	inRun  bool
	cursor []byte // last's, unless inRun
}

// AppendHead is AppendEventHead, but much shorter for a sequel.
func (e *Encoder) AppendHead(b []byte, ev *actors.Event, end bool, at Position) []byte {
	if !e.Sequels {
		return AppendEventHead(b, ev, end, at)
	}
	isMessage := ev.Gap == nil && ev.Progress == nil
	if isMessage && e.isSequel(ev) {
		e.last.ID.Seq++
		return binary.LittleEndian.AppendUint32(append(b, kindSequel), uint32(len(ev.Payload)))
	}
	start := len(b)
	b = AppendEventHead(b, ev, end, at)
	if e.last, e.inRun = (actors.Event{}), false; isMessage {
		e.last = actors.Event{ID: ev.ID, Topic: ev.Topic, Time: ev.Time}
		e.cursor = append(e.cursor[:0], b[start+EventHeader+len(ev.ID.Origin)+len(ev.Topic):]...)
	}
	return b
}

func (e *Encoder) isSequel(ev *actors.Event) bool {
	last := &e.last
	if ev.ID.Seq != last.ID.Seq+1 || ev.ID.Epoch != last.ID.Epoch || ev.ID.Origin != last.ID.Origin || ev.Topic != last.Topic || !ev.Time.Equal(last.Time) {
		return false
	}
	if !e.inRun {
		_, err := parseRun(e.cursor, last.ID)
		e.inRun = err == nil
	}
	return e.inRun
}

func parseRun(text []byte, id actors.ID) (*cursor.Run, error) {
	return cursor.ParseRun(text, record.Position{Stream: record.Stream{Origin: id.Origin, Epoch: id.Epoch}, Seq: id.Seq})
}

// sizeOfSequel takes bytes that begin with a sequel's kind.
func sizeOfSequel(b []byte) (int, error) {
	if len(b) < sequelHeader {
		return sequelHeader, nil
	}
	size := binary.LittleEndian.Uint32(b[1:])
	if size > actors.MaxPayload {
		return 0, fmt.Errorf("a frame's payload has %d bytes, and the limit is %d", size, actors.MaxPayload)
	}
	return sequelHeader + int(size), nil
}

// decodeSequel reads a sequel whose forerunner came with an earlier frame.
func (d *Decoder) decodeSequel(b []byte, f *Frame) (int, error) {
	size, err := sizeOfSequel(b)
	if err != nil || size > len(b) {
		return size, err
	}
	if err := d.beginRun(); err != nil {
		return 0, err
	}
	d.last.ID.Seq++
	*f = Frame{Event: d.last, Cursor: d.run.AppendText(nil, d.last.ID.Seq)}
	f.Payload = b[sequelHeader:size:size]
	return size + d.takeSequels(b[size:], f), nil
}

func (d *Decoder) beginRun() (err error) {
	if d.cursor == nil {
		return errors.New("a sequel follows no message")
	}
	if d.run == nil {
		if d.run, err = parseRun(d.cursor, d.last.ID); err != nil {
			return fmt.Errorf("the cursor before a sequel: %w", err)
		}
	}
	return nil
}

// takeSequels gives f the whole sequels at the start of b, and returns their size.
// It leaves a bad one for the next Decode to report.
func (d *Decoder) takeSequels(b []byte, f *Frame) (taken int) {
	for taken < len(b) && b[taken] == kindSequel {
		size, err := sizeOfSequel(b[taken:])
		if err != nil || size > len(b)-taken || d.run == nil && d.beginRun() != nil {
			break
		}
		taken += size
		d.last.ID.Seq++
	}
	if taken > 0 {
		f.sequels, f.lastCursor = b[:taken], d.run.AppendText(nil, d.last.ID.Seq)
	}
	return taken
}

// LastCursor returns the cursor after the frame and all its sequels.
func (f *Frame) LastCursor() []byte {
	if f.lastCursor != nil {
		return f.lastCursor
	}
	return f.Cursor
}

// Walk goes through a frame's event and its sequels. It makes a sequel's cursor only when asked.
type Walk struct {
	// Frame has the event that the walk is at.
	Frame
	first actors.ID
	run   *cursor.Run
}

// Walk returns a walk that is at the frame's own event.
func (f *Frame) Walk() Walk { return Walk{Frame: *f, first: f.ID} }

// Next moves to the next sequel, and reports whether there is one.
func (w *Walk) Next() bool {
	if len(w.sequels) == 0 {
		return false
	}
	size := sequelHeader + int(binary.LittleEndian.Uint32(w.sequels[1:]))
	w.Payload, w.sequels = w.sequels[sequelHeader:size:size], w.sequels[size:]
	w.ID.Seq++
	return true
}

// AppendCursor appends the cursor after the event that the walk is at.
func (w *Walk) AppendCursor(b []byte) []byte {
	switch {
	case len(w.sequels) == 0:
		return append(b, w.LastCursor()...)
	case w.ID == w.first:
		return append(b, w.Cursor...)
	case w.run == nil:
		w.run, _ = parseRun(w.Cursor, w.first) // the decoder has done so too
	}
	return w.run.AppendText(b, w.ID.Seq)
}
