package main

import (
	"fmt"
	"io"
	"sync"

	"github.com/spf13/cobra"

	"github.com/urbcast/urbcast/tools/urbsim/internal/sim"
)

func mapCommand() *cobra.Command {
	var (
		seed       uint64
		runs       int
		mutant     string
		trace, all bool
	)
	cmd := &cobra.Command{
		Use: "map", Short: "Run the replicated map and its snapshots under faults and corruption", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			out := cmd.OutOrStdout()
			if runs < 1 || runs > maxRuns || trace && runs > 1 {
				return fmt.Errorf("--runs must be from 1 to %d, and 1 with --trace", maxRuns)
			}
			if m := sim.MapMutant(mutant); m != "" && m != sim.NoSync && m != sim.NoHold {
				return fmt.Errorf("unknown --mutant %q: use %s or %s", mutant, sim.NoSync, sim.NoHold)
			}
			var tracer io.Writer
			if trace {
				tracer = out
			}
			var mu sync.Mutex
			var sum sim.MapResult
			var judged, excused int
			results := runAll(runs, !all, func(i int) sim.Result {
				r := sim.RunMap(seed+uint64(i), sim.MapMutant(mutant), tracer)
				mu.Lock()
				defer mu.Unlock()
				sum.Checked, sum.Transfers, sum.Repairs = sum.Checked+r.Checked, sum.Transfers+r.Transfers, sum.Repairs+r.Repairs
				sum.Damaged, sum.Gaps = sum.Damaged+r.Damaged, sum.Gaps+r.Gaps
				if judged += min(r.Checked, 1); r.Excused {
					excused++
				}
				return sim.Result{Failure: r.Failure}
			})
			var failure error
			for i, r := range results {
				if r.Failure != nil {
					fmt.Fprintf(out, "seed %d failed: %v\n", seed+uint64(i), r.Failure)
					failure = fmt.Errorf("replay with: urbsim map --seed %d --runs 1 --trace --mutant %q", seed+uint64(i), mutant)
				}
			}
			if failure == nil {
				fmt.Fprintf(out, "%d seeds from %d passed\n", runs, seed)
				fmt.Fprintf(out, "%d were linearizable, with %d operations; in %d a Sync met a lost disk; the rest had the trusted rule\n", judged, sum.Checked, excused)
				fmt.Fprintf(out, "%d transfers, %d repairs, %d damaged snapshots, %d gaps passed\n", sum.Transfers, sum.Repairs, sum.Damaged, sum.Gaps)
			}
			return failure
		},
	}
	f := cmd.Flags()
	f.Uint64Var(&seed, "seed", 1, "the first seed")
	f.IntVar(&runs, "runs", 1000, "how many seeds to run")
	f.StringVar(&mutant, "mutant", "", "break the map, to see the checks fail: no-sync or no-hold")
	f.BoolVar(&trace, "trace", false, "print every event of one run")
	f.BoolVar(&all, "keep-going", false, "list every failing seed instead of stopping at the first")
	return cmd
}
