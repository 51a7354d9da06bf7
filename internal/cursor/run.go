package cursor

import (
	"errors"
	"slices"

	"github.com/urbcast/urbcast/internal/record"
)

// Format is the format of the cursors that this release writes, and that a Run can work on.
const Format = format

// Run makes the cursors of some consecutive messages of one epoch from that of the
// first, so that only that one has to be sent.
type Run struct {
	reader *Reader
	mark   *mark
}

// ParseRun takes the cursor that a reader had at a message, and that message's position.
func ParseRun(text []byte, first record.Position) (*Run, error) {
	r, err := Parse(string(text))
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(r.at.loose, func(m mark) bool { return m.Position == first })
	if i < 0 {
		return nil, errors.New("it is not that of its message")
	}
	return &Run{r, &r.at.loose[i]}, nil
}

// AppendText appends the cursor of a reader that has gone on to seq, and read nothing else.
func (r *Run) AppendText(text []byte, seq uint64) []byte {
	r.mark.Seq = seq
	return r.reader.AppendText(text)
}
