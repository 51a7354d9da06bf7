package main

import (
	"maps"
	"strings"
	"testing"
)

const mixed = packaged + "package shop.v1;\nservice Search { rpc Find(M) returns (stream M); }\n"

func TestChosenServicesLeaveGRPCAlone(t *testing.T) {
	for _, name := range []string{"S", "shop.v1.S", "shop.*.S", "*.S"} {
		fromPlugin, failure := ask(t, mixed, "paths=source_relative,messages,service=Elsewhere,service="+name)
		mustUrbgen(t, "--service", name, "--out", "out", "s.proto")
		got := read(t, "out")
		if code := got["s.urb.go"]; !strings.Contains(code, "func SpawnS(") || strings.Contains(code, "Search") || !maps.Equal(got, fromPlugin) {
			t.Errorf("%s: the plugin says %q, and the flag gives:\n%s", name, failure, code)
		}
	}
}

func TestPluginPassesOverADirectoryWithNoChosenService(t *testing.T) {
	if files, failure := ask(t, mixed, "service=Elsewhere"); len(files) > 0 || failure != "" {
		t.Errorf("%d files and error %q", len(files), failure)
	}
}

func TestErrorsAboutTheChoice(t *testing.T) {
	if _, failure := ask(t, mixed, ""); !strings.Contains(failure, "service=NAME") {
		t.Errorf("a gRPC service draws no advice: %q", failure)
	}
	if _, failure := ask(t, mixed, "service"); !strings.Contains(failure, "want one service") {
		t.Errorf("an empty name: %q", failure)
	}
	for name, want := range map[string]string{"Serch": "which are [shop.v1.S shop.v1.Search]", "Search": "rpc Find has a streaming response", "S,[": "want one service"} {
		if status, output := urbgen("--service", name, "s.proto"); status == 0 || !strings.Contains(output, want) || len(read(t, ".")) != 1 {
			t.Errorf("--service %s: status %d and %q, want %q", name, status, output, want)
		}
	}
}
