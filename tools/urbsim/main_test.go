package main

import (
	"bytes"
	"encoding/xml"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func execute(args string) (string, error) {
	var out bytes.Buffer
	cmd := command()
	cmd.SetOut(&out)
	cmd.SetArgs(strings.Fields(args))
	err := cmd.Execute()
	return out.String(), err
}

func TestCommands(t *testing.T) {
	for args, want := range map[string]string{
		"run --seed 7 --runs 4":         `4 seeds from 7 passed, 2 of them with arbitrary corruption`,
		"run --seed 2 --runs 1 --trace": `(?s)m00 starts.*delivers.*1 seeds from 2 passed`,
		"compare --members 3":           `(?s)Payload copies per broadcast[^B]*urbcast +2\.0\n.*urbcast +yes +yes +200 of 200`,
	} {
		if out, err := execute(args); err != nil || !regexp.MustCompile(want).MatchString(out) {
			t.Errorf("urbsim %s: %v\n%s", args, err, out)
		}
	}
}

func TestBadFlagsNameTheLimit(t *testing.T) {
	for args, want := range map[string]string{
		"run --runs 0": "--runs must be", "run --runs 2 --trace": "1 with --trace", "compare --members 99": "from 3 to 25",
		"recovery --windows 0": "from 1 to 65536", "wan --delay 1h": "--delay must be",
	} {
		if _, err := execute(args); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("urbsim %s: error %v, want one with %q", args, err, want)
		}
	}
}

func TestRecoveryDrawsAPointForEachWindow(t *testing.T) {
	path := filepath.Join(t.TempDir(), "plot.svg")
	if _, err := execute("recovery --runs 3 --windows 2,8,16 --plot " + path); err != nil {
		t.Fatal(err)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	var plot struct {
		Points []struct{} `xml:"circle"`
	}
	if err := xml.Unmarshal(data, &plot); err != nil || len(plot.Points) != 2*3 {
		t.Errorf("%d points, error %v", len(plot.Points), err)
	}
}
