package systems

import (
	"testing"
	"time"

	"github.com/urbcast/urbcast/tools/bench/workload"
)

func TestEverySystemDelivers(t *testing.T) {
	for _, name := range Names() {
		if Module(name) != "" || name == UrbcastFull {
			continue // tested in its own module, or urbcast after a GiB
		}
		t.Run(name, func(t *testing.T) {
			c := workload.Case{System: name, Nodes: 3, Size: 1024, Scenario: workload.Pipelined}
			if !CanRun(c) {
				c.Scenario = workload.Blocking
			}
			check(t, c)
		})
	}
}

func TestFanOut(t *testing.T) {
	check(t, workload.Case{System: Urbcast, Nodes: 3, Size: 128, Scenario: workload.FanOut})
}

func check(t *testing.T, c workload.Case) {
	spec := workload.Spec{Case: c, Duration: 20 * time.Millisecond, Dir: t.TempDir(), JetStreamAsync: c.System == JetStreamFsync}
	if f, err := workload.Run(t.Context(), spec, Start); err != nil || f.MsgsPerSec <= 0 || f.P50Micros <= 0 {
		t.Errorf("%+v, %v", f, err)
	}
}
