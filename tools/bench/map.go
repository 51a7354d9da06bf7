package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime/pprof"
	"strconv"
	"time"

	"github.com/urbcast/urbcast/tools/bench/internal/systems"
)

// mapBench measures the replicated map. docs/state.md gives the method.
type mapBench struct {
	out       io.Writer
	dir       string
	duration  time.Duration
	keys      int
	mebibytes int
}

var mapParts = map[string]func(mapBench, context.Context) error{
	"compare": mapBench.compare, "grow": mapBench.grow, "transfer": mapBench.transfer, "idle": mapBench.idle, "full": mapBench.full,
}

func measureMap(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	b, flags := mapBench{out: stdout}, flag.NewFlagSet("bench map", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.DurationVar(&b.duration, "duration", 5*time.Second, "how long to measure each rate")
	flags.IntVar(&b.keys, "keys", 1_000_000, "the keys of the larger map; the smaller has a tenth, and the comparison a hundredth")
	flags.IntVar(&b.mebibytes, "state", 256, "the MiB that a wiped member takes")
	parent := flags.String("dir", diskTempDir(), "`directory` on the disk to measure")
	profile := flags.String("cpuprofile", "", "write a CPU profile to this `file`")
	var parts []string
	flags.Func("parts", "some of compare,grow,transfer,idle,full (default all)", listOf(&parts, func(name string) (string, error) {
		if mapParts[name] == nil {
			return "", fmt.Errorf("no part is named %q", name)
		}
		return name, nil
	}))
	if err := flags.Parse(args); err != nil {
		return err
	}
	if flags.NArg() > 0 {
		return fmt.Errorf("map takes only flags, not %q", flags.Arg(0))
	}
	if b.duration <= 0 || b.keys < 100 || b.keys > 2_000_000 || b.mebibytes < 4 || b.mebibytes > 500 {
		return errors.New("--duration must be positive, --keys from 100 to 2000000, and --state from 4 to 500")
	}
	scratch, err := makeScratch(*parent)
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	if *profile != "" {
		f, err := os.Create(*profile)
		if err != nil {
			return err
		}
		defer f.Close()
		if err := pprof.StartCPUProfile(f); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	b.dir = filepath.Join(scratch, "data")
	for _, name := range orDefault(parts, "compare", "grow", "transfer", "idle", "full") {
		if err := errors.Join(mapParts[name](b, ctx), removeNow(b.dir)); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		fmt.Fprintln(stdout)
	}
	return nil
}

func (b mapBench) compare(ctx context.Context) error {
	fmt.Fprintln(b.out, "| A second | Puts, 2,048 in flight | 32,768 in flight | 64 writers | 64 readers |\n|---|--:|--:|--:|--:|")
	for i, name := range []string{"urbcast", "NATS KV", "NATS KV with fsync"} {
		var m systems.Map
		var err error
		if dir := filepath.Join(b.dir, strconv.Itoa(i)); i == 0 {
			m, err = systems.StartUrbcastMap(ctx, dir, 0)
		} else {
			m, err = systems.StartNATSMap(ctx, dir, i == 2)
		}
		if err == nil {
			err = errors.Join(b.rates(ctx, name, m), m.Close(), removeNow(b.dir))
		}
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

func (b mapBench) rates(ctx context.Context, name string, m systems.Map) error {
	keys, value := b.keys/100, randomBytes(mapValue)
	if err := fill(ctx, m, keys, mapValue); err != nil {
		return err
	}
	few, err0 := b.overwrite(ctx, m, keys, fewPuts)
	many, err1 := b.overwrite(ctx, m, keys, manyPuts)
	writes, err2 := b.blocking(func(client int) error { return m.Put(ctx, client, mapKey(rand.N(keys)), value) })
	reads, err3 := b.blocking(func(client int) error {
		got, err := m.Get(ctx, client, mapKey(rand.N(keys)))
		if err == nil && len(got) != mapValue {
			err = fmt.Errorf("a value has %d bytes", len(got))
		}
		return err
	})
	fmt.Fprintf(b.out, "| %s | %.0f | %.0f | %.0f | %.0f |\n", name, few, many, writes, reads)
	return errors.Join(err0, err1, err2, err3)
}
