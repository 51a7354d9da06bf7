package httpapi

import (
	"time"

	"github.com/urbcast/urbcast/actors"
)

const (
	// maxHeaderBytes has room for a cursor in the URL and one in Last-Event-ID.
	maxHeaderBytes = 2*actors.MaxCursor + 16<<10
	// smallHeader is the size up to which a header is not one of LargeHeaders.
	smallHeader = 32 << 10
	// smallBody is the size up to which a body does not wait for BodyMemory.
	smallBody = 16 << 10

	defaultTimeout = 10 * time.Second
	timeoutPerMiB  = 2 * time.Second // added to the default for a batch
	maxTimeout     = 10 * time.Minute

	defaultHeartbeat = 15 * time.Second // of server-sent events
	minHeartbeat     = 100 * time.Millisecond

	// When the server stops, broadcasts under way get drainTime to be
	// acknowledged, and then all replies get replyTime to leave.
	drainTime = 2 * time.Second
	replyTime = 500 * time.Millisecond
)

// Limits bounds what clients can take from the server.
type Limits struct {
	// Connections beyond this many wait in the kernel's backlog.
	Connections int
	// Subscribers beyond this many are answered 503.
	Subscribers int
	// LargeHeaders is how many headers over 32 KiB may be arriving at once. The
	// connection of one more is closed.
	LargeHeaders int
	// BodyMemory is the total size of the bodies held at once. A request waits
	// for its share. It must exceed the largest batch.
	BodyMemory int64

	// Header and Body are the times that a client has to send each.
	Header, Body time.Duration
	// Stall is how long a client may leave a write of ours blocked.
	Stall time.Duration
	// Idle is how long a connection is kept between requests.
	Idle time.Duration
}

// DefaultLimits returns the limits that docs/http.md states.
func DefaultLimits() Limits {
	return Limits{
		Connections:  8192,
		Subscribers:  4096,
		LargeHeaders: 32,
		BodyMemory:   40 << 20,
		Header:       10 * time.Second,
		Body:         time.Minute,
		Stall:        time.Minute,
		Idle:         2 * time.Minute,
	}
}
