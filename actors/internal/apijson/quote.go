package apijson

import (
	"encoding/base64"
	"encoding/binary"
	"unicode/utf8"
)

// plainRun counts the leading bytes that stand for themselves in a JSON string:
// printable ASCII other than the quote and the backslash.
func plainRun(b []byte) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	n := 0
	// Eight bytes at a time. Each term sets the top bit of some byte if, in
	// turn, a byte is not ASCII, is DEL, a control, a quote or a backslash.
	for ; len(b)-n >= 8; n += 8 {
		w := binary.LittleEndian.Uint64(b[n:])
		if (w|(w+ones)|(w-' '*ones)|((w^'"'*ones)-ones)|((w^'\\'*ones)-ones))&highs != 0 {
			break
		}
	}
	for n < len(b) && b[n] >= ' ' && b[n] < 0x7f && b[n] != '"' && b[n] != '\\' {
		n++
	}
	return n
}

// appendEscaped appends valid UTF-8 as the inside of a JSON string. Beyond what
// JSON demands it escapes the characters that a terminal obeys or that some
// line splitters break at.
func appendEscaped(dst, text []byte) []byte {
	const hex = "0123456789abcdef"
	for {
		n := plainRun(text)
		dst, text = append(dst, text[:n]...), text[n:]
		if len(text) == 0 {
			return dst
		}
		r, size := utf8.DecodeRune(text)
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', byte(r))
		case r == '\n':
			dst = append(dst, `\n`...)
		case r == '\r':
			dst = append(dst, `\r`...)
		case r == '\t':
			dst = append(dst, `\t`...)
		case r < 0xa0 || r == 0x2028 || r == 0x2029:
			dst = append(dst, '\\', 'u', hex[r>>12], hex[r>>8&15], hex[r>>4&15], hex[r&15])
		default:
			dst = append(dst, text[:size]...)
		}
		text = text[size:]
	}
}

// payloadForm is how a payload travels: as text if it is UTF-8, else in base64.
type payloadForm bool

const (
	asText   payloadForm = true
	asBase64 payloadForm = false
)

func formOf(payload []byte) payloadForm { return payloadForm(utf8.Valid(payload)) }

// open appends the field's name and its opening quote.
func (f payloadForm) open(dst []byte) []byte {
	if f == asText {
		return append(dst, `,"data":"`...)
	}
	return append(dst, `,"data_base64":"`...)
}

func (f payloadForm) encode(dst, payload []byte) []byte {
	if f == asText {
		return appendEscaped(dst, payload)
	}
	return base64.StdEncoding.AppendEncode(dst, payload)
}

// split returns a length of at most n at which a longer payload can be cut so
// that the parts, encoded apart, join up.
func (f payloadForm) split(payload []byte, n int) int {
	if f == asBase64 {
		return n - n%3
	}
	for !utf8.RuneStart(payload[n]) {
		n--
	}
	return n
}
