package workload

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/pprof"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// grace is how long a run may take beyond its publishing before it has failed.
	grace = time.Minute
	// minSamples is the fewest latencies that a publisher takes, however slow they are.
	minSamples = 10
	agingStep  = 250 * time.Millisecond
)

// Serve is the body of a worker process: it reads a Spec, runs it, and writes
// the Figures, both as JSON.
func Serve(ctx context.Context, in io.Reader, out io.Writer, start Start) error {
	var spec Spec
	if err := json.NewDecoder(in).Decode(&spec); err != nil {
		return fmt.Errorf("read the run's description from standard input: %w", err)
	}
	figures, err := Run(ctx, spec, start)
	if err != nil {
		return err
	}
	return json.NewEncoder(out).Encode(figures)
}

// Run starts a cluster, warms it up, and measures latency and then throughput.
// It fails unless every member delivered every message properly.
func Run(ctx context.Context, spec Spec, start Start) (f Figures, err error) {
	ctx, cancel := context.WithTimeout(ctx, 2*spec.Duration+grace)
	defer cancel()

	messages := NewMessages(spec.Size)
	r := &run{spec: spec}
	for range spec.Nodes - 1 + spec.subscribers() {
		r.apps = append(r.apps, messages.Verifier())
	}
	cluster, err := start(ctx, spec, r.apps)
	if err != nil {
		return f, fmt.Errorf("start: %w", err)
	}
	defer func() { err = errors.Join(err, cluster.Close()) }()
	for i, member := range spec.publishingMembers() {
		p, err := cluster.Publisher(member)
		if err != nil {
			return f, fmt.Errorf("connect a publisher: %w", err)
		}
		r.publishers = append(r.publishers, &publisher{Publisher: p, source: messages.Source(i)})
	}
	if aged, ok := cluster.(Aged); ok {
		for r.published()*uint64(spec.Size) < aged.Age() {
			if err := r.phase(ctx, r.publishers, (*publisher).pipeline, agingStep); err != nil {
				return f, fmt.Errorf("fill the history: %w", err)
			}
		}
	}
	return r.measure(ctx)
}

// subscribers returns how many applications member 0 has.
func (s Spec) subscribers() int {
	if s.Scenario == FanOut {
		return fanOutSubscribers
	}
	return 1
}

func (s Spec) publishingMembers() []int {
	switch s.Scenario {
	case Blocking:
		return make([]int, blockingPublishers)
	case AllMembers:
		members := make([]int, s.Nodes)
		for i := range members {
			members[i] = i
		}
		return members
	default:
		return []int{0}
	}
}

type run struct {
	spec       Spec
	apps       []*Verifier
	publishers []*publisher
}

func (r *run) measure(ctx context.Context) (f Figures, err error) {
	load := (*publisher).pipeline
	switch r.spec.Scenario {
	case Blocking:
		load = (*publisher).oneAtATime
	case FanOut:
		load = r.bursts
	}
	if err := r.phase(ctx, r.publishers, load, r.spec.Duration/5); err != nil {
		return f, fmt.Errorf("warm-up: %w", err)
	}
	for _, p := range r.publishers {
		p.latencies = nil
	}
	// Latency comes first, so that no system's is taken while the kernel is
	// still writing out its throughput phase. Blocking publishers give their own.
	if r.spec.Scenario != Blocking {
		if err := r.phase(ctx, r.publishers[:1], (*publisher).oneAtATime, r.spec.Duration/4); err != nil {
			return f, fmt.Errorf("latency: %w", err)
		}
	}

	stopProfile, err := profile(r.spec.CPUProfile)
	if err != nil {
		return f, err
	}
	defer func() { err = errors.Join(err, stopProfile()) }()
	before, cpu, began := r.published(), cpuTime(), time.Now()
	if err := r.phase(ctx, r.publishers, load, r.spec.Duration); err != nil {
		return f, fmt.Errorf("throughput: %w", err)
	}
	count := float64(r.published()-before) * float64(r.spec.subscribers())
	f.MsgsPerSec = count / time.Since(began).Seconds()
	f.CPUMicroSec = micros(cpuTime()-cpu) / count

	var latencies []time.Duration
	for _, p := range r.publishers {
		latencies = slices.Concat(latencies, p.latencies)
	}
	f.P50Micros, f.P99Micros = micros(Percentile(latencies, 50)), micros(Percentile(latencies, 99))
	return f, nil
}

// phase has the publishers publish for a time, and returns once the
// application on every member has all that they published.
func (r *run) phase(ctx context.Context, publishers []*publisher, load func(*publisher, context.Context, *atomic.Bool) error, d time.Duration) error {
	var stop atomic.Bool
	defer time.AfterFunc(d, func() { stop.Store(true) }).Stop()
	errs := make([]error, len(publishers))
	var wg sync.WaitGroup
	for i, p := range publishers {
		wg.Go(func() { errs[i] = load(p, ctx, &stop) })
	}
	wg.Wait()
	for i, err := range errs {
		if err != nil {
			return fmt.Errorf("publisher %d: %w", i, err)
		}
	}
	return r.await(ctx, r.published())
}

// await returns once every application has so many of the messages.
func (r *run) await(ctx context.Context, least uint64) error {
	for i, app := range r.apps {
		if err := app.waitBetween(ctx, least, r.published()); err != nil {
			return fmt.Errorf("member %d: %w", r.spec.MemberOf(i), err)
		}
	}
	return nil
}

// bursts keeps the subscribers busy. A publisher at full speed would give them
// minutes of work in a second.
func (r *run) bursts(p *publisher, ctx context.Context, stop *atomic.Bool) error { //nolint:revive // it has the form of a method of publisher
	for {
		before := r.published()
		for range fanOutBurst {
			if err := p.Send(ctx, p.source.Next()); err != nil {
				return err
			}
		}
		if err := p.Flush(ctx); err != nil {
			return err
		}
		if err := r.await(ctx, before); err != nil || stop.Load() {
			return err
		}
	}
}

func (r *run) published() (total uint64) {
	for _, p := range r.publishers {
		total += p.source.Made()
	}
	return total
}

type publisher struct {
	Publisher
	source    *Source
	latencies []time.Duration
}

func (p *publisher) pipeline(ctx context.Context, stop *atomic.Bool) error {
	for {
		if err := p.Send(ctx, p.source.Next()); err != nil {
			return err
		}
		if stop.Load() {
			return p.Flush(ctx)
		}
	}
}

func (p *publisher) oneAtATime(ctx context.Context, stop *atomic.Bool) error {
	for n := 0; n < minSamples || !stop.Load(); n++ {
		payload, began := p.source.Next(), time.Now()
		if err := p.Publish(ctx, payload); err != nil {
			return err
		}
		p.latencies = append(p.latencies, time.Since(began))
	}
	return nil
}

func profile(path string) (stop func() error, err error) {
	if path == "" {
		return func() error { return nil }, nil
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	if err := pprof.StartCPUProfile(file); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return func() error {
		pprof.StopCPUProfile()
		return file.Close()
	}, nil
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // fails only on a bad argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }
