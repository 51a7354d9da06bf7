package actors_test

import (
	"flag"
	"fmt"
	"testing"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/faultinject"
)

var restarts = flag.Int("restarts", 40, "how often TestCrashLoopWithAMemberAway restarts its origin")

func TestCrashLoopWithAMemberAway(t *testing.T) {
	t.Parallel()
	for _, quorum := range []actors.Quorum{actors.Majority, actors.Trusted} {
		t.Run(quorum.String(), func(t *testing.T) {
			t.Parallel()
			r := startRig(t, 3, func(cfg *actors.Config, _ *faultinject.Hooks) { cfg.Quorum, cfg.Order = quorum, actors.Causal })
			live := r.replay(1)
			for i := range r.peers {
				r.publish(i, "calm", 1)
				r.expect(live, "calm", 0, 1)
			}
			calm := live.Cursor()
			r.stop(2)
			for k := range *restarts {
				r.stop(0)
				r.start(0)
				prefix := fmt.Sprint(k, ".")
				r.publish(0, prefix, 1)
				if r.expect(live, prefix, 0, 1); len(live.Cursor()) > 2*len(calm) {
					t.Fatalf("after %d restarts the cursor has grown from %d to %d characters", k+1, len(calm), len(live.Cursor()))
				}
			}
			t.Logf("%d restarts: the cursor went from %d to %d characters", *restarts, len(calm), len(live.Cursor()))
			r.start(2)
			for i := range r.peers {
				sub := r.subscribe(i, actors.SubscribeOptions{From: calm})
				for k := range *restarts {
					r.expect(sub, fmt.Sprint(k, "."), 0, 1)
				}
			}
		})
	}
}
