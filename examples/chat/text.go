package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/urbcast/urbcast/examples/chat/chatpb"
)

// Limits, in bytes. They are checked on sending, and applied again on arrival.
const (
	maxText = 4096
	maxName = 32 // of a room or a nick
)

// harmless spells out whatever a terminal would obey: control characters,
// direction overrides and bytes that are not UTF-8.
func harmless(s string) string {
	if !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' }) {
		return s
	}
	var out strings.Builder
	for i, r := range s {
		switch _, size := utf8.DecodeRuneInString(s[i:]); {
		case r == '\t':
			out.WriteString("    ")
		case r == utf8.RuneError && size == 1, unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp):
			out.WriteString(strings.Trim(strconv.QuoteToASCII(s[i:i+size]), `"`))
		default:
			out.WriteRune(r)
		}
	}
	return out.String()
}

// clip returns s, harmless and cut to limit bytes of the original.
func clip(s string, limit int) string {
	if len(s) > limit {
		s = strings.ToValidUTF8(s[:limit], "") + "…"
	}
	return harmless(s)
}

// speaker is the room and the nick in which someone is speaking.
type speaker struct {
	room, nick string
}

func (s *speaker) setRoom(room string) error {
	room = strings.TrimPrefix(room, "#")
	if room == "" || len(room) > maxName || !utf8.ValidString(room) || strings.ContainsFunc(room, unicode.IsSpace) {
		return fmt.Errorf("a room's name is one word of 1 to %d bytes", maxName)
	}
	s.room = harmless(room)
	return nil
}

func (s *speaker) setNick(nick string) error {
	if len(nick) > maxName || !utf8.ValidString(nick) {
		return fmt.Errorf("a nick is UTF-8 of at most %d bytes", maxName)
	}
	s.nick = nick
	return nil
}

var errTooLong = errors.New("a line has at most " + strconv.Itoa(maxText) + " bytes")

func (s *speaker) line(text string) (*chatpb.Line, error) {
	if !utf8.ValidString(text) {
		text = harmless(text) // a protobuf string must be UTF-8
	}
	if len(text) > maxText {
		return nil, errTooLong
	}
	return &chatpb.Line{Room: s.room, Nick: s.nick, Text: text}, nil
}

// splitCommand returns the first word of a line and the rest.
func splitCommand(input string) (command, argument string) {
	command, argument, _ = strings.Cut(input, " ")
	return command, strings.TrimSpace(argument)
}
