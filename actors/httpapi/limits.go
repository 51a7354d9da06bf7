package httpapi

import (
	"cmp"
	"fmt"
	"time"

	"github.com/urbcast/urbcast/actors/internal/apijson"
)

const (
	// smallBody is the size up to which a body does not wait for BodyMemory.
	smallBody = 16 << 10

	defaultTimeout = 10 * time.Second
	timeoutPerMiB  = 2 * time.Second // added to the default for a batch
	maxTimeout     = 10 * time.Minute
	healthTimeout  = 5 * time.Second

	defaultHeartbeat = 15 * time.Second // of server-sent events
	minPeriod        = 100 * time.Millisecond

	// When the handler closes, broadcasts under way get drainTime to be
	// acknowledged, and then subscribers get replyTime to take their last bytes.
	drainTime = 2 * time.Second
	replyTime = 500 * time.Millisecond
)

// What a zero field of Limits means.
const (
	DefaultSubscribers = 4096
	DefaultBodyMemory  = 40 << 20
)

// Limits bounds what clients can take from a handler.
type Limits struct {
	// Subscribers beyond this many are answered 503.
	Subscribers int
	// BodyMemory is the total size of the bodies held at once. A request waits
	// for its share. It is at least 16 MiB, the size of the largest batch.
	BodyMemory int64
	// Body is the time that a client has to send one. Zero means a minute.
	Body time.Duration
	// Stall is how long a client may leave a write blocked. Zero means a minute.
	Stall time.Duration
}

func (l Limits) withDefaults() (Limits, error) {
	l = Limits{
		Subscribers: cmp.Or(l.Subscribers, DefaultSubscribers),
		BodyMemory:  cmp.Or(l.BodyMemory, DefaultBodyMemory),
		Body:        cmp.Or(l.Body, time.Minute),
		Stall:       cmp.Or(l.Stall, time.Minute),
	}
	switch {
	case l.Subscribers < 0 || l.Body < 0 || l.Stall < 0:
		return l, fmt.Errorf("a limit is negative: %+v", l)
	case l.BodyMemory < apijson.MaxBatch:
		return l, fmt.Errorf("a BodyMemory of %d bytes cannot hold the largest batch: give at least %d", l.BodyMemory, apijson.MaxBatch)
	}
	return l, nil
}
