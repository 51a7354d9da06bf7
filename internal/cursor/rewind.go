package cursor

// Rewind moves a reader that has just been parsed back by up to n messages in each branch.
func (r *Reader) Rewind(n uint64) {
	for i := range r.at.loose {
		m := &r.at.loose[i]
		m.Seq, m.base, m.prev = m.Seq-min(m.Seq, n), 0, 0
	}
}
