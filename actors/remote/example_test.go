package remote_test

import (
	"context"
	"fmt"
	"log"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/remote"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// The addresses are those of "urbnode dev".
func Example() {
	ctx := context.Background()

	client, err := remote.New(remote.Config{URLs: []string{"http://127.0.0.1:7480", "http://127.0.0.1:7481"}})
	check(err)
	defer client.Close()

	sub, err := client.Subscribe(ctx, actors.SubscribeOptions{Topic: "news"})
	check(err)
	defer sub.Close()

	_, err = client.Broadcast(ctx, "news", []byte("hello"))
	check(err)

	ev, err := sub.Next(ctx)
	check(err)
	fmt.Printf("%s: %s\n", ev.Topic, ev.Payload)
}

func ExamplePipeline() {
	ctx := context.Background()

	client, err := remote.New(remote.Config{URLs: []string{"http://127.0.0.1:7480", "http://127.0.0.1:7481"}})
	check(err)
	defer client.Close()

	pipeline, err := client.Pipeline(ctx)
	check(err)
	for i := 0; i < 1000 && err == nil; i++ {
		err = pipeline.Send(ctx, "rows", fmt.Append(nil, i))
	}
	check(pipeline.Flush(ctx))
	acknowledged, unknown := pipeline.Close()
	fmt.Println(acknowledged, "acknowledged,", unknown, "unknown")
}
