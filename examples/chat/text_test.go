package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/charmbracelet/x/ansi"
	encoding "golang.org/x/text/encoding/unicode"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/examples/chat/chatpb"
)

func TestReadLinesTakesSavedForms(t *testing.T) {
	utf16, err := encoding.UTF16(encoding.LittleEndian, encoding.UseBOM).NewEncoder().String("é\r\ntwo")
	if err != nil {
		t.Fatal(err)
	}
	for _, input := range []string{"é\ntwo\n", "é\r\ntwo", "\ufeffé\ntwo", utf16} {
		var got []string
		for text, err := range readLines(strings.NewReader(input)) {
			got = append(got, fmt.Sprint(text, err))
		}
		if !slices.Equal(got, []string{"é<nil>", "two<nil>"}) {
			t.Errorf("%q reads as %q", input, got)
		}
	}
}

func TestWhatCountsAsMissed(t *testing.T) {
	p := newPresence(actors.Status{})
	at := func(minute time.Duration) time.Time { return p.started.Add(minute * time.Minute) }
	for _, step := range []struct {
		now, said     time.Duration
		ready, missed bool
	}{{1, -1, true, true}, {2, 2, true, false}, {3, 3, false, true}, {5, 4, true, true}, {6, 6, true, false}} {
		p.update(actors.Status{Ready: step.ready}, at(step.now))
		if got := p.wasAway(at(step.said)); got != step.missed {
			t.Errorf("%+v: missed = %v", step, got)
		}
	}
}

func TestTranscriptIsBounded(t *testing.T) {
	tr := newTranscript("general", nil)
	for i := range 2 * maxRoomLines {
		tr.show(line{member: "a", room: "general", text: fmt.Sprint(i)})
		tr.show(line{member: "a", room: fmt.Sprint(i)})
	}
	tabs, lines := tr.snapshot()
	if len(tabs) != maxRooms || len(lines) != maxRoomLines || lines[0].text != fmt.Sprint(maxRoomLines) {
		t.Errorf("%d rooms and %d lines, from %q", len(tabs), len(lines), lines[0].text)
	}
}

// Whatever another member sends, it stays text and the pane keeps its shape.
func FuzzPane(f *testing.F) {
	f.Add("\x1b[31mred\n\u009b2J", "\u202e\x1b]0;x\a", uint8(0), uint8(0))
	f.Add(strings.Repeat("日本語 e\u0301-", 900), "\xff", uint8(21), uint8(3))
	f.Fuzz(func(t *testing.T, text, name string, width, height uint8) {
		l := newLine("bob", &chatpb.Line{Room: name, Nick: name, Text: text}, time.Now())
		if all := l.room + l.nick + l.text; !utf8.ValidString(all) || strings.ContainsFunc(all, unicode.IsControl) {
			t.Fatalf("not harmless: %q", all)
		}
		p := newPane(actors.Config{Name: "alice"}, speaker{room: l.room}, nil)
		p.transcript = newTranscript(l.room, nil)
		p.resize(20+int(width), 9+int(height))
		p.transcript.show(l)
		p.transcript.notice(l.text)
		rows := strings.Split(p.view(true), "\n")
		if len(rows) != p.height || slices.ContainsFunc(rows, func(row string) bool { return ansi.StringWidth(row) > p.width }) {
			t.Errorf("%d by %d is drawn as:\n%s", p.width, p.height, strings.Join(rows, "\n"))
		}
	})
}
