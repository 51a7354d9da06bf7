package apibin

import (
	"bytes"
	"encoding/hex"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/record"
)

type fixedCursor []byte

func (c fixedCursor) AppendCursor(b []byte) []byte { return append(b, c...) }

func encode(f Frame) []byte {
	return append(AppendEventHead(nil, &f.Event, f.End, fixedCursor(f.Cursor)), f.Payload...)
}

func samples() map[string]Frame {
	id, cursor := actors.ID{Origin: "a", Epoch: 2, Seq: 7}, []byte("C")
	return map[string]Frame{
		"01000101 01000000 02000000 0200000000000000 0700000000000000 0900000000000000 61 74 43 ff00": {
			Event: actors.Event{ID: id, Topic: "t", Payload: []byte{0xff, 0}, Time: time.UnixMicro(9)}, Cursor: cursor},
		"02000100 01000000 00000000 0200000000000000 0700000000000000 0800000000000000 61 43": {
			Event: actors.Event{ID: id, Gap: &actors.Gap{Origin: "a", Epoch: 2, From: 7, To: 8}}, Cursor: cursor},
		"03030000 01000000 00000000 0000000000000000 0000000000000000 0000000000000000 43": {
			Event: actors.Event{Progress: &actors.Progress{Current: true}}, Cursor: cursor, End: true},
	}
}

func TestLayout(t *testing.T) {
	for want, f := range samples() {
		b := encode(f)
		if got := hex.EncodeToString(b); got != strings.ReplaceAll(want, " ", "") {
			t.Errorf("got %s\nwant %s", got, want)
		}
		for n := range len(b) + 1 {
			var got Frame
			size, err := new(Decoder).Decode(b[:n], &got)
			if whole := n == len(b); err != nil || size > len(b) || (size <= n) != whole || reflect.DeepEqual(got, f) != whole {
				t.Errorf("%d bytes of %s: got %+v, %d, %v", n, want, got, size, err)
			}
		}
	}
	if got := string(AppendMessage(nil, "t", []byte("hi"))); got != "\x01\x02\x00\x00\x00thi" {
		t.Errorf("a message is %q", got)
	}
}

func TestBadInputIsNamed(t *testing.T) {
	const good = "\x01\x00\x00\x00\x00t"
	for bad, want := range map[string]string{
		"\x01\x00":                        "message 2: the body ends inside",
		"\x01\x03\x00\x00\x00tx":          "message 2: the body ends 2 bytes",
		"\x01\xff\xff\xff\xfft":           "message 2: payload too large",
		"\x00\x00\x00\x00\x00":            "message 2: bad topic",
		"\x01\x00\x00\x00\x00\n":          "message 2: bad topic",
		strings.Repeat(good, MaxMessages): "at most 32768",
	} {
		if _, err := ParseBatch([]byte(good + bad)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v; want %q", bad, err, want)
		}
	}
	for head, want := range map[string]string{
		"\x09":                             "unknown kind",
		"\x01":                             "cursor",
		"\x04":                             "follows no message",
		"\x04\xff\xff\xff\xff":             "payload",
		"\x01\x00\x00\x00\xff\xff\xff\xff": "cursor",
		"\x01\x00\x00\x00\x01\x00\x00\x00\xff\xff\xff\xff": "payload",
	} {
		if _, err := new(Decoder).Decode(AppendHeartbeat([]byte(head)), new(Frame)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v; want %q", head, err, want)
		}
	}
}

func FuzzParseBatch(f *testing.F) {
	f.Add(AppendMessage(AppendMessage(nil, "t", []byte{0xff}), "é", nil))
	f.Add(AppendMessage(AppendKey(nil, actors.Fingerprint{Sum: [16]byte{1}}), "t", nil))
	f.Fuzz(func(t *testing.T, body []byte) {
		batch, err := ParseBatch(body)
		if err != nil {
			return
		}
		var again []byte
		count := 0
		for m := range batch.Messages(actors.Fingerprint{Index: 1}) {
			if m.Fingerprint.Index == 0 {
				again = AppendKey(again, m.Fingerprint)
			}
			if again, count = AppendMessage(again, m.Topic, m.Payload), count+1; actors.CheckTopic(m.Topic) != nil {
				t.Fatalf("the topic %q passed", m.Topic)
			}
		}
		if !bytes.Equal(again, body) || count != batch.Len() {
			t.Fatalf("%q was read as %q", body, again)
		}
	})
}

func FuzzParseFingerprint(f *testing.F) {
	f.Add(FormatFingerprint(actors.Fingerprint{Sum: [16]byte{1}, Index: 7, Again: true}))
	f.Fuzz(func(t *testing.T, text string) {
		if first, err := ParseFingerprint(text); err == nil {
			if second, err := ParseFingerprint(FormatFingerprint(first)); second != first || err != nil {
				t.Fatalf("%q became %v, and then %v, %v", text, first, second, err)
			}
		}
	})
}

func FuzzDecode(f *testing.F) {
	for _, frame := range samples() {
		f.Add(encode(frame))
	}
	f.Add(AppendHeartbeat(nil))
	f.Add(runOf(Encoder{Sequels: true}, "ab", "", "c"))
	f.Fuzz(func(t *testing.T, b []byte) {
		var first, second Frame
		size, err := new(Decoder).Decode(b, &first)
		if size > max(len(b), EventHeader+2*255+actors.MaxCursor+actors.MaxPayload) {
			t.Fatalf("it asks for %d bytes", size)
		}
		if err != nil || first.Cursor == nil {
			return
		}
		for walk := first.Walk(); walk.Next(); {
			if _, err := parseRun(walk.AppendCursor(nil), walk.ID); err != nil && walk.ID.Seq > first.ID.Seq && walk.ID.Seq <= record.MaxSeq {
				t.Fatalf("the cursor of %v: %v", walk.ID, err)
			}
		}
		first.sequels, first.lastCursor = nil, nil
		if _, err := new(Decoder).Decode(encode(first), &second); err != nil || !reflect.DeepEqual(first, second) {
			t.Fatalf("%+v became %+v, %v", first, second, err)
		}
	})
}
