package main

import (
	"testing"
	"time"

	"github.com/urbcast/urbcast/tools/bench/workload"
)

func TestEveryMemberDelivers(t *testing.T) {
	spec := workload.Spec{
		Case:     workload.Case{Nodes: 3, Size: 128, Scenario: workload.AllMembers},
		Duration: 20 * time.Millisecond, Dir: t.TempDir(),
	}
	if f, err := workload.Run(t.Context(), spec, start); err != nil || f.MsgsPerSec <= 0 {
		t.Fatalf("%+v, %v", f, err)
	}
}
