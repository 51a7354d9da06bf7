package cursor

import "github.com/urbcast/urbcast/internal/protocol"

// SkipTo moves the reader on to a delivered position in each branch of the view.
func (r *Reader) SkipTo(v *protocol.View, position func(*protocol.BranchView) (uint64, error)) error {
	r.follow(v)
	for i := range r.lanes {
		l := &r.lanes[i]
		seq, err := position(l.BranchView)
		if err != nil {
			return err
		}
		if seq > l.seq {
			r.passUnknown(l)
			l.seq, l.next = seq, nil
		}
	}
	return nil
}
