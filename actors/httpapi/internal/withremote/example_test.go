package withremote

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/actorstest"
	"github.com/urbcast/urbcast/actors/httpapi"
	"github.com/urbcast/urbcast/actors/remote"
)

// startMember stands in for "urbnode run".
func startMember() (url string, stop func()) {
	cluster, err := actorstest.New(1)
	check(err)
	api, err := httpapi.New(cluster.Peer(0), httpapi.Config{Tokens: httpapi.Tokens{Full: "secret"}})
	check(err)
	server := httptest.NewServer(api)
	return server.URL, func() {
		api.Close()
		server.Close()
		cluster.Close()
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	url, stop := startMember()
	defer stop()
	ctx := context.Background()

	client, err := remote.New(remote.Config{URLs: []string{url}, Token: "secret"})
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
	// Output: news: hello
}

func Example_pipeline() {
	url, stop := startMember()
	defer stop()
	ctx := context.Background()

	client, err := remote.New(remote.Config{URLs: []string{url}, Token: "secret"})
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
	// Output: 1000 acknowledged, 0 unknown
}
