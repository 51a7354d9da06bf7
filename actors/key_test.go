package actors

import (
	"bytes"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
)

func TestKeyFileReadsInAnyForm(t *testing.T) {
	want := []Key{GenerateKey(), GenerateKey()}
	file := fmt.Sprintf("# keys\n%s # primary\n\n\t%s\n%[1]s", want[0].Encode(), want[1].Encode())
	crlf := strings.ReplaceAll(file, "\n", "\r\n")
	wide := strings.Join(strings.Split(crlf, ""), "\x00") + "\x00"
	for _, text := range []string{file, crlf, "\xef\xbb\xbf" + file, wide, "\xff\xfe" + wide, strings.ReplaceAll(file, "\n", "\r")} {
		if got, err := ParseKeys([]byte(text)); err != nil || !slices.Equal(got, want) {
			t.Errorf("%q gave %d keys, %v", text, len(got), err)
		}
	}
}

func TestKeyTyposAreCaughtAndNotQuoted(t *testing.T) {
	text := GenerateKey().Encode()
	for i := 1; i < len(text); i++ {
		other := "A"
		if text[i] == 'A' {
			other = "B"
		}
		for _, bad := range []string{text[:i], text[:i] + other + text[i+1:], text[:i] + other + text[i:]} {
			_, err := ParseKeys([]byte("\n" + bad))
			if err == nil || !strings.HasPrefix(err.Error(), "line 2: ") || strings.Contains(err.Error(), text[10:18]) {
				t.Errorf("%q gave %v", bad, err)
			}
		}
	}
}

func TestKeyFileLimits(t *testing.T) {
	var many strings.Builder
	for range maxKeys + 1 {
		many.WriteString(GenerateKey().Encode() + "\n")
	}
	for text, want := range map[string]string{"": "no key", "# none\n": "no key", many.String(): "more than 16"} {
		if _, err := ParseKeys([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestKeyNeverPrints(t *testing.T) {
	show := func(k Key) string {
		var out bytes.Buffer
		fmt.Fprintf(&out, "%v %+[1]v %#[1]v %[1]s %[1]x %[1]d %v", k, []Key{k})
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "key", k, "keys", []Key{k})
		before, _, _ := strings.Cut(out.String(), `"time"`)
		_, after, _ := strings.Cut(out.String(), `"level"`)
		return before + after
	}
	if a, b := show(GenerateKey()), show(GenerateKey()); a != b {
		t.Errorf("the output depends on the secret:\n%s\n%s", a, b)
	}
}

func FuzzParseKeys(f *testing.F) {
	f.Add([]byte(Key{secret: [32]byte{1}}.Encode() + " # comment\r\n"))
	f.Fuzz(func(t *testing.T, text []byte) {
		keys, err := ParseKeys(text)
		if (err == nil) == (len(keys) == 0) {
			t.Fatalf("%d keys and error %v", len(keys), err)
		}
		for _, key := range keys {
			if again, err := parseKey(key.Encode()); err != nil || again != key {
				t.Errorf("a key does not survive encoding: %v", err)
			}
		}
	})
}
