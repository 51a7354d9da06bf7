package cursor

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

// shelf is a source with one-message records.
type shelf struct {
	records []*record.Record
	missing []protocol.Hole
}

func (s *shelf) add(stream record.Stream, seq uint64) {
	var pack record.Pack
	pack.Add("t", nil)
	s.records = append(s.records, record.New(record.Header{Stream: stream, First: seq}, &pack))
}

func (s *shelf) Read(stream record.Stream, seq uint64) (*record.Record, error) {
	if i := slices.IndexFunc(s.records, func(r *record.Record) bool { return r.Stream == stream && r.Last >= seq }); i >= 0 {
		return s.records[i], nil
	}
	return nil, nil
}

func (s *shelf) Missing(h protocol.Hole) { s.missing = append(s.missing, h) }

func drain(t *testing.T, r *Reader, src Source, streams ...protocol.StreamView) string {
	t.Helper()
	var events []string
	for v := (&protocol.View{Streams: streams}); ; {
		switch step, err := r.Next(v, src); {
		case err != nil:
			t.Fatal(err)
		case step == Message:
			events = append(events, fmt.Sprintf("%d.%d", r.Record.Stream.Epoch, r.Message.Seq))
		case step == Gap:
			events = append(events, fmt.Sprintf("gap(%d.%v)", r.Gap.Stream.Epoch, r.Gap.Range))
		default:
			return strings.Join(events, " ")
		}
	}
}

func TestHoleIsAwaitedUntilItIsLost(t *testing.T) {
	a, src, r := record.Stream{Origin: "a"}, &shelf{}, &Reader{}
	src.add(a, 3)
	src.add(a, 6)
	v := protocol.StreamView{Counters: protocol.Counters{Stream: a, Floor: 2, Delivered: 6}}
	hole := record.Range{First: 4, Last: 5}
	if got := drain(t, r, src, v); got != "gap(0.1-2) 0.3" || !slices.Equal(src.missing, []protocol.Hole{{Stream: a, Range: hole}}) {
		t.Errorf("read %s, and reported %v", got, src.missing)
	}
	v.Lost = []record.Range{hole}
	if got := drain(t, r, src, v); got != "gap(0.4-5) 0.6" {
		t.Errorf("read %s", got)
	}
}

func TestCursorStaysBoundedAndValidAcrossManyEpochs(t *testing.T) {
	src, follower, sleeper := &shelf{}, &Reader{}, &Reader{}
	var kept, old []protocol.StreamView
	for epoch := range uint64(300) {
		s := record.Stream{Origin: "a", Epoch: epoch}
		src.add(s, 1)
		lineage := record.Lineage{PrevEpoch: epoch - 1, PrevSeq: min(epoch, 1), Tag: 5}
		kept = append(kept[max(len(kept)+1-record.MaxEpochs, 0):], protocol.StreamView{Counters: protocol.Counters{Stream: s, Lineage: lineage, Delivered: 1}})
		if got := drain(t, follower, src, kept...); got != fmt.Sprint(epoch, ".1") {
			t.Fatalf("epoch %d: read %s", epoch, got)
		}
		var err error
		if follower, err = Parse(string(follower.AppendText(nil))); err != nil {
			t.Fatal(err)
		}
		if epoch == 10 {
			old = slices.Clone(kept)
			drain(t, sleeper, src, kept...)
		}
	}
	if got := drain(t, follower, src, old...); got != "" {
		t.Errorf("on a member far behind, it read again: %s", got)
	}
	if got := drain(t, sleeper, src, kept...); !strings.HasPrefix(got, "gap(267.1-1) 268.1 269.1") {
		t.Errorf("after a long sleep it read %s", got)
	}
}

func TestBoundedReaderDoesNotEndWhileItsMemberRefills(t *testing.T) {
	a, src, r := record.Stream{Origin: "a"}, &shelf{}, &Reader{}
	src.add(a, 1)
	full := &protocol.View{Streams: []protocol.StreamView{{Counters: protocol.Counters{Stream: a, Delivered: 1}}}}
	r.Bound(full)
	for i, v := range []*protocol.View{{}, full, full} {
		if step, err := r.Next(v, src); err != nil || step != []Step{Wait, Message, End}[i] {
			t.Errorf("call %d: step %d, error %v", i, step, err)
		}
	}
}

func TestNewerFormatSaysSo(t *testing.T) {
	if _, err := Parse(base64.RawURLEncoding.EncodeToString(storage.Seal([]byte{format + 1}))); err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("error %v", err)
	}
}

// FuzzParse tries its input as text, and sealed, so that the parser behind the checksum is reached.
func FuzzParse(f *testing.F) {
	f.Add([]byte{format})
	f.Add([]byte{format, 1, 'a', 2, 0, 7, 1, 2, 3, 4, 9, 0x80, 1, 0, 0, 0, 0, 1, 'b', 1, 0, 0, 0, 0, 0, 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, text := range []string{string(data), base64.RawURLEncoding.EncodeToString(storage.Seal(slices.Clone(data)))} {
			r, err := Parse(text)
			if err != nil {
				continue
			}
			again, err := Parse(string(r.AppendText(nil)))
			if err != nil || !slices.EqualFunc(r.marks, again.marks, func(a, b *mark) bool { return *a == *b }) {
				t.Fatalf("%q does not survive being written again: %v", text, err)
			}
		}
	})
}
