package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urbcast/urbcast/tools/bench/internal/systems"
	"github.com/urbcast/urbcast/tools/bench/workload"
)

const (
	maxSize  = 1 << 20 // urbcast's largest payload
	maxNodes = 64
)

const usage = `Usage:
  go run . [flags]                   compare urbcast with its peers
  go run . limits [flags] [NAME...]  measure urbcast's own limits (see limits -h)

With none of --quick, --sizes, --nodes and --scenarios, the full set of cases
runs. With any of the last three, every combination of them runs, starting from pipelined, 3 nodes,
and 128 and 1024 bytes.

`

type options struct {
	json, quick    bool
	systems        []string
	sizes, nodes   []int
	scenarios      []workload.Scenario
	runs           int
	duration       time.Duration
	peerWindow     int
	jetStreamAsync bool
	dir            string
	cpuProfile     string
	chart, from    string
}

func parseOptions(args []string, stderr io.Writer) (options, error) {
	var o options
	scenarios := []workload.Scenario{workload.Pipelined, workload.AllMembers, workload.Blocking, workload.FanOut}
	fs := flag.NewFlagSet("bench", flag.ContinueOnError)
	fs.SetOutput(stderr)
	fs.Usage = func() {
		fmt.Fprint(stderr, usage)
		fs.PrintDefaults()
	}
	fs.BoolVar(&o.json, "json", false, "print one JSON line a result, not a table")
	fs.BoolVar(&o.quick, "quick", false, "only 3 nodes: pipelined at 128 and 1024 bytes, and blocking-64 at 128")
	fs.Func("systems", fmt.Sprint("comma-separated `list` out of ", systems.Names()), listOf(&o.systems, oneOf(systems.Names())))
	fs.Func("scenarios", fmt.Sprint("comma-separated `list` out of ", scenarios), listOf(&o.scenarios, oneOf(scenarios)))
	fs.Func("sizes", "comma-separated `list` of payload sizes in bytes", listOf(&o.sizes, between(workload.MinSize, maxSize)))
	fs.Func("nodes", "comma-separated `list` of cluster sizes", listOf(&o.nodes, between(1, maxNodes)))
	fs.IntVar(&o.runs, "runs", 3, "runs of each case, of which the median is reported")
	fs.DurationVar(&o.duration, "duration", time.Second, "how long each run publishes at full speed")
	fs.IntVar(&o.peerWindow, "peer-window", 0, "messages in flight for a peer's publisher (default: the best found for each)")
	fs.BoolVar(&o.jetStreamAsync, "jetstream-async", false, "publish to JetStream with PublishAsync, not its faster fast-ingest batches")
	fs.StringVar(&o.dir, "dir", diskTempDir(), "`directory` on the disk to measure")
	fs.StringVar(&o.cpuProfile, "cpuprofile", "", "write a CPU profile to `file`; with several cases, one each, named after it")
	fs.StringVar(&o.chart, "chart", "", "draw the results as SVG in `file`")
	fs.StringVar(&o.from, "from", "", "measure nothing: take the results from a `file` that --json wrote")
	switch err := fs.Parse(args); {
	case err != nil:
		return o, err
	case fs.NArg() > 0:
		return o, fmt.Errorf("unknown command %q: the only ones are limits and map, and they come first", fs.Arg(0))
	case o.runs < 1:
		return o, errors.New("--runs must be at least 1")
	case o.duration <= 0:
		return o, errors.New("--duration must be positive")
	case o.peerWindow < 0 || o.peerWindow > 1<<20:
		return o, errors.New("--peer-window must be from 0 to 1048576")
	case len(o.cases()) == 0:
		return o, errors.New("nothing to run: JetStream has at most 5 replicas, and not every system has every scenario (see the README)")
	}
	return o, nil
}

// diskTempDir avoids /tmp, which is often in memory, where fsync costs nothing.
func diskTempDir() string {
	if info, err := os.Stat("/var/tmp"); err == nil && info.IsDir() && os.Getenv("TMPDIR") == "" {
		return "/var/tmp"
	}
	return os.TempDir()
}

// cases returns the cases to run, in groups that differ only in their system.
func (o options) cases() [][]workload.Case {
	var loads []workload.Case
	for _, scenario := range orDefault(o.scenarios, workload.Pipelined) {
		for _, nodes := range orDefault(o.nodes, 3) {
			for _, size := range orDefault(o.sizes, 128, 1024) {
				loads = append(loads, workload.Case{Nodes: nodes, Size: size, Scenario: scenario})
			}
		}
	}
	chosen := o.scenarios != nil || o.nodes != nil || o.sizes != nil
	if !chosen {
		loads = append(loads, workload.Case{Nodes: 3, Size: 128, Scenario: workload.Blocking})
	}
	if !chosen && !o.quick {
		loads = append(loads,
			workload.Case{Nodes: 3, Size: 64 << 10, Scenario: workload.Pipelined},
			workload.Case{Nodes: 3, Size: 1 << 20, Scenario: workload.Pipelined},
			workload.Case{Nodes: 3, Size: 128, Scenario: workload.AllMembers},
			workload.Case{Nodes: 3, Size: 128, Scenario: workload.FanOut},
			workload.Case{Nodes: 5, Size: 128, Scenario: workload.Pipelined},
			workload.Case{Nodes: 9, Size: 128, Scenario: workload.Pipelined})
	}
	var groups [][]workload.Case
	for _, c := range loads {
		var group []workload.Case
		for _, c.System = range orDefault(o.systems, systems.Names()...) {
			if systems.CanRun(c) && (o.systems != nil || systems.IsUsual(c)) {
				group = append(group, c)
			}
		}
		if group != nil {
			groups = append(groups, group)
		}
	}
	return groups
}

func orDefault[T any](list []T, fallback ...T) []T {
	if list == nil {
		return fallback
	}
	return list
}

func listOf[T comparable](list *[]T, parse func(string) (T, error)) func(string) error {
	return func(text string) error {
		*list = nil
		for item := range strings.SplitSeq(text, ",") {
			value, err := parse(strings.TrimSpace(item))
			if err != nil {
				return err
			}
			if !slices.Contains(*list, value) {
				*list = append(*list, value)
			}
		}
		return nil
	}
}

func oneOf[T ~string](known []T) func(string) (T, error) {
	return func(text string) (T, error) {
		if !slices.Contains(known, T(text)) {
			return "", fmt.Errorf("%q is not one of %v", text, known)
		}
		return T(text), nil
	}
}

func between(least, most int) func(string) (int, error) {
	return func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < least || n > most {
			return 0, fmt.Errorf("%q is not a number from %d to %d", text, least, most)
		}
		return n, nil
	}
}
