package actors

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"
)

// Sender is what a generated broadcaster sends through: a [Peer], a client of
// package remote, or what WithKey makes of either.
type Sender interface {
	BroadcastAsync(ctx context.Context, topic string, payload []byte, order ...Order) (Receipt, error)
}

// Host is what a generated handler runs on: a [Peer], or a client of package remote.
type Host interface {
	Spawn(service Service, options ConsumerOptions) (*Consumer, error)
}

// Call broadcasts an rpc's request, and waits for its delivery. Generated code calls it.
func Call(ctx context.Context, via Sender, topic string, request proto.Message, order ...Order) (ID, error) {
	receipt, err := CallAsync(ctx, via, topic, request, order...)
	if err != nil {
		return ID{}, err
	}
	return receipt.Wait(ctx)
}

// CallAsync is Call without the wait. Generated code calls it.
func CallAsync(ctx context.Context, via Sender, topic string, request proto.Message, order ...Order) (Receipt, error) {
	// A retry under a key must have the same bytes.
	payload, err := proto.MarshalOptions{Deterministic: true}.Marshal(request)
	if err != nil {
		return Receipt{}, fmt.Errorf("%w: encode the request for %s: %w", ErrNotAccepted, topic, err)
	}
	return via.BroadcastAsync(ctx, topic, payload, order...)
}

// Events is what the subscriptions of a peer and of a client have in common.
type Events interface {
	Next(ctx context.Context) (Event, error)
	TryNext() (ev Event, ok bool, err error)
	Cursor() Cursor
	Close() error
}

// Source is a [Host] for a program that is no member. Package remote makes one.
type Source struct {
	// Subscribe starts a subscription, whose errors are final. One with NoFollow syncs first.
	Subscribe func(context.Context, SubscribeOptions) (Events, error)
	// System hosts the handlers' actors.
	System *actor.ActorSystem
	// Logger may be nil, as that of a [Config].
	Logger *slog.Logger
	// OnClose arranges for stop to be called before the source is closed, until remove is.
	OnClose func(stop func()) (remove func())
}

// Spawn is [Peer.Spawn]. A source has no store, so it refuses options.Name and a [Snapshotter]:
// save the cursor yourself. [Consumer.CatchUp] waits for all that was acknowledged anywhere.
func (s Source) Spawn(service Service, options ConsumerOptions) (*Consumer, error) {
	if options.Name != "" {
		return nil, errors.New("spawn: only a member can keep a cursor under a name: save Delivery.Cursor yourself, and give it as From")
	}
	return spawnOn(&sourceHost{source: s}, service, options)
}

// consumerHost is what a Consumer needs of a peer or a source.
type consumerHost interface {
	System() *actor.ActorSystem
	Current() bool
	// logger returns a log that is silent by default, unless it is to be audible.
	logger(audible bool) *slog.Logger
	onClose(stop func()) (remove func())
	events(SubscribeOptions) (Events, error)
}

func (p *Peer) logger(audible bool) *slog.Logger {
	if audible {
		return p.audibleLog
	}
	return p.log
}

func (p *Peer) events(opts SubscribeOptions) (Events, error) { return p.Subscribe(opts) }

// sourceHost is a source, and one consumer's subscription to it. To catch up it
// swaps that for one that syncs and ends, and then follows again.
type sourceHost struct {
	source Source
	opts   SubscribeOptions
	Events
	current bool
	// catchingUp is nil, or bounds the waits of TryNext. syncDue says that it has to ask afresh.
	catchingUp context.Context
	syncDue    bool
}

func (h *sourceHost) System() *actor.ActorSystem          { return h.source.System }
func (h *sourceHost) Current() bool                       { return h.current }
func (h *sourceHost) onClose(stop func()) (remove func()) { return h.source.OnClose(stop) }

func (h *sourceHost) logger(audible bool) *slog.Logger {
	if audible {
		return cmp.Or(h.source.Logger, slog.Default())
	}
	return cmp.Or(h.source.Logger, slog.New(slog.DiscardHandler))
}

func (h *sourceHost) events(opts SubscribeOptions) (_ Events, err error) {
	h.opts = opts
	h.Events, err = h.source.Subscribe(context.Background(), opts)
	return h, err
}

func (h *sourceHost) catchUp(ctx context.Context) { h.catchingUp, h.syncDue = ctx, true }

func (h *sourceHost) swap(noFollow bool) error {
	h.opts.From, h.opts.NoFollow = h.Cursor(), noFollow
	next, err := h.source.Subscribe(h.catchingUp, h.opts)
	if err == nil {
		h.Events, next = next, h.Events
		return next.Close()
	}
	return err
}

// consumerEnd marks an error after which a subscription cannot be read again.
type consumerEnd struct{ error }

func (e consumerEnd) Unwrap() error { return e.error }

func (h *sourceHost) Next(ctx context.Context) (Event, error) {
	ev, err := h.Events.Next(ctx)
	return ev, h.note(ev, err)
}

func (h *sourceHost) note(ev Event, err error) error {
	if ev.Progress != nil {
		h.current = ev.Progress.Current
	}
	if err != nil {
		return consumerEnd{err}
	}
	return nil
}

func (h *sourceHost) TryNext() (ev Event, ok bool, err error) {
	if h.catchingUp == nil {
		ev, ok, err = h.Events.TryNext()
		return ev, ok, h.note(ev, err)
	}
	if h.syncDue {
		err = h.swap(true)
	}
	if err == nil {
		if ev, err = h.Events.Next(h.catchingUp); err == nil {
			h.syncDue = false
			return ev, true, h.note(ev, nil)
		}
	}
	if errors.Is(err, io.EOF) {
		err = h.swap(false)
	}
	if h.syncDue = err != nil; err == nil {
		h.catchingUp = nil
	} else if errors.Is(err, ErrNotCurrent) || errors.Is(err, io.EOF) {
		err = errors.New(err.Error()) // it is worth another try
	}
	return Event{}, false, err
}
