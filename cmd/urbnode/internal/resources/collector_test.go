package resources

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"testing"
)

func TestGarbageIsAFixedAmountOrAThird(t *testing.T) {
	for inUse, want := range map[uint64]uint64{0: 100, 16: 100, 32: 50, 48: 33, 1000: 33} {
		if got := garbagePercent(inUse << 20); got != want {
			t.Errorf("%d MiB in use: got %d%%, want %d%%", inUse, got, want)
		}
	}
}

func TestCollectorFollowsWhatIsInUse(t *testing.T) {
	t.Setenv("GOGC", "")
	t.Setenv("GOMEMLIMIT", "")
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(-1))
	defer SteerCollector(1000 << 20)()
	if got := debug.SetMemoryLimit(-1); got != 900<<20 {
		t.Errorf("the soft limit is %d bytes", got)
	}
	await := func(percent uint64) {
		sample := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		for range 10_000 {
			runtime.GC()
			if metrics.Read(sample); sample[0].Value.Uint64() == percent {
				return
			}
		}
		t.Fatalf("the collector stays at %d%%, and not %d%%", sample[0].Value.Uint64(), percent)
	}
	held := make([]byte, 64<<20)
	await(33)
	runtime.KeepAlive(held)
	await(100)
}
