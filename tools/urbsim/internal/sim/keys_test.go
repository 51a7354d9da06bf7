package sim

import "testing"

func TestKeyedRetries(t *testing.T) {
	t.Parallel()
	var retried, waits int
	for seed := range uint64(300) {
		r := RunKeys(seed, nil)
		if r.Failure != nil {
			t.Fatalf("urbsim keys --seed %d --runs 1 --trace: %v", seed, r.Failure)
		}
		retried, waits = retried+r.Retried, waits+r.Waits
	}
	if retried == 0 || waits == 0 {
		t.Errorf("the runs prove little: %d messages had copies, and %d subscribers were ahead of their members", retried, waits)
	}
}
