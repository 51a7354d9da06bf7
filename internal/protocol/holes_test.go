package protocol

import (
	"testing"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
)

func TestBranchesShareWhatSubscribersAreLent(t *testing.T) {
	g := newGroup("a", "b", "c")
	g.tick(grace + 2)
	payload := string(make([]byte, 64<<10))
	for range maxAnswer / len(payload) {
		for _, name := range g.names {
			broadcast(g.nodes[name], payload)
		}
		g.settle()
	}
	c := g.nodes["c"]
	for _, b := range c.branches {
		b.raiseFloor(b.delivered)
	}
	g.tick(1)
	for _, b := range c.branches {
		c.Missing(Hole{b.Stream, record.Between(0, b.delivered)}, true)
		answer := &gen.MSG{Answer: &gen.Answer{Want: &gen.Want{Origin: b.origin(), Epoch: b.Stream.Epoch}}}
		for _, r := range g.kept["a"] {
			if r.Stream == b.Stream {
				answer.Records = append(answer.Records, r.Bytes)
			}
		}
		c.OnMSG("a", answer)
	}
	lent := loadOf(c.Advance().Borrowed)
	if most := uint64(MaxBorrowedBytes + len(g.names)*len(payload)); lent.Bytes < MaxBorrowedBytes/2 || lent.Bytes > most {
		t.Errorf("it lends %d bytes, and the most is %d", lent.Bytes, most)
	}
}

func TestRepairIsNotStoredBelowAFloorThatHasRisenMeanwhile(t *testing.T) {
	g := newGroup("a", "b", "c")
	g.tick(grace + 2)
	r := broadcast(g.nodes["a"], "m")
	g.tick(2)
	c := g.nodes["c"]
	trim := c.NextCommit(true)
	trim.Branches[0].Floor, trim.Branches[0].Trimmed = r.Last, true
	c.OnMSG("a", &gen.MSG{Records: [][]byte{r.Bytes}, Answer: &gen.Answer{Want: &gen.Want{Origin: "a", Epoch: r.Stream.Epoch}}})
	if c.Committed(trim, true); len(c.NextCommit(true).Repairs) > 0 {
		t.Error("it stores what it has just trimmed")
	}
}

// Member a has lost the second of three epochs, and b has them all as one branch.
func TestMemberIsNotInformedWhileItLacksAnEpochInTheMiddle(t *testing.T) {
	g := newGroup("a", "b", "c")
	g.tick(grace + 2)
	const e1, e2, e3 = record.MinEpoch, record.MinEpoch + 1, record.MinEpoch + 2
	c := g.nodes["c"]
	c.OnMSGack("a", &gen.MSGack{Reports: []*gen.Report{
		{Origin: "x", Epoch: e1, Delivered: 2, Held: 2, Head: 2},
		{Origin: "x", Epoch: e3, Lineage: record.Lineage{Base: 3, PrevEpoch: e2, PrevSeq: 3}.Proto(), Floor: 3, Delivered: 4, Held: 4, Head: 4},
	}})
	c.OnMSGack("b", &gen.MSGack{Reports: []*gen.Report{{Origin: "x", Epoch: e1, LastEpoch: e3, LastBase: 3, LastPrev: 1, Delivered: 4, Held: 4, Head: 4}}})
	if b, _ := c.find(record.Stream{Origin: "x", Epoch: e2}); b == nil && c.View().Informed {
		t.Error("it is informed, and has not heard of an epoch that b holds")
	}
}
