package textio

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"
)

const clean = "name = \"é😀\"\n# 語\nlast"

func encode(t *testing.T, m mark, text string) string {
	t.Helper()
	if m.encoding == nil {
		return text
	}
	encoded, err := m.encoding.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func TestEveryEncodingReadsAsTheCleanText(t *testing.T) {
	for _, m := range marks() {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			body := encode(t, m, strings.ReplaceAll(clean, "\n", end))
			if got := Decode([]byte(m.bytes + body)); end != "\r" && string(got) != clean {
				t.Errorf("Decode, mark %q, end %q: %q", m.bytes, end, got)
			}
			for _, raw := range []string{body, m.bytes + body} {
				if got, err := DecodeFile([]byte(raw)); err != nil || string(got) != clean {
					t.Errorf("DecodeFile(%q) = %q, %v", raw, got, err)
				}
			}
		}
	}
}

func TestOtherBytesPassThrough(t *testing.T) {
	for _, raw := range []string{"", "\r", "a\rb\r", "\xef", "\xef\xbb", "\xffa", "\x00\x00\xfe", "caf\xe9\x00"} {
		if got := Decode([]byte(raw)); string(got) != raw {
			t.Errorf("Decode(%q) = %q", raw, got)
		}
	}
}

func TestALineComesOutBeforeMoreInput(t *testing.T) {
	for typed, want := range map[string]string{
		"\n": "\n", "a\n": "a\n", "a\r\nb\r": "a\n", "\xff\n": "\xff\n", "\xff\xfe\n\x00": "\n", "\xfe\xff\x00a\x00\n": "a\n",
	} {
		more := readerFunc(func([]byte) (int, error) {
			t.Errorf("%q: waited for more input", typed)
			return 0, io.EOF
		})
		got, _ := bufio.NewReader(NewReader(io.MultiReader(strings.NewReader(typed), more))).ReadString('\n')
		if got != want {
			t.Errorf("%q gave %q, want %q", typed, got, want)
		}
	}
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func TestReadErrorsSurface(t *testing.T) {
	for _, before := range []string{"", "\xef", "a\r", "\xff\xfea\x00"} {
		_, err := io.ReadAll(NewReader(io.MultiReader(strings.NewReader(before), iotest.ErrReader(os.ErrClosed))))
		if !errors.Is(err, os.ErrClosed) {
			t.Errorf("after %q: %v", before, err)
		}
	}
}

func TestReadFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	for raw, want := range map[string]string{"1234\r\n": "1234\n", "1234567": "limit of 6", "ab\x00c": "not text"} {
		if err := os.WriteFile(path, []byte(raw), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := ReadFile(path, 6)
		if err == nil && string(got) != want || err != nil && (!strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path)) {
			t.Errorf("%q gave %q, %v; want %q", raw, got, err, want)
		}
	}
}

func TestPrintable(t *testing.T) {
	for raw, want := range map[string]string{
		"é 😀 \\ \ufffd": "é 😀 \\ \ufffd", "\x1b[2J\n": `\x1b[2J\n`, "a\u202eb\u2028": `a\u202eb\u2028`, "\xff\u009b": `\xff\u009b`,
	} {
		if got := Printable(raw); got != want {
			t.Errorf("Printable(%q) = %q, want %q", raw, got, want)
		}
	}
}

func FuzzText(f *testing.F) {
	for _, seed := range []string{"a\r\r\nb\r", "\xff\xfea\x00\r\x00\n\x00", "\xfe\xff\xd8\x3d\xde\x00", "\xef\xbb\xbf\x1b"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		whole := Decode(raw)
		piecemeal, err := io.ReadAll(iotest.OneByteReader(NewReader(iotest.OneByteReader(bytes.NewReader(raw)))))
		if err != nil || !bytes.Equal(whole, piecemeal) {
			t.Errorf("whole %q, piecemeal %q, %v", whole, piecemeal, err)
		}
		if text, _ := DecodeFile(raw); bytes.ContainsAny(text, "\x00\r") {
			t.Errorf("DecodeFile left %q", text)
		}
		if shown := Printable(string(raw)); !utf8.ValidString(shown) || strings.ContainsFunc(shown, acts) {
			t.Errorf("Printable left %q", shown)
		}
	})
}
