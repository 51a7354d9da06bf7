package apijson

import (
	"bytes"
	"encoding/json"
	"io"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apibin"
)

type fixedCursor string

func (c fixedCursor) AppendCursor(b []byte) []byte { return append(b, c...) }

func message(topic string, payload []byte) *actors.Event {
	return &actors.Event{ID: actors.ID{Origin: "a", Seq: 7}, Topic: topic, Payload: payload, Time: time.Unix(86400, 5e6)}
}

func encode(t testing.TB, framing Framing, events ...*actors.Event) string {
	var out strings.Builder
	w := NewEventWriter(&out, framing, fixedCursor("C"), new(Buffers))
	for _, ev := range events {
		if err := w.Write(ev); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Flush(); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestEventText(t *testing.T) {
	other := message("u", []byte{0xff})
	other.ID, other.Time = actors.ID{Origin: "b", Epoch: 2, Seq: 1}, time.Unix(0, 0)
	gap := &actors.Event{Gap: &actors.Gap{Origin: "a", From: 1, To: 40}}
	const gapText = `{"type":"gap","origin":"a","epoch":0,"from":1,"to":40,"cursor":"C"}`

	want := `{"type":"message","topic":"t","origin":"a","epoch":0,"seq":7,"data":"hi\u001b\u009b\u2028","cursor":"C","time":"1970-01-02T00:00:00.005Z"}
{"type":"message","topic":"u","origin":"b","epoch":2,"seq":1,"data_base64":"/w==","cursor":"C","time":"1970-01-01T00:00:00.000Z"}
` + gapText + "\n"
	if got := encode(t, Lines, message("t", []byte("hi\x1b\u009b\u2028")), other, gap); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
	if got, want := encode(t, ServerSentEvents, gap), "id: C\ndata: "+gapText+"\n\n"; got != want {
		t.Errorf("got %q; want %q", got, want)
	}
	progress := &actors.Event{Progress: &actors.Progress{Current: true}}
	if got, want := encode(t, Lines, progress), `{"type":"progress","cursor":"C","current":true}`+"\n"; got != want {
		t.Errorf("got %q; want %q", got, want)
	}
	var frame apibin.Frame
	if _, err := new(apibin.Decoder).Decode([]byte(encode(t, Binary, gap)), &frame); err != nil || *frame.Gap != *gap.Gap || string(frame.Cursor) != "C" {
		t.Errorf("the gap was read as %+v, %v", frame, err)
	}
}

func TestAnyTimeIsWrittenAsRFC3339(t *testing.T) {
	for micros, year := range map[int64]int{math.MinInt64: 1, -1e17: 1, -1: 1969, 2e17: 8307, 3e17: 9999, math.MaxInt64: 9999} {
		ev := message("t", nil)
		ev.Time = time.UnixMicro(micros)
		var got struct{ Time time.Time }
		if line := encode(t, Lines, ev); json.Unmarshal([]byte(line), &got) != nil || got.Time.Year() != year {
			t.Errorf("%d microseconds: want the year %d in %s", micros, year, line)
		}
	}
}

type largestWrite struct{ size int }

func (w *largestWrite) Write(p []byte) (int, error) {
	w.size = max(w.size, len(p))
	return len(p), nil
}

func TestLargePayloadLeavesInPieces(t *testing.T) {
	var out largestWrite
	w := NewEventWriter(&out, Lines, fixedCursor("C"), new(Buffers))
	if err := w.Write(message("t", make([]byte, actors.MaxPayload))); err != nil {
		t.Fatal(err)
	}
	if out.size == 0 || out.size > spillSize+6*pieceSize {
		t.Errorf("the largest write was %d bytes", out.size)
	}
}

func TestWritingEventsDoesNotAllocate(t *testing.T) {
	w := NewEventWriter(io.Discard, Lines, fixedCursor("C"), new(Buffers))
	ev := message("t", []byte("some \"text\""))
	if allocs := testing.AllocsPerRun(5000, func() { _ = w.Write(ev) }); allocs != 0 {
		t.Errorf("%v allocations an event", allocs)
	}
}

// What we write, encoding/json and our own readers must all read back.
func FuzzRoundTrip(f *testing.F) {
	f.Add("t", []byte("plain ASCII, then \x7f\"\\\x00\u0085\ufffd"), uint16(1))
	f.Add("é\"", []byte("a€😀"), uint16(5000))
	f.Add("t", []byte{0xff, 1}, uint16(7001))
	f.Fuzz(func(t *testing.T, topic string, unit []byte, times uint16) {
		if actors.CheckTopic(topic) != nil || len(unit)*int(times) > 8*pieceSize {
			return
		}
		payload := bytes.Repeat(unit, int(times))
		var frame apibin.Frame
		if _, err := new(apibin.Decoder).Decode([]byte(encode(t, Binary, message(topic, payload))), &frame); err != nil || frame.Topic != topic || !bytes.Equal(frame.Payload, payload) {
			t.Fatalf("the binary frame was read as %+v, %v", frame, err)
		}
		for _, line := range [][]byte{[]byte(encode(t, Lines, message(topic, payload))), appendLine(nil, topic, payload)} {
			var std struct {
				Topic, Data string
				Binary      []byte `json:"data_base64"`
			}
			if err := json.Unmarshal(line, &std); err != nil || std.Topic != topic || std.Data+string(std.Binary) != string(payload) {
				t.Fatalf("encoding/json misreads %q: %v", line, err)
			}
			batch, err := ParseBatch(bytes.Clone(line))
			if got := messagesOf(batch); err != nil || len(got) != 1 || got[0] != topic+"="+string(payload) {
				t.Fatalf("ParseBatch misreads %q: %v", line, err)
			}
		}
	})
}

func BenchmarkWriteEvent(b *testing.B) {
	w := NewEventWriter(io.Discard, Lines, fixedCursor(strings.Repeat("C", 50)), new(Buffers))
	ev := message("bench", bytes.Repeat([]byte("x"), 128))
	for b.Loop() {
		_ = w.Write(ev)
	}
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "msgs/s")
}
