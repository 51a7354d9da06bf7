package dedupe

import (
	"cmp"
	"slices"

	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// scanStep is how many records one call of Scan adds.
const scanStep = 256

// lacking returns the first positions of a branch that the index has yet to see.
// It leaves out what retention has taken here, and what no linked member has.
func (x *Index) lacking(b *protocol.BranchView) (_ protocol.Hole, ok bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	done := max(b.Floor, b.Lineage.Base)
	if at, ok := x.reached[b.Stream]; ok {
		if epoch, ok := b.Index(at.Stream); ok {
			done = max(done, min(at.Seq, b.End(epoch)))
		}
	}
	if done >= b.Delivered || !record.ValidName(b.Stream.Origin) {
		return protocol.Hole{}, false
	}
	whole := true
	for s, part := range b.Stretches(record.Between(done, b.Delivered)) {
		rest := record.Ranges{part}.Without(x.added(s)...)
		if whole = whole && len(rest) == 0; whole {
			x.reached[b.Stream] = record.Position{Stream: s, Seq: part.Last}
		}
		if rest = rest.Without(b.Gone...); len(rest) > 0 {
			return protocol.Hole{Stream: s, Range: rest[0]}, true
		}
	}
	return protocol.Hole{}, false
}

// covers reports whether the index has seen all of a view that is behind a reader.
func (x *Index) covers(v *protocol.View, r *cursor.Reader) bool {
	for i := range v.Branches {
		if h, ok := x.lacking(&v.Branches[i]); ok && r.HasPassed(record.Position{Stream: h.Stream, Seq: h.First}) {
			return false
		}
	}
	return true
}

// front is the next record of a branch.
type front struct {
	branch *protocol.BranchView
	next   *record.Record
}

// Scan adds some of the delivered records that the index lacks, and reports whether
// to call it again with the same view. It stops at a record that is missing, and asks for it.
//
// It takes the branches together, by their origins' clocks, so that in a history with
// more keys than it remembers, copies still meet.
func (x *Index) Scan(v *protocol.View, src cursor.Source) (more bool, err error) {
	x.scanning.Lock()
	defer x.scanning.Unlock()
	var fronts []front
	blocked := false
	load := func(b *protocol.BranchView) {
		hole, ok := x.lacking(b)
		if !ok || err != nil {
			return
		}
		var r *record.Record
		if r, err = src.Read(hole.Stream, hole.First); r != nil && r.First <= hole.First {
			fronts = append(fronts, front{b, r})
		} else if err == nil {
			if blocked = true; r != nil {
				hole.Last = min(hole.Last, r.First-1)
			}
			_, known := b.Holes.Covering(hole.First)
			src.Missing(hole, known)
		}
	}
	for i := range v.Branches {
		load(&v.Branches[i])
	}
	for range scanStep {
		if blocked || err != nil || len(fronts) == 0 {
			return false, err
		}
		first := slices.MinFunc(fronts, func(a, b front) int { return cmp.Compare(a.next.Time, b.next.Time) })
		fronts = slices.DeleteFunc(fronts, func(f front) bool { return f == first })
		x.add(first.next, true)
		load(first.branch)
	}
	return err == nil, err
}
