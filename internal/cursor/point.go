package cursor

import (
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// Point is a cursor that is compared with others, and never read from. Its
// methods lay it over the view that they are given, so they are for one goroutine.
type Point struct{ at place }

// PointOf returns the place that a cursor's text names. Text that is no cursor is the start.
func PointOf(text string) *Point {
	r, err := Parse(text)
	if err != nil {
		return &Point{}
	}
	return &Point{r.at}
}

// Join returns the first cursor, moved on past all that the second has passed in a view.
func Join(v *protocol.View, first, second string) string {
	p, o := PointOf(first), PointOf(second)
	p.at.moveTo(v)
	o.at.moveTo(v)
	for i, theirs := range o.at.spots {
		p.at.spots[i].seq = max(p.at.spots[i].seq, theirs.seq)
	}
	return string((&Reader{at: p.at}).AppendText(nil))
}

// HasPassed reports whether the point is at or after a position.
func (p *Point) HasPassed(v *protocol.View, at record.Position) bool {
	p.at.moveTo(v)
	return p.at.hasPassed(at)
}

// In returns the last position passed in a branch, which need not be one of the view's.
func (p *Point) In(v *protocol.View, b *record.Branch) uint64 {
	p.at.moveTo(v)
	if i, _, ok := p.at.find(b.Stream); ok {
		return p.at.spots[i].seq
	}
	return b.Lineage.Base
}

// Covers reports whether the point has passed all that another has. A member that
// is up to date leaves out what no linked member has heard of: only corruption
// or lost disks leave such marks, and nothing would ever pass them.
func (p *Point) Covers(v *protocol.View, o *Point) bool {
	p.at.moveTo(v)
	o.at.moveTo(v)
	for i, theirs := range o.at.spots {
		if v.Current {
			theirs.seq = min(theirs.seq, v.Branches[i].Horizon)
		}
		if p.at.spots[i].seq < theirs.seq {
			return false
		}
	}
	for _, m := range o.at.loose {
		if !v.Current && !p.at.hasPassed(m.Position) {
			return false
		}
	}
	return true
}

// HasRead reports whether the reader has passed all that is delivered in a view,
// as far as it ever can: it never settles a doubt about an origin that has gone.
func (r *Reader) HasRead(v *protocol.View) bool {
	for i := range v.Branches {
		b := &v.Branches[i]
		if b.Delivered <= b.Lineage.Base || !record.ValidName(b.Stream.Origin) || r.HasPassed(b.Position(b.Delivered)) {
			continue
		}
		if b.Linked || !v.Current || !r.IsUnsure(b.Stream) {
			return false
		}
	}
	return true
}
