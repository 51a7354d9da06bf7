package actors

import (
	"errors"
	"io"
	"strings"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/dedupe"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/replica"
)

// replicaHandler is a Snapshotter as a replica sees it.
type replicaHandler struct {
	peer    *Peer
	service *serviceActor
	state   Snapshotter
	// once skips what repeats a key, for reader. round is the Sync that it has asked for, if any.
	reader *cursor.Reader
	once   *dedupe.Filter
	round  <-chan struct{}
	// ctx is the actor's, during a turn.
	ctx actor.Context
	// fatal is why the consumer must end.
	fatal error
}

func (h *replicaHandler) Next(at *cursor.Reader, v *protocol.View) (cursor.Step, error) {
	engine := h.peer.engine
	if at != h.reader {
		h.reader, h.once, h.round = at, dedupe.NewFilter(engine.Feed().Keys(), at, h.selects), nil
	}
	step, err := h.once.Next(v, engine.Feed())
	if h.once.NeedsSync() {
		if h.round == nil {
			h.round = engine.BeginSync()
		}
		select {
		case <-h.round:
			h.once.Synced() // the next turn has a view that follows it
		default:
		}
	}
	return step, err
}

func (h *replicaHandler) selects(topic string) bool {
	return strings.HasPrefix(topic, h.service.prefix)
}

func (h *replicaHandler) Handle(at *cursor.Reader) replica.Outcome {
	m, r := &at.Message, at.Record
	if !h.selects(m.Topic) || h.once.IsRepeat() {
		return replica.Foreign
	}
	return h.deliver(at, Event{ID: ID{r.Stream.Origin, r.Stream.Epoch, m.Seq}, Topic: m.Topic, Payload: m.Payload, Time: time.UnixMicro(r.Time)})
}

func (h *replicaHandler) Gap(at *cursor.Reader) replica.Outcome {
	gap := &Gap{at.Gap.Stream.Origin, at.Gap.Stream.Epoch, at.Gap.First, at.Gap.Last}
	return h.deliver(at, Event{ID: ID{gap.Origin, gap.Epoch, gap.From}, Gap: gap})
}

func (h *replicaHandler) deliver(at *cursor.Reader, event Event) replica.Outcome {
	d := &Delivery{Event: event, Cursor: Cursor(at.AppendText(nil)), Actor: h.ctx, stateful: true}
	err := serviceGuard(func() error { return h.service.dispatch(d) })
	if errors.Is(err, ErrPanicked) && h.service.consumer.options.StopOnPanic {
		h.fatal = consumerStoppedAt(event, err)
		return replica.Fatal
	}
	if err != nil {
		h.service.consumer.skip(event, err)
	}
	if d.partial || errors.Is(err, ErrUnknownMethod) {
		return replica.Missed
	}
	return replica.Handled
}

func (h *replicaHandler) Save(w io.Writer) error {
	return serviceGuard(func() error { return h.state.SaveState(w) })
}

func (h *replicaHandler) Restore(r io.Reader) error {
	return serviceGuard(func() error { return h.state.RestoreState(r) })
}
