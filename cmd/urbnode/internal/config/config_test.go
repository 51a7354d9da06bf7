package config

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/spf13/pflag"

	"github.com/urbcast/urbcast/actors"
)

const minimal = "name = \"a\"\nmembers = [\"a=127.0.0.1:1\", \"b=127.0.0.1:2\"]\ndata = \"d\"\n"

func write(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(t *testing.T, file string, environ []string, args ...string) (*Settings, error) {
	flags := pflag.NewFlagSet("run", pflag.ContinueOnError)
	AddFlags(flags)
	if err := flags.Parse(args); err != nil {
		return nil, err
	}
	return Load(flags, append(environ, "URB_CONFIG="+write(t, file)))
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	s, err := load(t, minimal+`
window = 1
retain = "1MiB"
cluster = "file"
quorum = "trusted"
flush_interval = "20ms"
insecure = true
`, []string{"URB_WINDOW=2", "URB_RETAIN=2MiB", "URB_CLUSTER=", "ORDER=causal"}, "--window=3", "--insecure=false")
	if err != nil {
		t.Fatal(err)
	}
	p := s.Peer
	if p.Window != 3 || p.Retain != 2<<20 || p.Cluster != "file" || p.Quorum != actors.Trusted || p.Order != actors.FIFO ||
		p.FlushInterval != 20*time.Millisecond || p.Insecure || len(p.Members) != 2 || s.HTTP != DefaultHTTP {
		t.Errorf("got %+v", p)
	}
	if want := filepath.Join(filepath.Dir(s.File), "d"); p.Dir != want {
		t.Errorf("data is %q; want %q, beside the file", p.Dir, want)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	for _, c := range []struct{ file, variable, want string }{
		{minimal + "qourum = 'trusted'", "", `unknown key "qourum": did you mean "quorum"?`},
		{minimal + "token = 'x'", "", `did you mean "token-file"?`},
		{minimal + "data_dir = 'x'", "", `did you mean "data"?`},
		{minimal + "[node]\nwindow = 1", "", "no [sections]"},
		{minimal + "window = 0", "", `window: "0": give a whole number`},
		{minimal + "store = 'disk'", "", "give one of bolt, memory"},
		{minimal + "cluster = 1.10", "", "cluster: give a quoted string"},
		{minimal + "order: causal", "", "line 4"},
		{minimal + "key-file = 'a'\nkey_file = 'b'", "", "the same setting"},
		{minimal + "config = 'other'", "", `"config" cannot be set`},
		{minimal + "http-cert = 'c'", "", "go together"},
		{minimal, "URB_RETAIN=lots", `URB_RETAIN="lots": give a size`},
		{"[[members]]\nname = 'a'", "", "array of strings"},
		{minimal + "cluster = ''", "", "--cluster is empty"},
		{minimal + "key-file = 'cl\xe9'", "", "key-file: the value is not UTF-8"},
		{"", "", "no --name"},
		{"name = 'a'", "", "no --members"},
		{"name = 'a'", "URB_MEMBERS=a=127.0.0.1:1", "no --data"},
	} {
		if _, err := load(t, c.file, []string{c.variable}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q %s: got %v; want %q", c.file, c.variable, err, c.want)
		}
	}
}

func TestMisspeltVariableWarns(t *testing.T) {
	s, err := load(t, minimal, []string{"URB_KEYFILE=k", "URB_NODE=x", "URB_TEST_ANYTHING=1"})
	if want := []string{"URB_KEYFILE is not a setting: did you mean URB_KEY_FILE?"}; err != nil || !slices.Equal(s.Warnings, want) {
		t.Errorf("got %v, %v", s, err)
	}
}

// fromWindows saves text as PowerShell's > does.
func fromWindows(text string) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"))) {
		out = append(out, byte(unit), byte(unit>>8))
	}
	return string(out)
}

func TestFilesFromWindows(t *testing.T) {
	key := actors.GenerateKey().Encode()
	s, err := load(t, fromWindows(minimal), nil,
		"--token-file", write(t, fromWindows("# for clients\n secret \n\n")), "--key-file", write(t, fromWindows(key+"\n")))
	if err != nil {
		t.Fatal(err)
	}
	secrets, err := s.ReadSecrets()
	if err != nil || s.Peer.Name != "a" || secrets.Tokens.Full != "secret" || len(secrets.Keys) != 1 || secrets.Keys[0].Encode() != key {
		t.Errorf("name %q, token %q, %d keys, %v", s.Peer.Name, secrets.Tokens.Full, len(secrets.Keys), err)
	}
}

func TestPastedSpacesAndLegacyComments(t *testing.T) {
	s, err := load(t, "# caf\xe9\n"+minimal+"\u00a0key-file\u00a0=\u00a0'/a\u00a0b' # cl\xe9\n", nil)
	if err != nil || s.KeyFile != "/a\u00a0b" && filepath.Separator == '/' {
		t.Errorf("got %+v, %v", s, err)
	}
}

func TestBadTokenIsRefusedAndNotQuoted(t *testing.T) {
	for _, text := range []string{"", "#hush", "hush\nhush", "hush hush", "hushé", strings.Repeat("hush", maxToken)} {
		if _, err := ReadToken(write(t, text)); err == nil || strings.Contains(err.Error(), "hush") {
			t.Errorf("%.20q: %v", text, err)
		}
	}
}

// Whatever a file sets must survive being written as a flag, as Load does.
func FuzzFile(f *testing.F) {
	f.Add(minimal + "retain = '1.5 GB'\nlog-level = 'WARN'\ninsecure = 'yes'\nflush-interval = '5 ms'")
	f.Fuzz(func(t *testing.T, text string) {
		s, again := newSettings(), newSettings()
		if s.applyTOML([]byte(text)) != nil {
			return
		}
		for _, name := range s.Differences(again) {
			if err := again.flags.Set(name, s.flags.Lookup(name).Value.String()); err != nil {
				t.Fatal(err)
			}
		}
		if names := s.Differences(again); names != nil {
			t.Fatalf("%v changed", names)
		}
	})
}

func FuzzToken(f *testing.F) {
	f.Add("# comment\n token \n")
	f.Fuzz(func(t *testing.T, text string) {
		token, err := parseToken(text)
		if err == nil && (token == "" || strings.ContainsAny(token, " \t\r\n\x00") || !strings.Contains(text, token)) {
			t.Fatalf("%q gave %q", text, token)
		}
	})
}
