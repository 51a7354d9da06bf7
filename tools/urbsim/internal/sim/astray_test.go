package sim

import (
	"testing"
	"time"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/roster"
)

// wipedAstray starts c on an empty disk, with a list two names from the one in force.
func wipedAstray(t *testing.T) scene {
	p := basicPlan(1, 3, 8)
	p.Changes = true
	s := sceneOf(t, p)
	s.run(2 * time.Second)
	s.wipe(s.c)
	s.c.list = roster.List{"m00", "m01", "m02", "m03", "m04"}
	s.join(s.c.list)
	s.join(s.c.list)
	s.c.start()
	s.run(10 * time.Second)
	if s.c.node.Obstacle() != protocol.Astray {
		t.Fatalf("setup: obstacle %d", s.c.node.Obstacle())
	}
	return s
}

func TestWipedAstrayMemberBlocksNoChange(t *testing.T) {
	s := wipedAstray(t)
	if !s.set(roster.List{"m00", "m01"}, s.a, s.b) {
		t.Fatal("it cannot even be removed")
	}
	if s.run(4 * time.Second); len(s.a.inForce()) != 2 {
		t.Errorf("%v is in force", s.a.inForce())
	}
}

func TestWipedAstrayMemberCanBeGivenTheListInForce(t *testing.T) {
	s := wipedAstray(t)
	list := s.a.inForce()
	if err := s.c.node.SetMembers(list, addresses(list)); err != nil {
		t.Fatal(err)
	}
	s.c.list = list
	s.run(3 * time.Second)
	s.acked(s.c, 1)
}

// c gets a new disk, and is once started without its list.
func TestMemberThatOnceRanAloneDoesNotEvictTheOthers(t *testing.T) {
	p := basicPlan(1, 3, 8)
	p.Changes = true
	s := sceneOf(t, p)
	s.run(2 * time.Second)
	all := s.c.list
	s.wipe(s.c)
	s.isolate(s.c, true)
	s.c.list = roster.List{"m02"}
	s.judge.suspend()
	s.c.start()
	s.run(2 * time.Second)
	s.c.crash()
	s.isolate(s.c, false)
	s.c.list = all
	s.c.start()
	s.run(10 * time.Second)
	for _, m := range s.members {
		if !m.inForce().Equal(all) || m.node.Obstacle() != protocol.NoObstacle {
			t.Errorf("%s goes by %v, with obstacle %d; judge: %v", m.name, m.inForce(), m.node.Obstacle(), s.failure)
		}
	}
}

func TestWipedAstrayMemberFoundsNoClusterBesideTheOneThatItHears(t *testing.T) {
	for _, list := range []roster.List{{"m02"}, {"m02", "m03", "m04"}} {
		s := wipedAstray(t)
		s.judge.suspend()
		if err := s.c.node.SetMembers(list, addresses(list)); err != nil {
			continue
		}
		s.c.list = list
		for _, m := range s.members[3:] {
			if m.list = list; list.Has(m.name) {
				m.start()
			}
		}
		s.run(5 * time.Second)
		if s.c.node.Obstacle() == protocol.NoObstacle && s.a.node.Obstacle() == protocol.NoObstacle && !s.a.inForce().Equal(s.c.inForce()) {
			t.Errorf("a broadcasts in %v, and c in %v", s.a.inForce(), s.c.inForce())
		}
	}
}
