package main

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/urbcast/urbcast/tools/urbsim/internal/sim"
)

func recoveryCommand() *cobra.Command {
	var (
		seed          uint64
		runs, members int
		windows       []int
		plot          string
	)
	cmd := &cobra.Command{
		Use: "recovery", Short: "Measure the cycles to recover from corruption, by window size", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if runs < 1 || runs > maxRuns || members < 1 || members > 25 || len(windows) == 0 || slices.Min(windows) < 1 || slices.Max(windows) > 1<<16 {
				return fmt.Errorf("--runs must be from 1 to %d, --members from 1 to 25, and each of --windows from 1 to 65536", maxRuns)
			}
			out := cmd.OutOrStdout()
			fmt.Fprintf(out, "%8s %8s %8s %8s\n", "window", "median", "99th", "most")
			var spreads []spread
			for _, window := range windows {
				results := runAll(runs, true, func(i int) sim.Result { return sim.Recover(seed+uint64(i), members, uint64(window), nil) })
				for i, r := range results {
					if r.Failure != nil {
						return fmt.Errorf("window %d, seed %d: %w", window, seed+uint64(i), r.Failure)
					}
				}
				s := cyclesOf(results)
				spreads = append(spreads, s)
				fmt.Fprintf(out, "%8d %8d %8d %8d\n", window, s.at(0.5), s.at(0.99), s.at(1))
			}
			if plot == "" {
				return nil
			}
			return os.WriteFile(plot, []byte(drawRecovery(windows, spreads)), 0o644)
		},
	}
	f := cmd.Flags()
	f.Uint64Var(&seed, "seed", 1, "the first seed")
	f.IntVar(&runs, "runs", 200, "seeds for each window")
	f.IntVar(&members, "members", 3, "the cluster size")
	f.IntSliceVar(&windows, "windows", []int{8, 64, 512, 4096}, "the window sizes")
	f.StringVar(&plot, "plot", "", "write a plot to this SVG file")
	return cmd
}

// drawRecovery plots cycles against the windows, which are spaced evenly.
func drawRecovery(windows []int, spreads []spread) string {
	const left, right, top, bottom = 60, 500, 40, 260
	most := 10
	for _, s := range spreads {
		most = max(most, (s.at(1)+4)/5*5)
	}
	x := func(i int) int { return left + 30 + i*(right-left-60)/max(len(windows)-1, 1) }
	y := func(cycles int) int { return bottom - cycles*(bottom-top)/most }
	var b strings.Builder
	b.WriteString(`<svg xmlns="http://www.w3.org/2000/svg" width="600" height="310" font-family="sans-serif" font-size="13">` + "\n")
	b.WriteString(`<rect width="600" height="310" fill="white"/>` + "\n")
	text := func(x, y int, anchor, color, s string) {
		fmt.Fprintf(&b, `<text x="%d" y="%d" text-anchor="%s" fill="%s">%s</text>`+"\n", x, y, anchor, color, s)
	}
	text(left, 22, "start", "black", fmt.Sprintf("Cycles to recover from arbitrary corruption (%d seeds a window)", len(spreads[0])))
	text((left+right)/2, bottom+40, "middle", "#555", "window, in messages")
	for cycles := 0; cycles <= most; cycles += 5 {
		fmt.Fprintf(&b, `<path d="M%d %dH%d" stroke="#ddd"/>`+"\n", left, y(cycles), right)
		text(left-8, y(cycles)+4, "end", "#555", fmt.Sprint(cycles))
	}
	for i, window := range windows {
		text(x(i), bottom+20, "middle", "#555", fmt.Sprint(window))
	}
	for _, line := range []struct {
		name, color string
		quantile    float64
	}{{"most", "#c2410c", 1}, {"median", "#1d4ed8", 0.5}} {
		var points []string
		for i, s := range spreads {
			points = append(points, fmt.Sprintf("%d,%d", x(i), y(s.at(line.quantile))))
			fmt.Fprintf(&b, `<circle cx="%d" cy="%d" r="4" fill="%s"/>`+"\n", x(i), y(s.at(line.quantile)), line.color)
		}
		fmt.Fprintf(&b, `<polyline points="%s" fill="none" stroke="%s" stroke-width="2"/>`+"\n", strings.Join(points, " "), line.color)
		text(right-18, y(spreads[len(spreads)-1].at(line.quantile))+4, "start", line.color, line.name)
	}
	return b.String() + "</svg>\n"
}
