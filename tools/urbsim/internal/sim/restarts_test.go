package sim

import (
	"encoding/binary"
	"flag"
	"fmt"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
)

var restarts = flag.Int("restarts", 200, "how often TestCrashLoop restarts its origin")

// sizes is what must not grow with restarts, in bytes.
type sizes struct{ gossip, header, cursor int }

// measure raises the sizes to those of the running members, and of their records from an index on.
func (z *sizes) measure(s scene, from int) {
	for _, m := range s.live() {
		for _, o := range s.live() {
			m.node.Link(o.name, true)
		}
		for _, p := range m.node.Packets() {
			z.gossip = max(z.gossip, proto.Size(p.Frame.Gossip))
			s.world.send(m, p)
		}
	}
	for _, msg := range s.judge.messages[from:] {
		length, _ := binary.Uvarint(s.judge.records[msg.at].bytes)
		z.header = max(z.header, int(length))
	}
	for _, sub := range s.subscribers {
		z.cursor = max(z.cursor, len(sub.reader.AppendText(nil)))
	}
}

func TestCrashLoop(t *testing.T) {
	for _, trusted := range []bool{false, true} {
		t.Run(fmt.Sprint("trusted=", trusted), func(t *testing.T) {
			t.Parallel()
			p := basicPlan(1, 3, 8)
			p.Trusted, p.Causal = trusted, 1
			s := sceneOf(t, p)
			for _, m := range []*member{s.b, s.c, s.a} {
				s.acked(m, 1)
			}
			var calm, looping sizes
			calm.measure(s, 0)

			s.c.crash()
			first := len(s.judge.messages)
			for i := 0; i < *restarts && s.failure == nil; i++ {
				from := len(s.judge.messages)
				s.a.crash()
				s.run(s.between(0, time.Second))
				s.a.start()
				// The judge keeps a causal message's whole past, epoch by epoch, so few may be causal.
				s.plan.Causal = 0
				if s.a.ask(1); i%50 == 49 {
					s.plan.Causal = 1
					s.b.ask(1)
				}
				s.runUntil("a broadcast", settleLimit, s.a.busy)
				looping.measure(s, from)
			}
			s.c.start()
			cycles := s.runUntil("catching up", settleLimit, s.unsettled)
			looping.measure(s, first)
			s.replay(s.c)
			s.expectAll(*restarts + *restarts/50)
			for _, sub := range s.subscribers {
				if len(sub.gaps) > 0 || len(sub.got) != len(s.judge.messages) {
					t.Errorf("subscriber %d has %d of %d messages, and the gaps %v", sub.id, len(sub.got), len(s.judge.messages), sub.gaps)
				}
			}
			t.Logf("%d restarts: calm %+v, at most %+v; the absent member caught up in %d cycles", *restarts, calm, looping, cycles)
			if looping.gossip > 2*calm.gossip || looping.header > 2*calm.header || looping.cursor > 2*calm.cursor {
				t.Error("a size has more than doubled")
			}
		})
	}
}
