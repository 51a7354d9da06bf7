package actorstest_test

import (
	"context"
	"fmt"
	"log"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/actorstest"
)

// A member that was stopped gets what it missed.
func Example() {
	cluster, err := actorstest.New(3) // in a test: cluster := actorstest.Start(t, 3)
	if err != nil {
		log.Fatal(err)
	}
	defer cluster.Close()
	ctx := context.Background()

	cluster.Stop(2)
	if _, err := cluster.Peer(0).Broadcast(ctx, "news", []byte("while c was away")); err != nil {
		log.Fatal(err)
	}
	sub, err := cluster.Restart(2).Subscribe(actors.SubscribeOptions{From: actors.FromStart})
	if err != nil {
		log.Fatal(err)
	}
	event, err := sub.Next(ctx)
	fmt.Println(string(event.Payload), err)
	// Output: while c was away <nil>
}
