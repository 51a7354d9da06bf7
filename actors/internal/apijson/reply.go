package apijson

import (
	"fmt"
	"strconv"
	"strings"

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
}

// FormatID writes an identity as origin/epoch/seq.
func FormatID(id actors.ID) string {
	return fmt.Sprintf("%s/%d/%d", id.Origin, id.Epoch, id.Seq)
}

// ParseID reads what FormatID wrote.
func ParseID(text string) (actors.ID, error) {
	origin, rest, _ := strings.Cut(text, "/")
	epochText, seqText, _ := strings.Cut(rest, "/")
	epoch, epochErr := strconv.ParseUint(epochText, 10, 64)
	seq, seqErr := strconv.ParseUint(seqText, 10, 64)
	if origin == "" || epochErr != nil || seqErr != nil {
		return actors.ID{}, fmt.Errorf("%q is not origin/epoch/seq", text)
	}
	return actors.ID{Origin: origin, Epoch: epoch, Seq: seq}, nil
}
