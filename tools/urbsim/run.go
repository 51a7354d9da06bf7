package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/tools/urbsim/internal/sim"
)

const (
	maxRuns = 10_000_000
	// traceTail is how many lines of a failing run are shown unasked.
	traceTail = 60
)

func runCommand() *cobra.Command {
	var (
		seed       uint64
		runs       int
		opts       sim.Options
		trace, all bool
	)
	cmd := &cobra.Command{
		Use: "run", Short: "Run random fault schedules, one for each seed", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			out := cmd.OutOrStdout()
			if runs < 1 || runs > maxRuns || trace && runs > 1 {
				return fmt.Errorf("--runs must be from 1 to %d, and 1 with --trace", maxRuns)
			}
			var tracer io.Writer
			if trace {
				tracer = out
			}
			plan := func(i int) sim.Plan { return sim.PlanFor(seed+uint64(i), opts) }
			results := runAll(runs, !all, func(i int) sim.Result { return sim.Run(plan(i), tracer) })
			first := slices.IndexFunc(results, func(r sim.Result) bool { return r.Failure != nil })
			if first < 0 {
				summarize(out, seed, results)
				return nil
			}
			if !trace && !all {
				printTail(out, plan(first))
			}
			for i, r := range results {
				if r.Failure != nil && (all || i == first) {
					fmt.Fprintf(out, "seed %d failed: %v\n", plan(i).Seed, r.Failure)
				}
			}
			return errors.New("replay with: " + replayCommand(plan(first).Seed, opts))
		},
	}
	f := cmd.Flags()
	f.Uint64Var(&seed, "seed", 1, "the first seed")
	f.IntVar(&runs, "runs", 1000, "how many seeds to run")
	f.BoolVar(&opts.Causal, "causal", false, "use causal order in every run")
	f.BoolVar(&opts.Changes, "changes", false, "add and remove members in every run")
	f.BoolVar(&trace, "trace", false, "print every event of one run")
	f.BoolVar(&all, "keep-going", false, "list every failing seed instead of stopping at the first")
	return cmd
}

// runAll runs on every core. Runs after a failure may be left out, and are then zero.
func runAll(runs int, stopAtFailure bool, run func(i int) sim.Result) []sim.Result {
	results := make([]sim.Result, runs)
	var next atomic.Int64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := int(next.Add(1)) - 1; i < runs; i = int(next.Add(1)) - 1 {
				if results[i] = run(i); results[i].Failure != nil && stopAtFailure {
					next.Store(int64(runs))
				}
			}
		})
	}
	workers.Wait()
	return results
}

func printTail(out io.Writer, plan sim.Plan) {
	var trace bytes.Buffer
	sim.Run(plan, &trace)
	lines := strings.SplitAfter(trace.String(), "\n")
	fmt.Fprint(out, lines[0], "     ...\n", strings.Join(lines[max(len(lines)-traceTail, 1):], ""))
}

func replayCommand(seed uint64, opts sim.Options) string {
	command := fmt.Sprintf("urbsim run --seed %d --runs 1 --trace", seed)
	if opts.Causal {
		command += " --causal"
	}
	if opts.Changes {
		command += " --changes"
	}
	return command
}

func summarize(out io.Writer, seed uint64, results []sim.Result) {
	var messages, events int
	var repairs protocol.Repairs
	var excused sim.Excuses
	for _, r := range results {
		messages, events = messages+r.Messages, events+r.Events
		for rule := range repairs {
			repairs[rule] += uint64(r.Repairs >> rule & 1)
		}
		for e, count := range r.Excused {
			excused[e] += count
		}
	}
	cycles := cyclesOf(results)
	fmt.Fprintf(out, "%d seeds from %d passed, %d of them with arbitrary corruption\n", len(results), seed, len(cycles))
	fmt.Fprintf(out, "%d broadcasts, %d events checked\n", messages, events)
	if len(cycles) > 0 {
		fmt.Fprintf(out, "cycles to recover: median %d, 99th percentile %d, most %d\n", cycles.at(0.5), cycles.at(0.99), cycles.at(1))
	}
	fmt.Fprintln(out, "messages for which each stated exception was needed:")
	for e, count := range excused {
		fmt.Fprintf(out, "  %-48v%d\n", sim.Excuse(e), count)
	}
	fmt.Fprintln(out, "runs in which each repair rule acted:")
	for rule, count := range repairs {
		fmt.Fprintf(out, "  %-20v%d\n", protocol.Rule(rule), count)
	}
}

// spread is sorted measurements.
type spread []int

func cyclesOf(results []sim.Result) (s spread) {
	for _, r := range results {
		if r.Cycles > 0 {
			s = append(s, r.Cycles)
		}
	}
	slices.Sort(s)
	return s
}

func (s spread) at(quantile float64) int { return s[int(quantile*float64(len(s)-1)+0.5)] }
