package resources

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"
)

const (
	// usualMemory leaves the program's text room within the 128 MiB of the manual.
	usualMemory = 96 << 20
	steerPeriod = 250 * time.Millisecond
)

// SteerCollector keeps garbage from doubling the member's memory, until stop is
// called. Left alone, Go lets the heap reach twice what is live. A fixed soft
// limit would have it collect without pause once more than that is live, as with
// many subscribers or the memory store, so the limit follows what is in use, up
// to nine tenths of the system's. GOMEMLIMIT and GOGC override all this.
func SteerCollector(system int64) (stop func()) {
	if os.Getenv("GOMEMLIMIT") != "" || os.Getenv("GOGC") != "" {
		return func() {}
	}
	ctx, cancel := context.WithCancel(context.Background())
	var steering sync.WaitGroup
	steering.Go(func() {
		samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}}
		for ticks := time.Tick(steerPeriod); ctx.Err() == nil; {
			metrics.Read(samples)
			debug.SetMemoryLimit(softLimit(int64(samples[0].Value.Uint64()+samples[1].Value.Uint64()), system))
			select {
			case <-ticks:
			case <-ctx.Done():
			}
		}
	})
	return func() {
		cancel()
		steering.Wait()
	}
}

func softLimit(inUse, system int64) int64 {
	return tighter(max(usualMemory, inUse+inUse/3), system/10*9)
}
