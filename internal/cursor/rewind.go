package cursor

// Rewind moves a reader that has just been parsed back by up to n messages in each stream.
func (r *Reader) Rewind(n uint64) {
	for _, m := range r.marks {
		m.seq -= min(m.seq, n)
	}
}
