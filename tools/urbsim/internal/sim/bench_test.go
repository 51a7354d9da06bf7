package sim

import "testing"

// BenchmarkRun is the cost of an average seed.
func BenchmarkRun(b *testing.B) {
	for seed := uint64(1); b.Loop(); seed++ {
		if res := Run(PlanFor(seed, Options{}), nil); res.Failure != nil {
			b.Logf("seed %d: %v", seed, res.Failure)
		}
	}
}
