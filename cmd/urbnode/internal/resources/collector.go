package resources

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
)

// usualGarbage is enough for a collection to cost little beside the work that led to it.
const usualGarbage = 16 << 20

// SteerCollector keeps garbage from doubling the member's memory, until stop is
// called. Left alone, Go lets the heap reach twice what is in use. After each
// collection this allows usualGarbage, or a third of what is in use if that is more,
// within nine tenths of the system's limit. GOMEMLIMIT and GOGC override all this.
func SteerCollector(system int64) (stop func()) {
	if os.Getenv("GOMEMLIMIT") != "" || os.Getenv("GOGC") != "" {
		return func() {}
	}
	if system > 0 {
		debug.SetMemoryLimit(system / 10 * 9)
	}
	stopped := new(atomic.Bool)
	steer(stopped)
	return func() { stopped.Store(true) }
}

// steer runs again after the next collection, so an idle member is never woken for it.
func steer(stopped *atomic.Bool) {
	if stopped.Load() {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}, {Name: "/gc/gogc:percent"}}
	metrics.Read(samples)
	if percent := garbagePercent(samples[0].Value.Uint64() + samples[1].Value.Uint64()); percent != samples[2].Value.Uint64() {
		debug.SetGCPercent(int(percent))
	}
	runtime.AddCleanup(&samples[0], steer, stopped)
}

func garbagePercent(inUse uint64) uint64 {
	return max(100*usualGarbage/max(inUse, usualGarbage), 33)
}
