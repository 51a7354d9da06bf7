package apijson

import (
	"fmt"

	"github.com/urbcast/urbcast/actors"
)

const (
	// CursorHeader carries the cursor at which a subscription starts, so that
	// one that is cut before its first event can resume.
	CursorHeader = "Urb-Cursor"
	// LastHeader carries the identity of a batch's last message.
	LastHeader = "Urb-Last"
)

// Count is the reply to a batch that was delivered whole.
type Count struct {
	Count int `json:"count"`
	// IDs names the messages of a binary batch.
	IDs []Run `json:"ids,omitempty"`
}

// Run is Count messages with consecutive identities, from ID on.
type Run struct {
	actors.ID
	Count int `json:"count"`
}

// Last returns the identity of the run's last message.
func (r Run) Last() actors.ID {
	r.Seq += uint64(r.Count - 1)
	return r.ID
}

// AppendID adds a message to the last run, or begins another.
func AppendID(runs []Run, id actors.ID) []Run {
	if n := len(runs) - 1; n >= 0 && id.Seq > 0 && runs[n].Last() == (actors.ID{Origin: id.Origin, Epoch: id.Epoch, Seq: id.Seq - 1}) {
		runs[n].Count++
		return runs
	}
	return append(runs, Run{id, 1})
}

// Failure is the body of every error reply.
type Failure struct {
	Error     string `json:"error"`
	*Progress        // for a batch only
}

// Progress says how far a failed batch got. Both figures count from its first
// message.
type Progress struct {
	// Accepted messages may be delivered. Later ones never will be.
	Accepted int `json:"accepted"`
	// Acknowledged messages have been delivered.
	Acknowledged int `json:"acknowledged"`
	// IDs names the acknowledged messages of a binary batch.
	IDs []Run `json:"ids,omitempty"`
}

// FormatID writes an identity as origin/epoch/seq.
func FormatID(id actors.ID) string {
	return fmt.Sprintf("%s/%d/%d", id.Origin, id.Epoch, id.Seq)
}
