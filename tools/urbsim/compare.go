package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/urbcast/urbcast/tools/urbsim/internal/paper"
	"github.com/urbcast/urbcast/tools/urbsim/internal/sim"
)

// The work that every algorithm gets.
const (
	compareBroadcasts = 200
	comparePayload    = 128
	compareWindow     = 8
	compareTrials     = 200
	// messageDelay stands for the models' round. Commits take no time, as the models have none.
	messageDelay = 10 * time.Millisecond
)

// contender is one row: an algorithm and its results by cluster size.
type contender struct {
	name    string
	results []paper.Result
}

func compareCommand() *cobra.Command {
	var (
		seed  uint64
		sizes []int
	)
	cmd := &cobra.Command{
		Use: "compare", Short: "Measure the paper's algorithms and urbcast side by side", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if len(sizes) == 0 || slices.Min(sizes) < 3 || slices.Max(sizes) > 25 {
				return fmt.Errorf("--members %v: give sizes from 3 to 25", sizes)
			}
			var rows []contender
			for _, model := range paper.Models() {
				row := contender{name: model.Name}
				for _, n := range sizes {
					res, err := model.Measure(n, compareBroadcasts, comparePayload, compareWindow, seed)
					if err != nil {
						return err
					}
					row.results = append(row.results, res)
				}
				rows = append(rows, row)
			}
			ours, err := measureOurs(sizes, seed)
			if err != nil {
				return err
			}
			return printComparison(cmd.OutOrStdout(), sizes, append(rows, ours))
		},
	}
	cmd.Flags().Uint64Var(&seed, "seed", 1, "the seed")
	cmd.Flags().IntSliceVar(&sizes, "members", []int{3, 5, 9, 15}, "the cluster sizes")
	return cmd
}

func measureOurs(sizes []int, seed uint64) (contender, error) {
	recovery := paper.Recovery{Nodes: 3, Window: compareWindow, Trials: compareTrials}
	for _, r := range runAll(compareTrials, false, func(i int) sim.Result { return sim.Recover(seed+uint64(i), 3, compareWindow, nil) }) {
		if r.Failure == nil {
			recovery.Recovered++
			recovery.MeanCycles += (float64(r.Cycles) - recovery.MeanCycles) / float64(recovery.Recovered)
			recovery.MaxCycles = max(recovery.MaxCycles, r.Cycles)
		}
	}
	row := contender{name: "urbcast"}
	for _, n := range sizes {
		load := sim.Workload{
			Seed: seed, Members: n, Broadcasts: compareBroadcasts, PayloadSize: comparePayload, Window: compareWindow,
			Interval: messageDelay, Delay: messageDelay,
		}
		// Measure fails unless all is delivered and the cluster then falls silent.
		cost, err := sim.Measure(load)
		if err != nil {
			return row, err
		}
		load.Crash = true
		_, crashErr := sim.Measure(load)
		row.results = append(row.results, paper.Result{
			Packets: cost.Packets, Copies: cost.Copies, Bytes: cost.Bytes, Delays: float64(cost.Mean) / float64(messageDelay),
			Quiescent: true, QuiescentAfterCrash: crashErr == nil, PeakRecords: cost.PeakRecords, Recovery: recovery,
		})
	}
	return row, nil
}

func printComparison(out io.Writer, sizes []int, rows []contender) error {
	w := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprintf(w, "%d broadcasts of %d bytes, one each message delay, window %d. GOSSIP is not counted.\n", compareBroadcasts, comparePayload, compareWindow)
	table := func(title string, cell func(paper.Result) string) {
		fmt.Fprintf(w, "\n%s", title)
		for _, n := range sizes {
			fmt.Fprintf(w, "\tn=%d", n)
		}
		for _, row := range rows {
			fmt.Fprintf(w, "\n  %s", row.name)
			for _, res := range row.results {
				fmt.Fprintf(w, "\t%s", cell(res))
			}
		}
		fmt.Fprintln(w)
	}
	cost := func(format string, of func(paper.Result) float64) func(paper.Result) string {
		return func(r paper.Result) string {
			if !r.Quiescent {
				return "unbounded"
			}
			return fmt.Sprintf(format, of(r))
		}
	}
	table("Packets per broadcast", cost("%.1f", func(r paper.Result) float64 { return r.Packets }))
	table("Payload copies per broadcast", cost("%.1f", func(r paper.Result) float64 { return r.Copies }))
	table("Bytes per broadcast", cost("%.0f", func(r paper.Result) float64 { return r.Bytes }))
	table("Message delays to reach all", func(r paper.Result) string { return fmt.Sprintf("%.1f", r.Delays) })
	table("Peak messages held in memory", func(r paper.Result) string { return fmt.Sprint(r.PeakRecords) })

	fmt.Fprintf(w, "\nAt n=%d\tquiescent\tafter a crash\trecovers from corruption (n=3)\tcycles, mean and most\n", sizes[0])
	yes := map[bool]string{true: "yes", false: "no"}
	for _, row := range rows {
		r := row.results[0]
		cells := []string{"  " + row.name, yes[r.Quiescent], yes[r.QuiescentAfterCrash], fmt.Sprintf("%d of %d", r.Recovery.Recovered, r.Recovery.Trials), "-"}
		if r.Recovery.Recovered > 0 {
			cells[4] = fmt.Sprintf("%.1f, %d", r.Recovery.MeanCycles, r.Recovery.MaxCycles)
		}
		fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	return w.Flush()
}

func wanCommand() *cobra.Command {
	load := sim.Workload{Members: 25, Broadcasts: 1000, PayloadSize: 128, Window: 65536, Interval: 10 * time.Millisecond, Commit: 2 * time.Millisecond}
	cmd := &cobra.Command{
		Use: "wan", Short: "Measure 25 members on slow links, at 100 broadcasts a second", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if load.Delay < 0 || load.Delay > 500*time.Millisecond || load.Flush < 0 || load.Flush > 250*time.Millisecond {
				return errors.New("--delay must be from 0 to 500ms, and --flush-interval from 0 to 250ms")
			}
			cost, err := sim.Measure(load)
			if err == nil {
				fmt.Fprintf(cmd.OutOrStdout(), "median %v to reach all; %.1f packets (GOSSIP included) and %.1f payload copies per broadcast\n",
					cost.Median.Round(time.Millisecond), cost.AllPackets, cost.Copies)
			}
			return err
		},
	}
	cmd.Flags().Uint64Var(&load.Seed, "seed", 1, "the seed")
	cmd.Flags().DurationVar(&load.Delay, "delay", 100*time.Millisecond, "the one-way delay of every link")
	cmd.Flags().DurationVar(&load.Flush, "flush-interval", 110*time.Millisecond, "the members' flush interval")
	return cmd
}
