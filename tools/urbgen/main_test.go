package main

import (
	"bytes"
	"flag"
	"go/format"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

var update = flag.Bool("update", false, "rewrite the golden file")

const (
	preamble = "syntax = \"proto3\";\nimport \"google/protobuf/empty.proto\";\nmessage M {}\n"
	sound    = preamble + "// S is café.\nservice S {\n  // Do does.\n  rpc Do(M) returns (google.protobuf.Empty);\n}\n"
)

type tree = map[string]string

// enter makes files in a new directory, which becomes the working one.
func enter(t *testing.T, files tree) {
	t.Helper()
	t.Chdir(t.TempDir())
	put(t, files)
}

func put(t *testing.T, files tree) {
	t.Helper()
	for path, content := range files {
		if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(content), 0o666); err != nil {
			t.Fatal(err)
		}
	}
}

func read(t *testing.T, dir string) tree {
	t.Helper()
	files := tree{}
	err := fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(filepath.Join(dir, path))
		files[path] = string(data)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func urbgen(args ...string) (status int, output string) {
	var out bytes.Buffer
	return run(args, nil, &out, &out), out.String()
}

func mustUrbgen(t *testing.T, args ...string) string {
	t.Helper()
	status, output := urbgen(args...)
	if status != 0 {
		t.Fatalf("urbgen %v: status %d\n%s", args, status, output)
	}
	return output
}

var shopFiles = []string{"shop.proto", "order/order.proto", "message/message.proto"}

func TestGolden(t *testing.T) {
	golden := absolute("testdata/shop.urb.go.golden")
	enter(t, read(t, "testdata/shop"))
	put(t, tree{"go.mod": "module shop\n"})
	mustUrbgen(t, shopFiles...)
	got := read(t, ".")["shop.urb.go"]
	if *update {
		put(t, tree{golden: got})
	}
	if want, err := os.ReadFile(golden); err != nil || got != string(want) {
		t.Errorf("the output differs from the golden file (%v); run with -update and read the diff:\n%s", err, got)
	}
	if formatted, err := format.Source([]byte(got)); err != nil || string(formatted) != got {
		t.Errorf("gofmt would change the output (%v)", err)
	}
}

func TestOutputPassesVet(t *testing.T) {
	root := absolute("../..")
	module := tree{}
	for _, name := range []string{"go.mod", "go.sum"} {
		data, err := os.ReadFile(filepath.Join(root, name))
		if err != nil {
			t.Fatal(err)
		}
		module[name] = string(data)
	}
	const self = "github.com/urbcast/urbcast"
	module["go.mod"] = strings.Replace(module["go.mod"], self, "shop", 1) + "require " + self + " v0.0.0\nreplace " + self + " => \"" + filepath.ToSlash(root) + "\"\n"
	enter(t, read(t, "testdata/shop"))
	put(t, module)
	mustUrbgen(t, shopFiles...)
	mustUrbgen(t, append([]string{"--mailbox", "--out", "local"}, shopFiles...)...)

	vet := exec.Command("go", "vet", "./...")
	vet.Env = append(os.Environ(), "GOWORK=off", "GOFLAGS=-buildvcs=false")
	if out, err := vet.CombinedOutput(); err != nil {
		t.Fatalf("go vet: %v\n%s", err, out)
	}
	if strings.Contains(read(t, "local")["shop.urb.go"], self) {
		t.Error("a mailbox imports urbcast")
	}
}

func TestCommittedCodeIsCurrent(t *testing.T) {
	for dir, flags := range map[string][]string{"../../gen": {"--mailbox"}, "../../examples/chat/chatpb": nil} {
		schemas, _ := filepath.Glob(dir + "/*.proto")
		out := t.TempDir()
		mustUrbgen(t, slices.Concat(flags, []string{"--out", out}, schemas)...)
		committed := read(t, dir)
		for name, content := range read(t, out) {
			if committed[name] != content {
				t.Errorf("%s/%s is stale: run go generate ./...", dir, name)
			}
		}
	}
}

func TestSavedFormsGiveOneOutput(t *testing.T) {
	crlf := strings.ReplaceAll(sound, "\n", "\r\n")
	utf16 := func(order unicode.Endianness) string {
		text, err := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(crlf)
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	var want tree
	for i, text := range []string{sound, sound, crlf, "\ufeff" + sound, utf16(unicode.LittleEndian), utf16(unicode.BigEndian)} {
		enter(t, tree{"s.proto": text})
		mustUrbgen(t, "s.proto", "--out", "out")
		got := read(t, "out")
		if want == nil {
			want = got
		}
		if len(got) != 2 || !maps.Equal(got, want) {
			t.Errorf("form %d gives other output:\n%s", i, got["s.urb.go"])
		}
	}
}

func TestGoPackage(t *testing.T) {
	option := func(value string) string { return sound + "option go_package = \"" + value + "\";\n" }
	for name, c := range map[string]struct {
		files      tree
		path, want string
	}{
		"beside main.go":  {tree{"s.proto": sound, "main.go": "package main", "a.go": "//go:build ignore\n\npackage other"}, "s.proto", "main"},
		"module's name":   {tree{"s.proto": sound, "go.mod": "module example.com/my-app"}, "s.proto", "my_app"},
		"directory":       {tree{"api/s.proto": sound}, "api/s.proto", "api"},
		"keyword":         {tree{"type/s.proto": sound}, "type/s.proto", "_type"},
		"full option":     {tree{"s.proto": option("example.com/x/pb")}, "s.proto", "pb"},
		"option and name": {tree{"s.proto": option("example.com/x/pb;api")}, "s.proto", "api"},
		"bare option":     {tree{"s.proto": option("pb")}, "s.proto", "pb"},
		"relative option": {tree{"s.proto": option("./;main")}, "s.proto", "main"},
	} {
		t.Run(name, func(t *testing.T) {
			enter(t, c.files)
			mustUrbgen(t, c.path)
			for _, suffix := range []string{".pb.go", ".urb.go"} {
				if got := read(t, ".")[strings.TrimSuffix(c.path, ".proto")+suffix]; !strings.Contains(got, "\npackage "+c.want+"\n") {
					t.Errorf("%s is not in package %s:\n%s", suffix, c.want, got)
				}
			}
		})
	}
}

func TestGuessedPackageIsSaidAndCorrected(t *testing.T) {
	enter(t, tree{"s.proto": sound, "go.mod": "module counter"})
	if note := mustUrbgen(t, "s.proto"); !strings.Contains(note, "writing package counter") {
		t.Errorf("note = %q", note)
	}
	put(t, tree{"z.go": "package main"})
	if note := mustUrbgen(t, "s.proto"); note != "" || !strings.Contains(read(t, ".")["s.urb.go"], "package main\n") {
		t.Errorf("the guess stayed (note %q)", note)
	}
}

func TestImports(t *testing.T) {
	user := func(path string) string {
		return "syntax = \"proto3\";\nimport \"" + path + "\";\nmessage U { M m = 1; }\n"
	}
	for name, c := range map[string]struct {
		files        tree
		args         []string
		output, want string
	}{
		"sibling":                    {tree{"p/u.proto": user("s.proto"), "p/s.proto": sound}, []string{"p/u.proto"}, "p/u.pb.go", "file_s_proto_init()"},
		"from the working directory": {tree{"p/u.proto": user("q/s.proto"), "q/s.proto": sound}, []string{"p/u.proto", "q/s.proto"}, "p/u.pb.go", `"example.com/m/q"`},
		"include":                    {tree{"u.proto": user("s.proto"), "lib/s.proto": sound}, []string{"-Ilib", "u.proto"}, "u.pb.go", `"example.com/m/lib"`},
		"include and out":            {tree{"p/a/u.proto": user("b/s.proto"), "p/b/s.proto": sound}, []string{"-I", "p", "--out", "o", "p/a/u.proto"}, "o/a/u.pb.go", `"example.com/m/o/b"`},
		"one base name":              {tree{"a/s.proto": sound + "package a;", "b/s.proto": sound + "package b;"}, []string{"a/s.proto", "b/s.proto", "./a/s.proto"}, "b/s.urb.go", `"b.S/Do"`},
		"module of one word":         {tree{"go.mod": "module m", "p/u.proto": user("s.proto"), "s.proto": sound}, []string{"p/u.proto"}, "p/u.pb.go", `m "m"`},
	} {
		t.Run(name, func(t *testing.T) {
			enter(t, tree{"go.mod": "module example.com/m"})
			put(t, c.files)
			mustUrbgen(t, c.args...)
			if got := read(t, ".")[c.output]; !strings.Contains(got, c.want) {
				t.Errorf("%s lacks %s:\n%s", c.output, c.want, got)
			}
		})
	}
}

func TestErrorsNameTheCauseAndWriteNothing(t *testing.T) {
	rpcs := func(lines ...string) tree {
		return tree{"bad.proto": preamble + "service S {\n" + strings.Join(lines, "\n") + "\n}\n"}
	}
	const empty = " returns (google.protobuf.Empty);"
	for name, c := range map[string]struct {
		files tree
		args  []string
		want  string
	}{
		"client stream": {rpcs("rpc A(stream M)" + empty), nil, "bad.proto:5:7: rpc A has a streaming request"},
		"server stream": {rpcs("rpc A(M) returns (stream google.protobuf.Empty);"), nil, "bad.proto:5:19: rpc A has a streaming response"},
		"response":      {rpcs("rpc A(M) returns (M);"), nil, "bad.proto:5:19: rpc A returns M, but"},
		"syntax":        {rpcs("rpc A(M" + empty), nil, "bad.proto:5:9: syntax error"},
		"unknown type":  {rpcs("rpc A(N)" + empty), nil, "bad.proto:5:7: method S.A: unknown request type N"},
		"async clash":   {rpcs("rpc A(M)"+empty, "rpc AAsync(M)"+empty), nil, "bad.proto:6:5: rpc A and rpc AAsync both need the Go method AAsync"},
		"long name":     {rpcs("rpc " + strings.Repeat("A", 254) + "(M)" + empty), nil, "has 256 bytes"},
		"mailbox type":  {rpcs("rpc A(M)"+empty, "rpc B(M)"+empty), []string{"--mailbox"}, "bad.proto:6:7: rpc A and rpc B both take M"},
		"type clash":    {tree{"bad.proto": sound + "message SHandler {}"}, nil, "bad.proto:5:9: service S needs the Go name SHandler"},
		"no Empty":      {tree{"bad.proto": strings.Replace(sound, "import", "//", 1)}, nil, `add the line: import "google/protobuf/empty.proto";`},
		"no syntax":     {tree{"bad.proto": "message M { int32 n = 1; }"}, nil, `begins with: syntax = "proto3";`},
		"no import":     {tree{"bad.proto": sound + `import "x.proto";`}, nil, `bad.proto:9:8: import "x.proto" not found`},
		"edition":       {tree{"bad.proto": `edition = "2024";`}, nil, "bad.proto:1:11: edition"},
		"no file":       {nil, nil, "bad.proto: "},
		"binary":        {tree{"bad.proto": "\x01\x02\x00\x00\x00\x00\x03"}, nil, "not text"},
		"code page":     {tree{"bad.proto": strings.Replace(sound, "é", "\xe9", 1)}, nil, "bad.proto:4:12: the byte 0xe9 is not UTF-8"},
		"empty":         {tree{"bad.proto": "\n"}, nil, "bad.proto: the file is empty"},
		"too large":     {tree{"bad.proto": strings.Repeat(" ", maxSchema+1)}, nil, "larger than the limit"},
		"no include":    {tree{"bad.proto": sound}, []string{"-I", "nowhere"}, "-I nowhere: no such directory"},
		"not a schema":  {tree{"bad.proto": sound}, []string{"main.go"}, "main.go: want a file whose name ends in .proto"},
		"two packages":  {tree{"bad.proto": sound + `option go_package = "example.com/x";`}, nil, "in the same directory"},
		"no module":     {tree{"bad.proto": `syntax = "proto3"; import "lib/s.proto";`, "lib/s.proto": sound}, nil, "add the line: option go_package"},
		"handwritten":   {tree{"bad.proto": sound, "bad.urb.go": "package mine"}, nil, "bad.urb.go: not overwritten"},
		"out is a file": {tree{"bad.proto": sound, "f": ""}, []string{"--out", "f"}, "not a directory"},
	} {
		t.Run(name, func(t *testing.T) {
			enter(t, c.files)
			put(t, tree{"a.proto": `syntax = "proto3"; message Fine {}`})
			before := read(t, ".")
			status, output := urbgen(append(c.args, "a.proto", "bad.proto")...)
			if status != exitFailure || !strings.Contains(output, c.want) {
				t.Errorf("status %d and %q, want %q", status, output, c.want)
			}
			if after := read(t, "."); !maps.Equal(before, after) {
				t.Errorf("files changed: %v", slices.Collect(maps.Keys(after)))
			}
		})
	}
}

func TestRemovedServiceTakesItsFile(t *testing.T) {
	enter(t, tree{"s.proto": sound})
	mustUrbgen(t, "s.proto")
	put(t, tree{"s.proto": preamble})
	mustUrbgen(t, "s.proto")
	if names := slices.Sorted(maps.Keys(read(t, "."))); !slices.Equal(names, []string{"s.pb.go", "s.proto"}) {
		t.Errorf("files: %v", names)
	}
}

func TestUsage(t *testing.T) {
	for args, want := range map[string]int{"": exitUsage, "--wrong": exitUsage, "--mailbox": exitUsage, "--help": 0} {
		if status, output := urbgen(strings.Fields(args)...); status != want || !strings.Contains(output, "--out DIR") {
			t.Errorf("urbgen %s: status %d\n%s", args, status, output)
		}
	}
}

func FuzzSchema(f *testing.F) {
	f.Add(sound)
	f.Add(sound + `option go_package = "a.b/c;d";`)
	f.Fuzz(func(t *testing.T, schema string) {
		dir := t.TempDir()
		put(t, tree{filepath.Join(dir, "s.proto"): schema})
		status, output := urbgen(filepath.Join(dir, "s.proto"))
		if files := len(read(t, dir)); (status == 0) != (files > 1) || status != 0 && output == "" {
			t.Errorf("status %d, %d files, output %q", status, files, output)
		}
	})
}
