package actors

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"runtime/debug"
	"strings"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"
)

// Service binds a handler to the rpcs of a schema. Generated code builds it.
type Service struct {
	// Name is the service's full name. An rpc travels on the topic Name/Method.
	Name string
	// Handler hears of gaps. If it is an actor.Actor too, it receives every other
	// message of its PID: *actor.Started, *actor.Stopped, and what the app sends.
	Handler GapHandler
	// Methods has an entry for each rpc, by its name in the schema.
	Methods map[string]Method
}

// GapHandler is the part that every generated handler interface has.
type GapHandler interface {
	// OnGap is called in place of messages that the history no longer holds.
	// They may or may not have been for this service.
	OnGap(d *Delivery, gap Gap)
}

// Method is one rpc of a [Service].
type Method struct {
	call    func(*Delivery) error
	request proto.Message // nil, of the request's type
}

// MethodOf returns the Method that decodes a request, in protobuf's binary form or its JSON, and passes it to handle.
func MethodOf[M any, P interface {
	*M
	proto.Message
}](handle func(*Delivery, P)) Method {
	return Method{request: P(nil), call: func(d *Delivery) error {
		request := P(new(M))
		if err := decodeRequest(d.Payload, request); err != nil {
			return fmt.Errorf("%w: %w", ErrUndecodable, err)
		}
		d.partial = d.stateful && hasUnknownFields(request.ProtoReflect())
		handle(d, request)
		return nil
	}}
}

// BroadcastProto is [Peer.Broadcast] for a protobuf message. Generated code calls it.
func (p *Peer) BroadcastProto(ctx context.Context, topic string, message proto.Message, order ...Order) (ID, error) {
	return Call(ctx, p, topic, message, order...)
}

// BroadcastProtoAsync is [Peer.BroadcastAsync] for a protobuf message. Generated code calls it.
func (p *Peer) BroadcastProtoAsync(ctx context.Context, topic string, message proto.Message, order ...Order) (Receipt, error) {
	return CallAsync(ctx, p, topic, message, order...)
}

// Spawn runs a service's handler as an actor in [Peer.System], and feeds it the
// service's messages. The actor and the consumer end together. Applications call
// it through the Spawn function that urbgen generates.
func (p *Peer) Spawn(service Service, options ConsumerOptions) (*Consumer, error) {
	return spawnOn(p, service, options)
}

func spawnOn(p consumerHost, service Service, options ConsumerOptions) (*Consumer, error) {
	if service.Name == "" || service.Handler == nil {
		return nil, errors.New("spawn: a service needs a name and a handler")
	}
	if state, ok := service.Handler.(Snapshotter); ok {
		member, ok := p.(*Peer)
		if !ok {
			return nil, errors.New("spawn: only a member can keep a handler's snapshots: run this one on a peer")
		}
		return member.spawnReplica(service, state, options)
	}
	prefix := service.Name + "/"
	feed, err := newConsumerFeed(p, service.Name, SubscribeOptions{Topic: prefix, Prefix: true}, options)
	if err != nil {
		return nil, err
	}
	a := &serviceActor{consumer: feed.Consumer, prefix: prefix, handler: service.Handler, methods: maps.Clone(service.Methods)}
	pid := p.System().Root.SpawnPrefix(actor.PropsFromProducer(func() actor.Actor { return a }), prefix)
	return feed.start(pid, true), nil
}

// serviceActor calls a handler. It recovers panics itself: a restart would not
// renew the handler's state, and a supervisor gives up after ten.
type serviceActor struct {
	consumer *Consumer
	prefix   string
	handler  GapHandler
	methods  map[string]Method
	fatal    error // once set, nothing more is handled
}

// Receive implements actor.Actor.
func (a *serviceActor) Receive(ctx actor.Context) {
	if d, ok := ctx.Message().(*Delivery); ok && d.consumerTicket != nil {
		a.deliver(ctx, d)
	} else if inner, ok := a.handler.(actor.Actor); ok {
		if err := serviceGuard(func() error { inner.Receive(ctx); return nil }); err != nil {
			a.consumer.peer.logger(true).Error("Receive failed", "consumer", a.consumer.label, "error", err)
		}
	}
}

func (a *serviceActor) deliver(ctx actor.Context, d *Delivery) {
	ticket := d.consumerTicket
	if a.fatal == nil {
		d.Actor = ctx
		switch err := serviceGuard(func() error { return a.dispatch(d) }); {
		case errors.Is(err, ErrPanicked) && a.consumer.options.StopOnPanic:
			a.fatal = consumerStoppedAt(ticket.event, err)
		case err != nil:
			a.consumer.skip(ticket.event, err)
		}
	}
	ticket.fatal = a.fatal
}

func (a *serviceActor) dispatch(d *Delivery) error {
	if d.Gap != nil {
		a.handler.OnGap(d, *d.Gap)
		return nil
	}
	method := a.methods[strings.TrimPrefix(d.Topic, a.prefix)]
	if method.call == nil {
		return fmt.Errorf("%w %s: this member's schema may be older than that of %s", ErrUnknownMethod, d.Topic, d.ID.Origin)
	}
	return method.call(d)
}

// serviceGuard turns a panic in an application's code into an error.
func serviceGuard(call func() error) (err error) {
	defer func() {
		if reason := recover(); reason != nil {
			err = fmt.Errorf("%w: %v\n%s", ErrPanicked, reason, debug.Stack())
		}
	}()
	return call()
}
