package report

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/urbcast/urbcast/internal/textio"
	"github.com/urbcast/urbcast/tools/bench/internal/systems"
)

// WriteTable writes a table for each load, with each system's throughput as a
// multiple of the fastest peer's and of urbcast's.
func WriteTable(w io.Writer, results []Result) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', tabwriter.AlignRight)
	for _, group := range byLoad(results) {
		var peer, urbcast float64
		for _, r := range group {
			if systems.IsPeer(r.System) {
				peer = max(peer, r.MsgsPerSec)
			} else if r.System == systems.Urbcast {
				urbcast = r.MsgsPerSec
			}
		}
		fmt.Fprintln(table, Describe(group[0].Case))
		fmt.Fprintln(table, "system\tmessages/s\tslowest\tfastest\tMB/s\tto best peer\tto urbcast\tp50 ms\tp99 ms\tCPU µs each\t")
		for _, r := range group {
			fmt.Fprintf(table, "%s\t%.0f\t%.0f\t%.0f\t%.1f\t%s\t%s\t%.2f\t%.2f\t%.2f\t\n", textio.Printable(r.System),
				r.MsgsPerSec, r.Slowest, r.Fastest, r.MsgsPerSec*float64(r.Size)/1e6,
				ratio(r.MsgsPerSec, peer), ratio(r.MsgsPerSec, urbcast), r.P50Micros/1e3, r.P99Micros/1e3, r.CPUMicroSec)
		}
		fmt.Fprintln(table)
	}
	return table.Flush()
}

func ratio(a, b float64) string {
	if b == 0 {
		return "-"
	}
	return fmt.Sprintf("%.2f×", a/b)
}
