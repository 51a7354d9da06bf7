package main

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/tools/bench/internal/limits"
	"github.com/urbcast/urbcast/tools/bench/internal/report"
	"github.com/urbcast/urbcast/tools/bench/internal/systems"
)

// TestMain lets the test binary stand in for the command when it starts its workers.
func TestMain(m *testing.M) {
	if len(os.Args) > 1 && os.Args[1] == workerCommand {
		main()
		return
	}
	m.Run()
}

func TestMeasureSaveAndRedraw(t *testing.T) {
	dir := t.TempDir()
	first, second, saved := filepath.Join(dir, "1.svg"), filepath.Join(dir, "2.svg"), filepath.Join(dir, "saved")
	var out bytes.Buffer
	args := []string{"--json", "--quick", "--systems", systems.BoltFloor, "--duration", "10ms", "--dir", dir, "--chart", first}
	if err := run(t.Context(), args, &out, io.Discard); err != nil {
		t.Fatal(err)
	}
	results, err := report.ParseJSON(out.Bytes())
	if err != nil || len(results) != 2 || results[0].Runs != 3 || results[1].Size != 1024 {
		t.Fatalf("%v in %s", err, &out)
	}
	if err := os.WriteFile(saved, []byte("\uFEFF"+strings.ReplaceAll(out.String(), "\n", "\r\n")), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := run(t.Context(), []string{"--from", saved, "--chart", second}, io.Discard, io.Discard); err != nil {
		t.Fatal(err)
	}
	a, errA := os.ReadFile(first)
	b, errB := os.ReadFile(second)
	if errA != nil || errB != nil || !bytes.Equal(a, b) {
		t.Errorf("the chart from saved results differs: %v, %v", errA, errB)
	}
	if left, _ := os.ReadDir(dir); len(left) != 3 {
		t.Errorf("data was left behind: %v", left)
	}
}

func TestLimitsOnRealProcesses(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("limits needs /proc")
	}
	var out bytes.Buffer
	args := []string{"limits", "memory", "catch-up", "--json", "--messages", "10000", "--dir", t.TempDir()}
	if err := run(t.Context(), args, &out, io.Discard); err != nil {
		t.Fatal(err)
	}
	var units []string
	for line := range bytes.Lines(out.Bytes()) {
		var f limits.Figure
		if err := json.Unmarshal(line, &f); err != nil || f.Value <= 0 {
			t.Errorf("%s: %v", line, err)
		}
		units = append(units, f.Unit)
	}
	if want := []string{"MiB", "MiB", "MiB", "messages/s", "messages/s", "s"}; !slices.Equal(units, want) {
		t.Errorf("got figures in %v, want %v", units, want)
	}
}

func TestCases(t *testing.T) {
	for args, want := range map[string]int{
		"--quick":                          2*12 + 9,
		"":                                 2*12 + 9 + 2*7 + 6 + 3 + 5 + 4,
		"--systems raft,raft --nodes 3,5":  4,
		"--systems urbcast --sizes 100000": 1,
	} {
		opts, err := parseOptions(strings.Fields(args), io.Discard)
		if got := len(slices.Concat(opts.cases()...)); err != nil || got != want {
			t.Errorf("%q: %d cases, want %d (%v)", args, got, want, err)
		}
	}
}

func TestBadArguments(t *testing.T) {
	for args, want := range map[string]string{
		"--systems kafka":               `"kafka" is not one of`,
		"--sizes 8":                     "from 16 to",
		"--nodes 65":                    "from 1 to 64",
		"--runs 0":                      "--runs",
		"--systems jetstream --nodes 9": "at most 5 replicas",
		"--dir no/such/place":           "--dir",
		"--from no-such-file":           "no-such-file",
		"limit":                         "unknown command",
		"map --parts speed":             `no part is named "speed"`,
		"map --keys 1":                  "--keys",
		"limits idle speed":             `no limit is named "speed"`,
		"limits idle --messages 1":      "--messages",
	} {
		if err := run(t.Context(), strings.Fields(args), io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}
