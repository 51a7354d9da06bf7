package search

import (
	"flag"
	"reflect"
	"testing"
)

var full = flag.Bool("full", false, "take each search to its own bound")

func TestEveryStateKeepsThePromises(t *testing.T) {
	shallow := map[string]int{"epochs-majority": 2, "epochs-trusted": 2, "halves": 1, "votes-of-3": 7, "votes-of-4": 3}
	for _, s := range All() {
		t.Run(s.Name, func(t *testing.T) {
			t.Parallel()
			depth := s.Depth
			if !*full {
				depth = shallow[s.Name]
			}
			res, err := s.Run(depth)
			if t.Logf("%+v", res); err != nil || res.States < 20 || res.Depth < depth {
				t.Fatalf("it ends early: %v", err)
			}
		})
	}
}

// States share members, so a copy that shared anything with its original would spoil the search in silence.
func TestAStepLeavesItsStateAsItWas(t *testing.T) {
	sp, twin := epochs(false), epochs(false).start
	if !reflect.DeepEqual(sp.start.fork(twin.all()).members, twin.members) {
		t.Fatal("a copy differs from its original")
	}
	if _, err := explore(sp, 2); err != nil {
		t.Fatal(err)
	}
	if !reflect.DeepEqual(sp.start.members, twin.members) {
		t.Error("the search has changed its first state")
	}
}
