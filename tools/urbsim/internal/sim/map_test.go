package sim

import "testing"

func TestMapSeeds(t *testing.T) {
	t.Parallel()
	var sum MapResult
	for seed := range uint64(400) {
		r := RunMap(seed, "", nil)
		if r.Failure != nil {
			t.Fatalf("seed %d: %v", seed, r.Failure)
		}
		sum.Checked, sum.Transfers, sum.Repairs, sum.Damaged = sum.Checked+r.Checked, sum.Transfers+r.Transfers, sum.Repairs+r.Repairs, sum.Damaged+r.Damaged
	}
	if sum.Checked == 0 || sum.Transfers == 0 || sum.Repairs == 0 || sum.Damaged == 0 {
		t.Errorf("some part was never reached: %+v", sum)
	}
}

func TestMapMutantsAreCaught(t *testing.T) {
	t.Parallel()
mutants:
	for _, mutant := range []MapMutant{NoSync, NoHold} {
		for seed := range uint64(2000) {
			if r := RunMap(seed, mutant, nil); r.Failure != nil && RunMap(seed, "", nil).Failure == nil {
				t.Logf("%s, seed %d: %v", mutant, seed, r.Failure)
				continue mutants
			}
		}
		t.Errorf("no seed catches %s", mutant)
	}
}
