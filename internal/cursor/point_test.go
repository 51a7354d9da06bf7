package cursor

import (
	"testing"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

func TestJoinTakesTheFurtherPlaceInEachBranch(t *testing.T) {
	v := &protocol.View{Branches: make([]protocol.BranchView, 2)}
	for i, origin := range []string{"a", "b"} {
		v.Branches[i].Branch = record.Branch{Stream: record.Stream{Origin: origin, Epoch: record.MinEpoch}}
	}
	at := func(a, b uint64) string {
		return string((&Reader{at: place{view: v, spots: []spot{{seq: a}, {seq: b}}}}).AppendText(nil))
	}
	if got, want := Join(v, at(34, 17), at(22, 20)), at(34, 20); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
