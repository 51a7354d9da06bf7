package remote

import (
	"testing"
	"time"
)

func TestBackoffGrowsToItsLimitAndSpreadsAFleet(t *testing.T) {
	last := map[time.Duration]bool{}
	for range 100 {
		var b backoff
		first, later := b.next(), time.Duration(0)
		for range 20 {
			later = b.next()
		}
		if last[later] = true; first > firstRetry || later < lastRetry/2 || later > lastRetry {
			t.Fatalf("it went from %v to %v", first, later)
		}
	}
	if len(last) < 90 {
		t.Errorf("100 clients chose %d pauses", len(last))
	}
}
