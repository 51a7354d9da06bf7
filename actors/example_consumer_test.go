package actors_test

import (
	"context"
	"fmt"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/actorstest"
	"github.com/urbcast/urbcast/actors/internal/chatpb"
)

// printer implements chatpb.ChatHandler, which urbgen generated from a schema.
type printer struct{}

func (printer) Say(d *actors.Delivery, line *chatpb.Line) {
	fmt.Printf("%s: %s\n", d.ID.Origin, line.GetText())
}

func (printer) OnGap(_ *actors.Delivery, gap actors.Gap) {
	fmt.Printf("lost lines of %s\n", gap.Origin)
}

// Generated code wraps Spawn and BroadcastProto in types.
func ExamplePeer_Spawn() {
	cluster := must(actorstest.New(3))
	defer cluster.Close()
	ctx := context.Background()

	consumer := must(chatpb.SpawnChat(cluster.Peer(1), printer{}, actors.ConsumerOptions{}))
	must(chatpb.NewChatBroadcaster(cluster.Peer(1)).Say(ctx, &chatpb.Line{Text: "hello"}))
	check(consumer.CatchUp(ctx))
	// Output: b: hello
}

// A named consumer goes on where it stopped.
func ExampleConsumerOptions_name() {
	cluster := must(actorstest.New(1))
	defer cluster.Close()
	ctx := context.Background()

	for _, text := range []string{"before the restart", "after it"} {
		peer := cluster.Restart(0)
		consumer := must(chatpb.SpawnChat(peer, printer{}, actors.ConsumerOptions{Name: "printer"}))
		must(chatpb.NewChatBroadcaster(peer).Say(ctx, &chatpb.Line{Text: text}))
		check(consumer.CatchUp(ctx))
	}
	// Output:
	// a: before the restart
	// a: after it
}

func ExamplePeer_SubscribePID() {
	cluster := must(actorstest.New(1))
	defer cluster.Close()
	ctx, peer := context.Background(), cluster.Peer(0)

	pid := peer.System().Root.Spawn(actor.PropsFromFunc(func(c actor.Context) {
		if d, ok := c.Message().(*actors.Delivery); ok && d.Gap == nil {
			fmt.Printf("%s: %s\n", d.Topic, d.Payload)
		}
	}))
	consumer := must(peer.SubscribePID(pid, actors.SubscribeOptions{Topic: "sensor/", Prefix: true}, actors.ConsumerOptions{}))

	must(peer.Broadcast(ctx, "sensor/attic", []byte("31")))
	must(peer.Broadcast(ctx, "other", []byte("unseen")))
	check(consumer.CatchUp(ctx))
	// Output: sensor/attic: 31
}
