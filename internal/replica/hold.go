package replica

import (
	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/protocol"
)

// Slack returns by how much snapshots of some footprint may hold the history above
// its limit. What is read between two saves is within half of it, or half of the limit.
func Slack(footprint int64) int64 { return minSlack + 2*footprint }

// Restrain keeps a commit from trimming after a cursor, and reports whether it might have.
func Restrain(v *protocol.View, hold *cursor.Point, branches []protocol.Extent) (held bool) {
	for i := range branches {
		e := &branches[i]
		if limit := max(hold.In(v, &e.Branch), e.Floor); limit < e.Delivered && (e.Needed == 0 || limit < e.Needed) {
			e.Needed, e.Obsolete, held = limit+1, min(e.Obsolete, limit), true
		}
	}
	return held
}
