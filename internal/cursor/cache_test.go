package cursor

import (
	"testing"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

func TestCorruptionDoesNotLiveOnInACache(t *testing.T) {
	s := record.Stream{Origin: "a", Epoch: record.MinEpoch}
	span := func(first, last uint64) []*record.Record {
		return []*record.Record{{Header: record.Header{Stream: s, First: first}, Last: last}}
	}
	view := func(beat, delivered uint64) *protocol.View {
		counters := protocol.Counters{Branch: record.Branch{Stream: s}, Delivered: delivered}
		return &protocol.View{Beat: beat, Branches: []protocol.BranchView{{Counters: counters}}}
	}
	var c Cache
	old, invented, fresh := span(1, 2), span(3, 9), span(3, 3)
	c.Add(view(1, 2), old)
	c.Add(view(1, 2), invented)
	c.Add(view(2, 2), nil)
	c.Add(view(2, 3), fresh)
	if c.Find(s, 1) != old[0] || c.Find(s, 3) != fresh[0] {
		t.Fatalf("it serves %v and %v", c.Find(s, 1), c.Find(s, 3))
	}
	if c.Add(view(3+cacheAge, 3), nil); c.Find(s, 1) != nil || c.bytes != 0 {
		t.Fatal("it never leaves a record to the store, which may have a better version by now")
	}
}
