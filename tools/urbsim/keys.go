package main

import (
	"fmt"
	"io"
	"sync"

	"github.com/spf13/cobra"

	"github.com/urbcast/urbcast/tools/urbsim/internal/sim"
)

func keysCommand() *cobra.Command {
	var (
		seed       uint64
		runs       int
		trace, all bool
	)
	cmd := &cobra.Command{
		Use: "keys", Short: "Retry under idempotency keys through random faults, one schedule for each seed", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			out := cmd.OutOrStdout()
			if runs < 1 || runs > maxRuns || trace && runs > 1 {
				return fmt.Errorf("--runs must be from 1 to %d, and 1 with --trace", maxRuns)
			}
			var (
				tracer io.Writer
				mu     sync.Mutex
				sum    sim.KeysResult
				failed error
			)
			if trace {
				tracer = out
			}
			results := runAll(runs, !all, func(i int) sim.Result {
				r := sim.RunKeys(seed+uint64(i), tracer)
				mu.Lock()
				defer mu.Unlock()
				sum.Messages, sum.Retried, sum.Waits, sum.Excused = sum.Messages+r.Messages, sum.Retried+r.Retried, sum.Waits+r.Waits, sum.Excused+r.Excused
				return sim.Result{Failure: r.Failure}
			})
			for i, r := range results {
				if r.Failure != nil {
					fmt.Fprintf(out, "seed %d failed: %v\n", seed+uint64(i), r.Failure)
					failed = fmt.Errorf("replay with: urbsim keys --seed %d --runs 1 --trace", seed+uint64(i))
				}
			}
			if failed == nil {
				fmt.Fprintf(out, "%d seeds from %d passed\n%d messages, %d of them delivered more than once\n", runs, seed, sum.Messages, sum.Retried)
				fmt.Fprintf(out, "%d waits of a subscriber that was ahead of its member\n%d events excused: %v\n", sum.Waits, sum.Excused, sim.HolderAway)
			}
			return failed
		},
	}
	f := cmd.Flags()
	f.Uint64Var(&seed, "seed", 1, "the first seed")
	f.IntVar(&runs, "runs", 1000, "how many seeds to run")
	f.BoolVar(&trace, "trace", false, "print every event of one run")
	f.BoolVar(&all, "keep-going", false, "list every failing seed instead of stopping at the first")
	return cmd
}
