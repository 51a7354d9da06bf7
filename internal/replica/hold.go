package replica

import (
	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/protocol"
)

// hold is how far retention may go: to the cursor of a stored snapshot, once the
// replica has read all that a Sync after that save has shown.
//
// Whoever synced last therefore has all that any member has trimmed. Without the Sync,
// two members could each trim calls that the other lacks, and the loss of the one
// replica that had both would leave two states that cannot be merged.
type hold struct {
	cursor string
	// next is the cursor that follows. It waits for a Sync, and then for the view at that one's end.
	next    string
	syncing bool
	synced  *protocol.View
}

// Hold returns the cursor after which the history must be kept. Empty means the start.
func (r *Replica) Hold() string { return r.hold.cursor }

// isStored reports whether the stored snapshot and the history add up to the state.
func (r *Replica) isStored() bool { return !r.disk.due && !r.disk.savingDue }

// NextSync reports whether the driver is to begin a Sync, and call Synced at its end.
func (r *Replica) NextSync() bool {
	h, saved := &r.hold, r.disk.head.GetCursor()
	if h.syncing || h.synced != nil || h.cursor == saved || !r.isStored() {
		return false
	}
	h.next, h.syncing = saved, true
	return true
}

// Synced takes the view at the end of the Sync.
func (r *Replica) Synced(v *protocol.View) { r.hold.syncing, r.hold.synced = false, v }

func (r *Replica) advanceHold() {
	if h := &r.hold; h.synced != nil && r.isStored() && (r.Shows(h.synced) || r.Shows(r.view)) {
		*h = hold{cursor: h.next}
	}
}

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
