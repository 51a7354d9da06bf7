package textio

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
)

var errNotText = errors.New("not text (it holds NUL bytes): save it as UTF-8")

// ReadFile reads a settings file of at most limit bytes, and decodes it with
// [DecodeFile]. Its errors name the path and never quote the contents.
func ReadFile(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }() // read-only
	raw, err := io.ReadAll(io.LimitReader(f, max(limit, limit+1)))
	if err != nil {
		return nil, err
	}
	if int64(len(raw)) > limit {
		return nil, fmt.Errorf("%s is larger than the limit of %d bytes", path, limit)
	}
	text, err := DecodeFile(raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// DecodeFile is [Decode] for a file that must be text, which allows more: it
// recognises UTF-16 and UTF-32 with no mark, takes a lone CR as a line end, and
// refuses binary data.
func DecodeFile(raw []byte) ([]byte, error) {
	text := Decode(slices.Concat([]byte(missingMark(raw)), raw))
	if bytes.IndexByte(text, 0) >= 0 {
		return nil, errNotText
	}
	// Joining marked files leaves a mark at the start of a line.
	text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	return bytes.ReplaceAll(text, []byte("\n\xef\xbb\xbf"), []byte("\n")), nil
}

// missingMark returns the mark that raw should have had. A settings file starts
// with an ASCII character, whose padding gives away width and byte order.
func missingMark(raw []byte) string {
	ascii := func(i int) bool { return raw[i] != 0 && raw[i] < 0x80 }
	if len(raw) >= 4 && len(raw)%4 == 0 {
		switch {
		case ascii(0) && string(raw[1:4]) == "\x00\x00\x00":
			return "\xff\xfe\x00\x00"
		case ascii(3) && string(raw[:3]) == "\x00\x00\x00":
			return "\x00\x00\xfe\xff"
		}
	}
	if len(raw) >= 2 && len(raw)%2 == 0 {
		switch {
		case ascii(0) && raw[1] == 0:
			return "\xff\xfe"
		case ascii(1) && raw[0] == 0:
			return "\xfe\xff"
		}
	}
	return ""
}
