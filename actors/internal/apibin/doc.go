// Package apibin reads and writes the binary encoding of the HTTP API's batches
// and events, in which a payload travels as it is. docs/http.md has the layout.
//
// No length field is believed before it has been held against its limit.
package apibin

// The media types that select the encoding.
const (
	BatchType  = "application/vnd.urbcast.batch"
	EventsType = "application/vnd.urbcast.events"
)
