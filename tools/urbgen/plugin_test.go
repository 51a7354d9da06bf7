package main

import (
	"bytes"
	"maps"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/pluginpb"
)

const packaged = sound + "option go_package = \"example.com/m/pb\";\n"

// ask sends a schema over standard input, as protoc does.
func ask(t *testing.T, schema, parameter string) (files tree, failure string) {
	t.Helper()
	enter(t, tree{"s.proto": schema})
	s, err := compile([]string{"s.proto"}, nil)
	if err != nil {
		t.Fatal(err)
	}
	r := requestBuilder{schemas: s, packages: map[string]goPackage{}}
	r.add(s.files[0])
	r.request.FileToGenerate, r.request.Parameter = []string{"s.proto"}, &parameter
	request, err := proto.Marshal(&r.request)
	if err != nil {
		t.Fatal(err)
	}

	var stdout, stderr bytes.Buffer
	if status := run(nil, bytes.NewReader(request), &stdout, &stderr); status != 0 {
		t.Fatalf("status %d: %s", status, &stderr)
	}
	var response pluginpb.CodeGeneratorResponse
	if err := proto.Unmarshal(stdout.Bytes(), &response); err != nil {
		t.Fatal(err)
	}
	files = tree{}
	for _, file := range response.GetFile() {
		files[file.GetName()] = file.GetContent()
	}
	return files, response.GetError()
}

func TestPluginWritesWhatStandaloneDoes(t *testing.T) {
	got, failure := ask(t, packaged, "paths=source_relative,messages")
	mustUrbgen(t, "--out", "out", "s.proto")
	if want := read(t, "out"); !maps.Equal(got, want) {
		t.Errorf("error %q, files:\n%v", failure, got)
	}
}

func TestPluginLeavesMessagesToProtocGenGo(t *testing.T) {
	got, failure := ask(t, packaged, "mailbox=true")
	if len(got) != 1 || !strings.Contains(got["example.com/m/pb/s.urb.go"], "func DispatchS(") {
		t.Errorf("error %q, files:\n%v", failure, got)
	}
}

func TestPluginErrors(t *testing.T) {
	for _, c := range []struct{ schema, parameter, want string }{
		{strings.Replace(packaged, "(M)", "(stream M)", 1), "", "s.proto:7:10: rpc Do has a streaming request"},
		{sound, "", "go_package"},
		{packaged, "colour=red", `unknown option "colour"`},
		{packaged, "messages=maybe", "want true or false"},
	} {
		if files, failure := ask(t, c.schema, c.parameter); len(files) > 0 || !strings.Contains(failure, c.want) {
			t.Errorf("%d files and error %q, want %q", len(files), failure, c.want)
		}
	}
}

func TestInputThatIsNoRequest(t *testing.T) {
	for _, input := range []string{"", sound} {
		var stdout, stderr bytes.Buffer
		if status := run(nil, strings.NewReader(input), &stdout, &stderr); status != exitUsage || stdout.Len() > 0 || !strings.Contains(stderr.String(), "Usage:") {
			t.Errorf("status %d, output %q, errors %q", status, &stdout, &stderr)
		}
	}
}
