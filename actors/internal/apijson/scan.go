package apijson

import (
	"encoding/base64"
	"encoding/hex"
	"unicode/utf16"
	"unicode/utf8"
)

// fields holds what the API reads from a line. Nil means absent.
type fields struct {
	topic, data, dataBase64 []byte
}

// scanner reads ordinary lines without allocating: one flat object of strings
// and whole numbers, with no surrogate escapes and no names but the API's.
type scanner struct {
	rest    []byte
	scratch []byte // unescaped and decoded values of the current line
}

// scan reports false for a line that is not ordinary, which may yet be valid.
// The fields last until the next call.
func (s *scanner) scan(line []byte) (f fields, ok bool) {
	s.rest, s.scratch = line, s.scratch[:0]
	if !s.take('{') {
		return f, false
	}
	for {
		name, ok := s.text()
		if !ok || !s.take(':') {
			return f, false
		}
		switch string(name) {
		case "topic":
			ok = s.once(&f.topic)
		case "data":
			ok = s.once(&f.data)
		case "data_base64":
			ok = s.once(&f.dataBase64)
		case "type", "cursor", "origin", "time":
			_, ok = s.text()
		case "epoch", "seq":
			ok = s.number()
		default:
			ok = false
		}
		if !ok {
			return f, false
		}
		if !s.take(',') {
			closed := s.take('}')
			s.skipSpace()
			return f, closed && len(s.rest) == 0
		}
	}
}

// once reads a string into a field that must not be repeated.
func (s *scanner) once(field *[]byte) (ok bool) {
	if *field == nil {
		*field, ok = s.text()
	}
	return ok
}

func (s *scanner) skipSpace() {
	for len(s.rest) > 0 && (s.rest[0] == ' ' || s.rest[0] == '\t' || s.rest[0] == '\r') {
		s.rest = s.rest[1:]
	}
}

func (s *scanner) take(c byte) bool {
	s.skipSpace()
	if len(s.rest) == 0 || s.rest[0] != c {
		return false
	}
	s.rest = s.rest[1:]
	return true
}

func (s *scanner) number() bool {
	s.skipSpace()
	n := 0
	for n < len(s.rest) && s.rest[n] >= '0' && s.rest[n] <= '9' {
		n++
	}
	ok := n == 1 || n > 1 && s.rest[0] != '0'
	s.rest = s.rest[n:]
	return ok
}

// text reads a string. Only one with escapes is copied.
func (s *scanner) text() ([]byte, bool) {
	if !s.take('"') {
		return nil, false
	}
	rest, start := s.rest, len(s.scratch)
	for n := 0; ; {
		n += plainRun(rest[n:])
		if n == len(rest) {
			return nil, false
		}
		switch rest[n] {
		case '"':
			s.rest = rest[n+1:]
			if len(s.scratch) == start {
				return rest[:n], true
			}
			s.scratch = append(s.scratch, rest[:n]...)
			return s.scratch[start:], true
		case '\\':
			r, size := unescape(rest[n:])
			if size == 0 || utf16.IsSurrogate(r) {
				return nil, false
			}
			s.scratch = utf8.AppendRune(append(s.scratch, rest[:n]...), r)
			rest, n = rest[n+size:], 0
		default:
			r, size := utf8.DecodeRune(rest[n:])
			if r < ' ' || r == utf8.RuneError && size == 1 {
				return nil, false
			}
			n += size
		}
	}
}

// unescape reads the escape at the start of b. The size is 0 if there is none.
func unescape(b []byte) (r rune, size int) {
	if len(b) < 2 || b[0] != '\\' {
		return 0, 0
	}
	switch b[1] {
	case '"', '\\', '/':
		return rune(b[1]), 2
	case 'b':
		return '\b', 2
	case 'f':
		return '\f', 2
	case 'n':
		return '\n', 2
	case 'r':
		return '\r', 2
	case 't':
		return '\t', 2
	case 'u':
		var unit [2]byte
		if len(b) >= 6 {
			if _, err := hex.Decode(unit[:], b[2:6]); err == nil {
				return rune(unit[0])<<8 | rune(unit[1]), 6
			}
		}
	}
	return 0, 0
}

// decodeBase64 takes the standard alphabet, padded or not. The result lasts
// until the next scan.
func (s *scanner) decodeBase64(text []byte) ([]byte, error) {
	start := len(s.scratch)
	out, err := base64.StdEncoding.AppendDecode(s.scratch, text)
	if err != nil {
		var rawErr error
		if out, rawErr = base64.RawStdEncoding.AppendDecode(s.scratch, text); rawErr != nil {
			return nil, err
		}
	}
	s.scratch = out
	return out[start:], nil
}
