package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/urbcast/urbcast/internal/textio"
	"github.com/urbcast/urbcast/tools/bench/internal/report"
	"github.com/urbcast/urbcast/tools/bench/internal/systems"
	"github.com/urbcast/urbcast/tools/bench/workload"
)

// maxSaved bounds a file of saved results. A full run writes about 10 KiB.
const maxSaved = 1 << 20

// compare measures or loads the results, and reports them.
func compare(ctx context.Context, opts options, stdout, stderr io.Writer) error {
	var results []report.Result
	emit := func(group []report.Result) error {
		results = append(results, group...)
		if opts.json {
			return report.WriteJSON(stdout, group)
		}
		return report.WriteTable(stdout, group)
	}
	var err error
	if opts.from != "" {
		err = load(opts.from, emit)
	} else {
		err = measure(ctx, opts, stderr, emit)
	}
	if opts.chart != "" && len(results) > 0 {
		err = errors.Join(err, os.WriteFile(opts.chart, report.Chart(results), 0o644))
	}
	return err
}

func load(path string, emit func([]report.Result) error) error {
	text, err := textio.ReadFile(path, maxSaved)
	if err != nil {
		return err
	}
	results, err := report.ParseJSON(text)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return emit(results)
}

// runner gives each run a fresh process and an empty directory, so that no
// system inherits another's heap, goroutines or files.
type runner struct {
	options
	scratch, self string
	progress      io.Writer
}

// measure goes on after a case fails, leaves that case out, and returns the failures.
func measure(ctx context.Context, opts options, progress io.Writer, emit func([]report.Result) error) (err error) {
	r := runner{options: opts, progress: progress}
	if r.self, err = os.Executable(); err != nil {
		return err
	}
	if r.scratch, err = makeScratch(opts.dir); err != nil {
		return err
	}
	defer os.RemoveAll(r.scratch)
	built := map[string]bool{"": true}
	for _, c := range slices.Concat(opts.cases()...) {
		if module := systems.Module(c.System); !built[module] {
			if err := build(ctx, module, ".", filepath.Join(r.scratch, module)); err != nil {
				return err
			}
			built[module] = true
		}
	}
	var failures []error
	for _, group := range opts.cases() {
		results, err := r.measureGroup(ctx, group)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		failures = append(failures, err)
		if err := emit(results); err != nil {
			return err
		}
	}
	return errors.Join(failures...)
}

// measureGroup takes the systems in turn within each run, because a disk's speed drifts.
func (r runner) measureGroup(ctx context.Context, group []workload.Case) ([]report.Result, error) {
	figures := make([][]workload.Figures, len(group))
	errs := make([]error, len(group))
	for run := range r.runs {
		for k := range group {
			i := (k + run) % len(group) // no system always goes first
			if errs[i] != nil || ctx.Err() != nil {
				continue
			}
			label := group[i].System + ", " + report.Describe(group[i])
			began := time.Now()
			f, err := r.runOnce(ctx, group[i])
			if err != nil {
				errs[i] = fmt.Errorf("%s: %w", label, err)
				fmt.Fprintln(r.progress, errs[i])
				continue
			}
			figures[i] = append(figures[i], f)
			fmt.Fprintf(r.progress, "run %d of %d: %s: %.0f messages/s (%.1f s)\n", run+1, r.runs, label, f.MsgsPerSec, time.Since(began).Seconds())
		}
	}
	var results []report.Result
	for i, c := range group {
		if len(figures[i]) == r.runs {
			results = append(results, report.Summarize(c, figures[i]))
		}
	}
	return results, errors.Join(errs...)
}

func (r runner) runOnce(ctx context.Context, c workload.Case) (f workload.Figures, err error) {
	dir, err := os.MkdirTemp(r.scratch, "")
	if err != nil {
		return f, err
	}
	defer func() { err = errors.Join(err, removeNow(dir)) }()
	spec, err := json.Marshal(workload.Spec{
		Case: c, Duration: r.duration, Dir: dir, CPUProfile: r.profilePath(c),
		PeerWindow: r.peerWindow, JetStreamAsync: r.jetStreamAsync,
	})
	if err != nil {
		return f, err
	}
	// The worker has a deadline of its own; this one is for a worker that hangs.
	ctx, cancel := context.WithTimeout(ctx, 2*r.duration+2*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, r.self, workerCommand)
	if module := systems.Module(c.System); module != "" {
		cmd = exec.CommandContext(ctx, filepath.Join(r.scratch, module))
	}
	var stderr bytes.Buffer
	cmd.Stdin, cmd.Stderr = bytes.NewReader(spec), &stderr
	out, err := cmd.Output()
	if err != nil {
		return f, fmt.Errorf("%w: %s", err, bytes.TrimSpace(stderr.Bytes()))
	}
	err = json.Unmarshal(out, &f)
	return f, err
}

func (r runner) profilePath(c workload.Case) string {
	if r.cpuProfile == "" || len(slices.Concat(r.cases()...)) == 1 {
		return r.cpuProfile
	}
	ext := filepath.Ext(r.cpuProfile)
	return fmt.Sprintf("%s-%s-%s-%d-%d%s", strings.TrimSuffix(r.cpuProfile, ext), c.System, c.Scenario, c.Nodes, c.Size, ext)
}

func makeScratch(parent string) (string, error) {
	dir, err := os.MkdirTemp(parent, "urbcast-bench-")
	if err != nil {
		return "", fmt.Errorf("%w (choose another --dir)", err)
	}
	return filepath.Abs(dir)
}

// removeNow also syncs the removal, or the next run's first fsync would pay for it.
func removeNow(dir string) error {
	if err := os.RemoveAll(dir); err != nil {
		return err
	}
	parent, err := os.Open(filepath.Dir(dir))
	if err != nil {
		return err
	}
	return errors.Join(parent.Sync(), parent.Close())
}

// build compiles a command of the module in dir, which is relative to tools/bench.
func build(ctx context.Context, dir, pkg, output string) error {
	cmd := exec.CommandContext(ctx, "go", "build", "-buildvcs=false", "-o", output, pkg)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("build %s (the benchmark must be run in tools/bench): %w\n%s", filepath.Base(output), err, out)
	}
	return nil
}
