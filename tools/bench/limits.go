package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"

	"github.com/urbcast/urbcast/tools/bench/internal/limits"
)

type limitsOptions struct {
	json     bool
	messages int
	dir      string
	measures []limits.Measure
}

func parseLimitsOptions(args []string, stderr io.Writer) (limitsOptions, error) {
	var o limitsOptions
	all := limits.Measures()
	fs := flag.NewFlagSet("bench limits", flag.ContinueOnError)
	fs.SetOutput(stderr)
	fs.Usage = func() {
		fmt.Fprint(stderr, "Usage: go run . limits [flags] [NAME...]\n\nWith no name, all of these are measured:\n")
		for _, m := range all {
			fmt.Fprintf(stderr, "  %-9s %s\n", m.Name, m.Summary)
		}
		fmt.Fprintln(stderr)
		fs.PrintDefaults()
	}
	fs.BoolVar(&o.json, "json", false, "print one JSON line a figure")
	fs.IntVar(&o.messages, "messages", 1_000_000, "the amount that counts as 1×; lower it for a short trial")
	fs.StringVar(&o.dir, "dir", diskTempDir(), "`directory` on the disk to measure")
	for {
		if err := fs.Parse(args); err != nil {
			return o, err
		}
		if fs.NArg() == 0 {
			break
		}
		i := slices.IndexFunc(all, func(m limits.Measure) bool { return m.Name == fs.Arg(0) })
		if i < 0 {
			return o, fmt.Errorf("no limit is named %q: limits -h lists them", fs.Arg(0))
		}
		o.measures, args = append(o.measures, all[i]), fs.Args()[1:]
	}
	if o.messages < 10_000 || o.messages > 100_000_000 {
		return o, errors.New("--messages must be from 10000 to 100000000")
	}
	o.measures = orDefault(o.measures, all...)
	return o, nil
}

// measureLimits goes on after a measure fails, and returns the failures.
func measureLimits(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	opts, err := parseLimitsOptions(args, stderr)
	if err != nil {
		return err
	}
	if runtime.GOOS != "linux" {
		return errors.New("limits reads /proc, so it needs Linux")
	}
	scratch, err := makeScratch(opts.dir)
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	setup := limits.Setup{Urbnode: filepath.Join(scratch, "urbnode"), Dir: filepath.Join(scratch, "data"), Messages: uint64(opts.messages)}
	if err := build(ctx, filepath.Join("..", ".."), "./cmd/urbnode", setup.Urbnode); err != nil {
		return err
	}
	var failures []error
	for _, m := range opts.measures {
		fmt.Fprintf(stderr, "measuring %s: %s\n", m.Name, m.Summary)
		figures, err := m.Run(ctx, setup)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err := errors.Join(err, removeNow(setup.Dir)); err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", m.Name, err))
		}
		for _, f := range figures {
			if opts.json {
				err = json.NewEncoder(stdout).Encode(f)
			} else {
				_, err = fmt.Fprintln(stdout, f)
			}
			if err != nil {
				return err
			}
		}
	}
	return errors.Join(failures...)
}
