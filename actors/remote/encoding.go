package remote

import "github.com/urbcast/urbcast/actors/internal/apijson"

// Event is what a Sink takes.
type Event = apijson.Event

// CheckPayload returns an error that wraps actors.ErrTooLarge, or nil.
func CheckPayload(payload []byte) error { return apijson.CheckPayload(payload) }

// AppendLine appends one line of a batch.
func AppendLine(dst []byte, topic string, payload []byte) []byte {
	return apijson.AppendLine(dst, topic, payload)
}
