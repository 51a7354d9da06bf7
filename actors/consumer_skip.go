package actors

import "errors"

// The reasons for a [Skip].
var (
	// ErrUnknownMethod means that the sender's schema has an rpc that this member's lacks.
	ErrUnknownMethod = errors.New("unknown method")
	// ErrUndecodable means that the payload is not the request type of its rpc.
	ErrUndecodable = errors.New("payload cannot be decoded")
	// ErrPanicked means that the handler panicked.
	ErrPanicked = errors.New("handler panicked")
)

// Skip is a message that a consumer has passed over, to go on with the next.
type Skip struct {
	Event
	// Err wraps ErrUnknownMethod, ErrUndecodable or ErrPanicked.
	Err error
}

// maxReportedMethods bounds what a consumer remembers to keep its log short.
const maxReportedMethods = 256

func (c *Consumer) skip(event Event, err error) {
	c.skipped.Add(1)
	// A rolling upgrade can bring a new method by the thousand: one line says it.
	if !errors.Is(err, ErrUnknownMethod) || c.firstReport(event.Topic) {
		log := c.peer.logger(false)
		if c.options.OnSkip == nil {
			log = c.peer.logger(true)
		}
		log.Warn("message skipped", "consumer", c.label, "topic", event.Topic,
			"origin", event.ID.Origin, "epoch", event.ID.Epoch, "seq", event.ID.Seq, "error", err)
	}
	if c.options.OnSkip == nil {
		return
	}
	if err := serviceGuard(func() error { c.options.OnSkip(Skip{event, err}); return nil }); err != nil {
		c.peer.logger(true).Error("OnSkip failed", "consumer", c.label, "error", err)
	}
}

func (c *Consumer) firstReport(topic string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.reported[topic] {
		return false
	}
	if len(c.reported) == maxReportedMethods {
		clear(c.reported)
	}
	c.reported[topic] = true
	return true
}
