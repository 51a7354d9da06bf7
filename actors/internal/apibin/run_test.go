package apibin

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/storage"
)

// firstSeq is where a varint is about to grow.
const firstSeq = 126

// cursorAt follows docs/formats.md: a position in epoch 2 of a.
func cursorAt(seq uint64) fixedCursor {
	b := append(binary.AppendUvarint([]byte("\x02\x01\x01a\x02"), seq), "TAG!"...)
	return base64.RawURLEncoding.AppendEncode(nil, storage.Seal(b))
}

func messageAt(seq uint64, payload string) *actors.Event {
	return &actors.Event{ID: actors.ID{Origin: "a", Epoch: 2, Seq: seq}, Topic: "t", Payload: []byte(payload), Time: time.UnixMicro(9)}
}

func runOf(e Encoder, payloads ...string) (b []byte) {
	for i, payload := range payloads {
		seq := firstSeq + uint64(i)
		b = append(e.AppendHead(b, messageAt(seq, payload), false, cursorAt(seq)), payload...)
	}
	return b
}

// readAll decodes a stream that comes step bytes at a time.
func readAll(t *testing.T, b []byte, step int) (events []string) {
	var d Decoder
	for have := 0; len(b) > 0; {
		var f Frame
		size, err := d.Decode(b[:min(have, len(b))], &f)
		switch {
		case err != nil || size > len(b):
			t.Fatalf("%d of %d bytes: %v", size, len(b), err)
		case size > have:
			have += step
			continue
		}
		b, have = b[size:], have-size
		for walk, more := f.Walk(), true; more; more = walk.Next() {
			events = append(events, fmt.Sprintf("%v %s %v %q %s", walk.ID, walk.Topic, walk.Time, walk.Payload, walk.AppendCursor(nil)))
		}
	}
	return events
}

func TestSequelsReadAsWholeFramesDo(t *testing.T) {
	payloads := []string{"ab", "", "c", "\x04", "e"}
	whole, short := runOf(Encoder{}, payloads...), runOf(Encoder{Sequels: true}, payloads...)
	if want := append(runOf(Encoder{}, "ab"), "\x04\x00\x00\x00\x00\x04\x01\x00\x00\x00c"...); !bytes.HasPrefix(short, want) {
		t.Fatalf("got %q", short)
	}
	want := readAll(t, whole, len(whole))
	for step := 1; step <= len(short); step++ {
		if got := readAll(t, short, step); len(got) != len(payloads) || !slices.Equal(got, want) {
			t.Fatalf("%d bytes at a time: got %q, want %q", step, got, want)
		}
	}
}

func TestWhatIsNoSequel(t *testing.T) {
	for name, change := range map[string]func(*Encoder, *actors.Event){
		"origin": func(_ *Encoder, ev *actors.Event) { ev.ID.Origin = "b" },
		"epoch":  func(_ *Encoder, ev *actors.Event) { ev.ID.Epoch++ },
		"seq":    func(_ *Encoder, ev *actors.Event) { ev.ID.Seq++ },
		"topic":  func(_ *Encoder, ev *actors.Event) { ev.Topic = "u" },
		"time":   func(_ *Encoder, ev *actors.Event) { ev.Time = time.UnixMicro(10) },
		"gap":    func(_ *Encoder, ev *actors.Event) { ev.Gap = &actors.Gap{Origin: "a"} },
		"after progress": func(e *Encoder, _ *actors.Event) {
			e.AppendHead(nil, &actors.Event{Progress: &actors.Progress{}}, false, cursorAt(7))
		},
		"after a cursor that is elsewhere": func(e *Encoder, _ *actors.Event) { e.AppendHead(nil, messageAt(7, ""), false, cursorAt(3)) },
	} {
		e, next := Encoder{Sequels: true}, messageAt(8, "")
		e.AppendHead(nil, messageAt(7, ""), false, cursorAt(7))
		if change(&e, next); e.AppendHead(nil, next, false, cursorAt(8))[0] == kindSequel {
			t.Errorf("%s: it was sent as a sequel", name)
		}
	}
}

func TestSequelAfterABadCursor(t *testing.T) {
	var d Decoder
	b := append(AppendEventHead(nil, messageAt(7, ""), false, cursorAt(3)), kindSequel, 0, 0, 0, 0)
	size, err := d.Decode(b, new(Frame))
	if err != nil {
		t.Fatal(err)
	}
	if _, err := d.Decode(b[size:], new(Frame)); err == nil || !strings.Contains(err.Error(), "not that of its message") {
		t.Errorf("got %v", err)
	}
}
