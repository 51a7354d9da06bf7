package kv_test

import (
	"context"
	"fmt"
	"log"

	"github.com/urbcast/urbcast/actors/actorstest"
	"github.com/urbcast/urbcast/actors/kv"
)

func Example() {
	ctx := context.Background()
	cluster := must(actorstest.New(2))
	defer cluster.Close()
	a, b := must(kv.Open(ctx, cluster.Peer(0), kv.Options{})), must(kv.Open(ctx, cluster.Peer(1), kv.Options{}))

	if err := a.Put(ctx, "config/colour", []byte("blue")); err != nil {
		log.Panic(err)
	}
	fmt.Printf("%s\n", must(b.Get(ctx, "config/colour")))

	for change, err := range b.Watch(ctx, "config/") {
		if err != nil || change.Synced {
			break // or go on, for each later change
		}
		fmt.Printf("%s = %s\n", change.Key, change.Value)
	}
	// Output:
	// blue
	// config/colour = blue
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}
