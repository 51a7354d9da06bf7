// Package report turns the benchmark's figures into JSON lines, a table and a chart.
package report

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/urbcast/urbcast/internal/textio"
	"github.com/urbcast/urbcast/tools/bench/workload"
)

// Result is one line of output: a case, and the median of each figure over its runs.
type Result struct {
	workload.Case
	workload.Figures
	Runs    int     `json:"runs"`
	Slowest float64 `json:"msgs_per_sec_min"`
	Fastest float64 `json:"msgs_per_sec_max"`
}

// Summarize combines the runs of a case, of which there must be at least one.
func Summarize(c workload.Case, runs []workload.Figures) Result {
	var rate, p50, p99, cpu []float64
	for _, f := range runs {
		rate, p50, p99, cpu = append(rate, f.MsgsPerSec), append(p50, f.P50Micros), append(p99, f.P99Micros), append(cpu, f.CPUMicroSec)
	}
	return Result{
		Case: c,
		Figures: workload.Figures{
			MsgsPerSec:  math.Round(workload.Median(rate)),
			P50Micros:   math.Round(workload.Median(p50)),
			P99Micros:   math.Round(workload.Median(p99)),
			CPUMicroSec: math.Round(100*workload.Median(cpu)) / 100,
		},
		Runs: len(runs), Slowest: math.Round(slices.Min(rate)), Fastest: math.Round(slices.Max(rate)),
	}
}

// WriteJSON writes a line for each result.
func WriteJSON(w io.Writer, results []Result) error {
	for _, r := range results {
		if err := json.NewEncoder(w).Encode(r); err != nil {
			return err
		}
	}
	return nil
}

// ParseJSON reads what WriteJSON wrote.
func ParseJSON(text []byte) ([]Result, error) {
	var results []Result
	for i, line := range bytes.Split(text, []byte("\n")) {
		if len(bytes.TrimSpace(line)) == 0 {
			continue
		}
		result := Result{Case: workload.Case{Scenario: workload.Pipelined}}
		if err := json.Unmarshal(line, &result); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
		if result.System == "" || result.Nodes < 1 || result.MsgsPerSec <= 0 || result.P50Micros < 0 {
			return nil, fmt.Errorf("line %d: a result needs system, nodes and a positive msgs_per_sec", i+1)
		}
		results = append(results, result)
	}
	if results == nil {
		return nil, errors.New("no results in it")
	}
	return results, nil
}

// byLoad groups the results that differ only in their system, in order of appearance.
func byLoad(results []Result) [][]Result {
	var groups [][]Result
	for _, r := range results {
		i := slices.IndexFunc(groups, func(g []Result) bool { return Describe(g[0].Case) == Describe(r.Case) })
		if i < 0 {
			i, groups = len(groups), append(groups, nil)
		}
		groups[i] = append(groups[i], r)
	}
	return groups
}

// Describe names a case's load, leaving out its system.
func Describe(c workload.Case) string {
	size := fmt.Sprintf("%d B", c.Size)
	switch {
	case c.Size%(1<<20) == 0:
		size = fmt.Sprintf("%d MiB", c.Size>>20)
	case c.Size%(1<<10) == 0:
		size = fmt.Sprintf("%d KiB", c.Size>>10)
	}
	return fmt.Sprintf("%d members, %s, %s", c.Nodes, size, textio.Printable(string(c.Scenario)))
}
