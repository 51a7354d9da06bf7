// Package textio reads text the same whichever editor or shell saved it, and
// makes foreign text safe to show.
package textio

import (
	"bufio"
	"bytes"
	"io"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// NewReader returns the text of r without its byte-order mark, decoded to UTF-8
// if the mark names UTF-16 or UTF-32, and with CRLF as LF. Other bytes pass
// through. It waits for more input only while the bytes so far are ambiguous,
// so a line typed at a terminal comes out at once.
func NewReader(r io.Reader) io.Reader {
	return &reader{raw: r}
}

// Decode is [NewReader] for text that is already in memory.
func Decode(text []byte) []byte {
	decoded, _ := io.ReadAll(NewReader(bytes.NewReader(text))) // neither memory nor the decoders fail
	return decoded
}

type reader struct {
	raw     io.Reader
	decoded *bufio.Reader // nil until the first Read has looked for a mark
	err     error         // met while looking past a CR
}

func (r *reader) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	if r.err != nil {
		return 0, r.err
	}
	if r.decoded == nil {
		r.decoded = bufio.NewReader(skipMark(r.raw))
	}
	n, err := r.decoded.Read(p)
	if n == 1 && p[0] == '\r' && err == nil {
		return r.resolveCR(p), nil
	}
	if n > 0 && p[n-1] == '\r' && err == nil {
		// The next byte decides, and may be long in coming: hand over the rest first.
		_ = r.decoded.UnreadByte() // cannot fail straight after a Read
		n--
	}
	if bytes.IndexByte(p[:n], '\r') >= 0 {
		n = copy(p, bytes.ReplaceAll(p[:n], []byte("\r\n"), []byte("\n")))
	}
	return n, err
}

// resolveCR turns the CR in p[0] into LF if an LF follows it.
func (r *reader) resolveCR(p []byte) int {
	next, err := r.decoded.Peek(1)
	if r.err = err; err == nil && next[0] == '\n' {
		p[0], _ = r.decoded.ReadByte() // peeked above
	}
	return 1
}

type mark struct {
	bytes    string
	encoding encoding.Encoding
}

// marks lists the longer of two marks with the same beginning first.
func marks() []mark {
	return []mark{
		{"\xef\xbb\xbf", nil},
		{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
		{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
		{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
		{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
	}
}

// skipMark reads one byte at a time for as long as the input may be a mark, and
// returns the decoded text after it.
func skipMark(r io.Reader) io.Reader {
	var head string
	for _, m := range marks() {
		for len(head) < len(m.bytes) && strings.HasPrefix(m.bytes, head) {
			var b [1]byte
			if _, err := io.ReadFull(r, b[:]); err != nil {
				r = failed{err} // a terminal reports its end only once
				break
			}
			head += string(b[:])
		}
		if rest, ok := strings.CutPrefix(head, m.bytes); ok {
			text := io.MultiReader(strings.NewReader(rest), r)
			if m.encoding == nil {
				return text
			}
			return m.encoding.NewDecoder().Reader(text)
		}
	}
	return io.MultiReader(strings.NewReader(head), r)
}

type failed struct{ err error }

func (f failed) Read([]byte) (int, error) { return 0, f.err }
