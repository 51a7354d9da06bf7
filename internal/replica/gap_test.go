package replica

import (
	"log/slog"
	"testing"

	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage/memory"
)

// gapBehind meets a gap that its cursor seems to have passed, as one can whose marks disagree.
type gapBehind struct {
	stateless
	met bool
}

func (g *gapBehind) Next(at *cursor.Reader, v *protocol.View) (cursor.Step, error) {
	if !g.met {
		return g.stateless.Next(at, v)
	}
	at.Gap = protocol.Hole{Stream: v.Branches[0].Stream, Range: record.Between(1, 2)}
	return cursor.Gap, nil
}

func TestGapIsAnnouncedOnceAndNotAtEachAnswer(t *testing.T) {
	handler, v := &gapBehind{}, viewUpTo(5)
	r, err := New(Config{Self: "a", Service: "s", Log: slog.New(slog.DiscardHandler)}, handler, memory.New(), v, []Member{{"b", true}})
	if err != nil {
		t.Fatal(err)
	}
	for range 5 {
		if _, err := r.Step(v); err != nil {
			t.Fatal(err)
		}
		handler.met = true
	}
	if packets := r.Packets(); len(packets) != 1 {
		t.Errorf("it sent %v", packets)
	}
}
