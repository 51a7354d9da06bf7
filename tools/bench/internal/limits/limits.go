// Package limits measures what urbcast costs and how it behaves under change,
// with each member a urbnode process of its own.
package limits

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"
)

// Setup is what every measure is given.
type Setup struct {
	Urbnode  string // the executable
	Dir      string // for the members' data; the caller removes it
	Messages uint64 // the amount that counts as 1×
}

// Figure is one thing measured.
type Figure struct {
	Limit string  `json:"limit"`
	What  string  `json:"what"`
	Value float64 `json:"value"`
	Unit  string  `json:"unit"`
}

// String gives the figure as a row of a table.
func (f Figure) String() string {
	return fmt.Sprintf("%-9s %-62s %10.2f %s", f.Limit, f.What, f.Value, f.Unit)
}

// Measure is one experiment.
type Measure struct {
	Name, Summary string
	run           func(context.Context, *trial) error
}

// Measures lists the experiments.
func Measures() []Measure {
	return []Measure{
		{"copies", "payload copies for each broadcast, at 3, 5, 9 and 15 members", copies},
		{"memory", "a member's anonymous memory at full load, at 1× and 10× messages", memory},
		{"disk", "a member's disk use against --retain", disk},
		{"history", "throughput, start-up and resuming from a cursor, at 1× and 10× history", history},
		{"catch-up", "a member 1× messages behind, while the others run at half of full load", catchUp},
		{"idle", "a member's CPU use with nothing to do", idle},
		{"freeze", "the longest pause in acknowledgments when a member gets SIGSTOP", freeze},
		{"replace", "the same while all three members are replaced, one by one", replace},
		{"rotate", "the same while the key is rotated", rotate},
	}
}

// Run returns the figures, or none if anything failed: a figure from a run that
// lost a message means nothing.
func (m Measure) Run(ctx context.Context, setup Setup) ([]Figure, error) {
	deadline := 2*time.Minute + time.Duration(setup.Messages)*200*time.Microsecond
	ctx, cancel := context.WithTimeoutCause(ctx, deadline, fmt.Errorf("gave up after %v", deadline))
	defer cancel()
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)

	t := &trial{Setup: setup, name: m.Name, abort: abort}
	err := m.run(ctx, t)
	if cause := context.Cause(ctx); cause != nil && !errors.Is(err, cause) {
		err = errors.Join(cause, err)
	}
	if err != nil {
		return nil, err
	}
	return t.figures, nil
}

// trial is a measure in progress.
type trial struct {
	Setup
	name    string
	figures []Figure
	abort   context.CancelCauseFunc // for failures in the background
}

func (t *trial) report(value float64, unit, what string, args ...any) {
	t.figures = append(t.figures, Figure{t.name, fmt.Sprintf(what, args...), math.Round(value*1000) / 1000, unit})
}

func millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// sleep lets time pass where the time itself is part of the experiment.
func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(d):
		return nil
	}
}

// until calls check at an interval until it passes, and returns its last
// complaint if ctx ends first.
func until(ctx context.Context, interval time.Duration, check func() error) error {
	for {
		err := check()
		if err == nil || sleep(ctx, interval) != nil {
			return err
		}
	}
}
