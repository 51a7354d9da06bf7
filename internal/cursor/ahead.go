package cursor

import "slices"

// IsAhead reports whether the reader has passed, on another member, something that
// is not delivered in the last view that it saw.
func (r *Reader) IsAhead() bool {
	return len(r.at.loose) > 0 || slices.ContainsFunc(r.lanes, func(l lane) bool { return l.seq > l.Delivered })
}
