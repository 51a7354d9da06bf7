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
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/urbcast/urbcast/tools/bench/internal/systems"
)

const (
	mapValue    = 128
	mapInFlight = 2048
	mapClients  = 64
)

// mapBench measures the replicated map. The README gives the method.
type mapBench struct {
	out       io.Writer
	dir       string
	duration  time.Duration
	keys      int
	mebibytes int
}

func measureMap(ctx context.Context, args []string, stdout, stderr io.Writer) (err error) {
	b, flags := mapBench{out: stdout}, flag.NewFlagSet("bench map", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.DurationVar(&b.duration, "duration", 4*time.Second, "how long to measure each rate")
	flags.IntVar(&b.keys, "keys", 1_000_000, "the keys of the larger map; the smaller has a tenth, and the comparison a hundredth")
	flags.IntVar(&b.mebibytes, "state", 256, "the MiB that a wiped member takes")
	parent := flags.String("dir", os.TempDir(), "where to put the data")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if b.duration <= 0 || b.keys < 100 || b.keys > 2_000_000 || b.mebibytes < 4 || b.mebibytes > 500 {
		return errors.New("--duration must be positive, --keys from 100 to 2000000, and --state from 4 to 500")
	}
	if b.dir, err = os.MkdirTemp(*parent, "bench-map-"); err != nil {
		return err
	}
	for _, part := range []func(context.Context) error{b.compare, b.grow, b.transfer} {
		if err = errors.Join(part(ctx), os.RemoveAll(b.dir)); err != nil {
			break
		}
	}
	return err
}

func mapKey(i int) string { return "key/" + strconv.Itoa(i) }

// pipeline puts the keys that next gives, until that gives a negative one, and returns the rate.
func pipeline(ctx context.Context, m systems.Map, size int, next func(done int) int) (float64, error) {
	var waits []func() error
	began, value, count := time.Now(), make([]byte, size), 0
	for key := next(0); key >= 0 || len(waits) > 0; {
		if key < 0 || len(waits) == mapInFlight {
			if err := waits[0](); err != nil {
				return 0, err
			}
			waits = waits[1:]
			continue
		}
		wait, err := m.PutAsync(ctx, 0, mapKey(key), value)
		if err != nil {
			return 0, err
		}
		count++
		waits, key = append(waits, wait), next(count)
	}
	return float64(count) / time.Since(began).Seconds(), nil
}

func fill(ctx context.Context, m systems.Map, keys, size int) error {
	_, err := pipeline(ctx, m, size, func(done int) int {
		if done == keys {
			return -1
		}
		return done
	})
	return err
}

func (b mapBench) overwrite(ctx context.Context, m systems.Map, keys int) (float64, error) {
	end := time.Now().Add(b.duration)
	return pipeline(ctx, m, mapValue, func(done int) int {
		if done%64 == 63 && time.Now().After(end) {
			return -1
		}
		return rand.N(keys)
	})
}

func (b mapBench) blocking(operate func(client int) error) (float64, error) {
	var clients sync.WaitGroup
	var count atomic.Int64
	began, errs := time.Now(), make([]error, mapClients)
	for i := range mapClients {
		clients.Go(func() {
			for ; errs[i] == nil && time.Since(began) < b.duration; count.Add(1) {
				errs[i] = operate(i)
			}
		})
	}
	clients.Wait()
	return float64(count.Load()) / time.Since(began).Seconds(), errors.Join(errs...)
}

func (b mapBench) compare(ctx context.Context) error {
	fmt.Fprintln(b.out, "| A second | Pipelined puts | 64 writers | 64 readers |\n|---|--:|--:|--:|")
	for i, name := range []string{"urbcast", "NATS KV", "NATS KV with fsync"} {
		var m systems.Map
		var err error
		if dir := filepath.Join(b.dir, strconv.Itoa(i)); i == 0 {
			m, err = systems.StartUrbcastMap(ctx, dir, 0)
		} else {
			m, err = systems.StartNATSMap(ctx, dir, i == 2)
		}
		if err == nil {
			err = errors.Join(b.rates(ctx, name, m), m.Close())
		}
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

func (b mapBench) rates(ctx context.Context, name string, m systems.Map) error {
	keys, value := b.keys/100, make([]byte, mapValue)
	if err := fill(ctx, m, keys, mapValue); err != nil {
		return err
	}
	pipelined, err1 := b.overwrite(ctx, m, keys)
	writes, err2 := b.blocking(func(client int) error { return m.Put(ctx, client, mapKey(rand.N(keys)), value) })
	reads, err3 := b.blocking(func(client int) error {
		got, err := m.Get(ctx, client, mapKey(rand.N(keys)))
		if err == nil && len(got) != mapValue {
			err = fmt.Errorf("a value has %d bytes", len(got))
		}
		return err
	})
	fmt.Fprintf(b.out, "| %s | %.0f | %.0f | %.0f |\n", name, pipelined, writes, reads)
	return errors.Join(err1, err2, err3)
}

func heapBytes() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // the second empties the pools
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// restart times a member from its start until it is ready, and demands all the keys.
func restart(ctx context.Context, m *systems.UrbcastMap, keys int) (time.Duration, error) {
	began := time.Now()
	if err := m.Start(ctx, 2); err != nil {
		return 0, err
	}
	peer, replica := m.Member(2)
	err := peer.WaitReady(ctx)
	if got := replica.Usage().Keys; err == nil && got != keys {
		err = fmt.Errorf("a ready member has %d of %d keys", got, keys)
	}
	return time.Since(began).Round(time.Millisecond), err
}

func (b mapBench) grow(ctx context.Context) error {
	fmt.Fprintln(b.out, "\n| Keys | Pipelined puts a second | Start-up | MiB a member |\n|--:|--:|--:|--:|")
	for _, keys := range []int{b.keys / 10, b.keys} {
		m, err := systems.StartUrbcastMap(ctx, filepath.Join(b.dir, strconv.Itoa(keys)), 0)
		if err != nil {
			return err
		}
		empty := heapBytes()
		err1 := fill(ctx, m, keys, mapValue)
		rate, err2 := b.overwrite(ctx, m, keys)
		memory := (heapBytes() - empty) / 3 / (1 << 20)
		err3 := m.Stop(2, false)
		startUp, err4 := restart(ctx, m, keys)
		if err := errors.Join(err1, err2, err3, err4, m.Close(), os.RemoveAll(b.dir)); err != nil {
			return err
		}
		fmt.Fprintf(b.out, "| %d | %.0f | %v | %.0f |\n", keys, rate, startUp, memory)
	}
	return nil
}

func (b mapBench) transfer(ctx context.Context) (err error) {
	const size = 16 << 10
	keys := b.mebibytes << 20 / size
	m, err := systems.StartUrbcastMap(ctx, b.dir, 2<<20)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, m.Close()) }()
	if err := fill(ctx, m, keys, size); err != nil {
		return err
	}
	// Once the others have saved and trimmed, the state can come only as a snapshot, and the disk is idle.
	for i := 0; i < 2 && ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
		peer, _ := m.Member(i)
		if s := peer.Status(); len(s.States[0].Agree) == 2 && s.Streams[0].Floor > 0 {
			i++
		}
	}
	if err := m.Stop(2, true); err != nil {
		return err
	}
	copied, err1 := b.copyAndFlush()
	took, err2 := restart(ctx, m, keys)
	fmt.Fprintf(b.out, "\nA wiped member is ready with %d MiB after %v; copying and flushing as much takes %v.\n", b.mebibytes, took, copied)
	return errors.Join(err1, err2)
}

func (b mapBench) copyAndFlush() (time.Duration, error) {
	data := make([]byte, b.mebibytes<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // it never fails
	began := time.Now()
	f, err := os.Create(filepath.Join(b.dir, "copy"))
	if err != nil {
		return 0, err
	}
	_, err = f.Write(data)
	err = errors.Join(err, f.Sync(), f.Close())
	return time.Since(began).Round(time.Millisecond), err
}
