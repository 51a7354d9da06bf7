package sim

import (
	"math/rand/v2"
	"time"

	"github.com/urbcast/urbcast/internal/record"
)

// Plan is the shape of one run. The seed also decides its schedule of faults.
type Plan struct {
	Seed    uint64
	Members int
	// The members' settings.
	Trusted                       bool
	Window, WindowBytes, SeqLimit uint64
	Retain                        int64
	Flush                         time.Duration
	// Batch is how long a member may go on taking packets before it acts on them, as a busy one does.
	Batch time.Duration
	// Causal is the share of the broadcasts that ask for causal order.
	Causal float64
	// Changes has operators add and remove members.
	Changes bool
	// Corrupt scrambles every member, disk and link at one moment.
	Corrupt bool
	// Cached has subscribers read from memory first, as they do until they lag.
	Cached bool
	// Padding is the least size of a payload.
	Padding int
	// History is how many records are broadcast before the faults begin.
	History int
}

// Options force a feature on in every run. Without them a seed decides.
type Options struct {
	Causal, Changes bool
}

// PlanFor returns a seed's plan. Odd seeds have arbitrary corruption.
func PlanFor(seed uint64, opts Options) Plan {
	rng := rand.New(rand.NewPCG(seed, 0x91a))
	p := basicPlan(seed, pick(rng, 1, 2, 3, 3, 3, 3, 3, 3, 4, 5, 5), pick[uint64](rng, 1, 2, 8, 8, 8, 16, 64))
	switch size := rng.IntN(2000); {
	case size < 2:
		p.Members = 10 + rng.IntN(16)
	case size < 22:
		p.Members = 6 + rng.IntN(4)
	}
	p.Corrupt, p.Trusted = seed%2 == 1, rng.IntN(4) == 0
	if rng.IntN(5) == 0 {
		p.WindowBytes = 100 + rng.Uint64N(400)
	}
	if rng.IntN(8) == 0 {
		p.SeqLimit = 8 + rng.Uint64N(40)
	}
	if rng.IntN(5) == 0 {
		p.Retain = 500 + rng.Int64N(6000)
	}
	if rng.IntN(8) == 0 {
		p.Flush = 50 * time.Millisecond
	}
	switch size := rng.IntN(400); {
	case size == 0:
		p.Padding, p.Retain = 1<<(12+rng.IntN(6)), pick[int64](rng, 1<<30, 1<<22)
	case size == 3:
		p.Window = 65536
	case size < 3 && p.Members <= 5:
		p.History, p.SeqLimit = 100+rng.IntN(900), record.MaxSeq
	}
	p.Causal, p.Changes = pick(rng, 0, 0, 0.5, 1), rng.IntN(8) == 0
	p.Cached = rng.IntN(2) == 0
	if rng.IntN(3) == 0 || p.Members > 5 {
		p.Batch = 10 * time.Millisecond
	}
	if opts.Causal {
		p.Causal = max(p.Causal, pick(rng, 0.5, 1, 1))
	}
	p.Changes = p.Changes || opts.Changes
	return p
}

func basicPlan(seed uint64, members int, window uint64) Plan {
	return Plan{Seed: seed, Members: members, Window: window, WindowBytes: 4 << 20, SeqLimit: record.MaxSeq, Retain: 1 << 30}
}
