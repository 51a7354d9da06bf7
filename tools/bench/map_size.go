package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/kv"
	"github.com/urbcast/urbcast/tools/bench/internal/systems"
)

func heapBytes() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // the second empties the pools
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// withMap runs work on three new members, and removes them.
func (b mapBench) withMap(ctx context.Context, retain int64, work func(*systems.UrbcastMap) error) error {
	m, err := systems.StartUrbcastMap(ctx, b.dir, retain)
	if err != nil {
		return err
	}
	return errors.Join(work(m), m.Close(), removeNow(b.dir))
}

// agree waits until the replicas have compared their states and found them equal.
func agree(ctx context.Context, m *systems.UrbcastMap) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	for i := 0; i < 3; time.Sleep(50 * time.Millisecond) {
		peer, _ := m.Member(i)
		switch s := peer.Status().States[0]; {
		case s.Repairs > 0 || s.Gaps > 0 || ctx.Err() != nil:
			return fmt.Errorf("the replicas do not agree by themselves: %+v", s)
		case len(s.Agree) == 2:
			i++
		}
	}
	return nil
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

// betweenSaves measures puts from the end of one save to the end of a later one, so that they pay their share of those.
// Each size of map gets about as many before and during that, and so writes as much history.
func (b mapBench) betweenSaves(ctx context.Context, m *systems.UrbcastMap, keys int) (rate float64, err error) {
	peer, _ := m.Member(0)
	var began time.Time
	saves, first := peer.Status().States[0].Saves, 0
	_, err = pipeline(ctx, m, mapValue, manyPuts, func(done int) int {
		if done%4096 != 0 || peer.Status().States[0].Saves <= saves {
			return rand.N(keys)
		}
		if saves = peer.Status().States[0].Saves; began.IsZero() && keys+done >= 3*b.keys {
			began, first = time.Now(), done
		} else if !began.IsZero() && done-first >= 3*b.keys {
			rate = float64(done-first) / time.Since(began).Seconds()
			return -1
		}
		return rand.N(keys)
	})
	return rate, err
}

func (b mapBench) grow(ctx context.Context) error {
	fmt.Fprintln(b.out, "| Keys | Pipelined puts a second | Start-up | MiB a member |\n|--:|--:|--:|--:|")
	for _, keys := range []int{b.keys / 10, b.keys} {
		before := heapBytes()
		err := b.withMap(ctx, 0, func(m *systems.UrbcastMap) error {
			if err := fill(ctx, m, keys, mapValue); err != nil {
				return err
			}
			rate, err := b.betweenSaves(ctx, m, keys)
			if err := errors.Join(err, agree(ctx, m)); err != nil {
				return err
			}
			memory := (heapBytes() - before) / 3 / (1 << 20)
			if err := m.Stop(2, false); err != nil {
				return err
			}
			startUp, err := restart(ctx, m, keys)
			fmt.Fprintf(b.out, "| %d | %.0f | %v | %.0f |\n", keys, rate, startUp, memory)
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (b mapBench) transfer(ctx context.Context) error {
	const size = 16 << 10
	keys := b.mebibytes << 20 / size
	return b.withMap(ctx, 2<<20, func(m *systems.UrbcastMap) error {
		// By the time that they agree, they have saved and trimmed.
		if err := cmp.Or(fill(ctx, m, keys, size), agree(ctx, m)); err != nil {
			return err
		}
		fmt.Fprintf(b.out, "| %d MiB to a wiped member | Copied and flushed |\n|--:|--:|\n", b.mebibytes)
		for range 5 {
			if err := m.Stop(2, true); err != nil {
				return err
			}
			copied, err := b.copyAndFlush()
			if err != nil {
				return err
			}
			took, err := restart(ctx, m, keys)
			if err != nil {
				return err
			}
			if peer, _ := m.Member(2); peer.Status().States[0].Transfers != 1 {
				return fmt.Errorf("the state did not come as one snapshot: %+v", peer.Status().States[0])
			}
			fmt.Fprintf(b.out, "| %v | %v |\n", took, copied)
		}
		return nil
	})
}

// copyAndFlush times a copy of a file that is in the page cache.
func (b mapBench) copyAndFlush() (time.Duration, error) {
	dir := filepath.Join(b.dir, "copy")
	create := func(name string, content io.Reader) error {
		f, err := os.Create(filepath.Join(dir, name))
		if err != nil {
			return err
		}
		_, err = io.Copy(f, struct{ io.Reader }{content}) // or the file system may share the blocks
		return errors.Join(err, f.Sync(), f.Close())
	}
	if err := errors.Join(os.Mkdir(dir, 0o777), create("from", io.LimitReader(rand.NewChaCha8([32]byte{}), int64(b.mebibytes)<<20))); err != nil {
		return 0, err
	}
	began := time.Now()
	from, err := os.Open(filepath.Join(dir, "from"))
	if err != nil {
		return 0, err
	}
	err = errors.Join(create("to", from), from.Close())
	return time.Since(began).Round(time.Millisecond), errors.Join(err, removeNow(dir))
}

// idle fails if a file changes once the last write has been saved.
func (b mapBench) idle(ctx context.Context) error {
	const keys, lastSave = 1000, 5 * time.Second
	return b.withMap(ctx, 0, func(m *systems.UrbcastMap) error {
		_, replica := m.Member(0)
		if err := errors.Join(fill(ctx, m, keys, mapValue), replica.Delete(ctx, mapKey(0)), agree(ctx, m)); err != nil {
			return err
		}
		time.Sleep(lastSave)
		before, err1 := modified(b.dir)
		time.Sleep(2 * b.duration)
		after, err2 := modified(b.dir)
		if len(before) == 0 || !maps.Equal(before, after) {
			return fmt.Errorf("an idle cluster wrote: %v, and then %v", before, after)
		}
		fmt.Fprintf(b.out, "Idle for %v, none of the %d files changed.\n", 2*b.duration, len(after))
		return errors.Join(err1, err2)
	})
}

func modified(dir string) (map[string]int64, error) {
	times := map[string]int64{}
	return times, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			times[path] = info.ModTime().UnixNano()
		}
		return err
	})
}

// full fills the map to each of its limits. A put must be refused there, a wiped
// member must get all, and a delete must make room.
func (b mapBench) full(ctx context.Context) error {
	for _, size := range []int{16, kv.MaxValue} {
		keys := min(kv.MaxKeys, kv.MaxBytes/(size+len(mapKey(999))))
		err := b.withMap(ctx, 2<<20, func(m *systems.UrbcastMap) error {
			if err := fill(ctx, m, keys, size); err != nil {
				return err
			}
			if err := errors.Join(agree(ctx, m), m.Stop(2, true)); err != nil {
				return err
			}
			took, err := restart(ctx, m, keys)
			if err != nil {
				return err
			}
			_, replica := m.Member(2)
			usage, value := replica.Usage(), randomBytes(size)
			refusal := replica.Put(ctx, "more", value)
			if !errors.Is(refusal, kv.ErrFull) || !errors.Is(refusal, actors.ErrNotAccepted) {
				return fmt.Errorf("a put into a full map gave: %w", refusal)
			}
			fmt.Fprintf(b.out, "With %d keys and %d MiB, a wiped member is ready after %v, and a put is %v.\n", usage.Keys, usage.Bytes>>20, took, refusal)
			return errors.Join(replica.Delete(ctx, mapKey(0)), m.Put(ctx, 0, "more", value), agree(ctx, m))
		})
		if err != nil {
			return err
		}
	}
	return nil
}
