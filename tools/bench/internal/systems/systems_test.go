package systems

import (
	"testing"
	"time"

	"github.com/urbcast/urbcast/tools/bench/workload"
)

func TestEverySystemDelivers(t *testing.T) {
	for _, name := range Names() {
		if name == Raft {
			continue // tested in its own module
		}
		t.Run(name, func(t *testing.T) {
			spec := workload.Spec{
				Case:     workload.Case{System: name, Nodes: 3, Size: 1024, Scenario: workload.Pipelined},
				Duration: 20 * time.Millisecond, Dir: t.TempDir(), JetStreamAsync: name == JetStreamFsync,
			}
			if f, err := workload.Run(t.Context(), spec, Start); err != nil || f.MsgsPerSec <= 0 || f.P50Micros <= 0 {
				t.Errorf("%+v, %v", f, err)
			}
		})
	}
}
