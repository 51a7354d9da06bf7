package actors_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/actorstest"
	"github.com/urbcast/urbcast/internal/freeport"
)

// Each process of a cluster starts one peer, with the same member list.
func ExampleStart() {
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "example"))
	defer os.RemoveAll(dir)
	addr := must(freeport.Addrs(1))[0] // such as "127.0.0.1:7001"

	members, err := actors.ParseMembers("a=" + addr) // a cluster of one; or "a=...,b=...,c=..."
	if err != nil {
		log.Fatal(err)
	}
	peer, err := actors.Start(ctx, actors.Config{Name: "a", Members: members, Dir: dir})
	if err != nil {
		log.Fatal(err)
	}
	defer peer.Close()

	fmt.Println(peer.WaitReady(ctx), peer.Status().Ready)
	// Output: <nil> true
}

func ExamplePeer_Broadcast() {
	cluster := must(actorstest.New(3))
	defer cluster.Close()

	id, err := cluster.Peer(0).Broadcast(context.Background(), "orders", []byte("two teas"))
	switch {
	case errors.Is(err, actors.ErrNotAccepted):
		fmt.Println("it will never be delivered, so a retry is safe")
	case errors.Is(err, actors.ErrOutcomeUnknown):
		fmt.Println("it may still be delivered")
	default:
		fmt.Println("delivered as message", id.Seq, "of", id.Origin)
	}
	// Output: delivered as message 1 of a
}

// Receipts complete in order, so a sender can keep many messages in flight.
func ExamplePeer_BroadcastAsync() {
	cluster := must(actorstest.New(3))
	defer cluster.Close()
	ctx := context.Background()

	var receipts []actors.Receipt
	for i := range 1000 {
		receipts = append(receipts, must(cluster.Peer(0).BroadcastAsync(ctx, "readings", fmt.Append(nil, i))))
	}
	var last actors.ID
	for _, receipt := range receipts {
		last = must(receipt.Wait(ctx))
	}
	fmt.Println(last.Seq, "delivered")
	// Output: 1000 delivered
}

// A cursor taken on one member resumes on any other.
func ExamplePeer_Subscribe() {
	cluster := must(actorstest.New(3))
	defer cluster.Close()
	ctx := context.Background()
	for _, word := range []string{"one", "two", "three"} {
		must(cluster.Peer(0).Broadcast(ctx, "words", []byte(word)))
	}

	first := must(cluster.Peer(1).Subscribe(actors.SubscribeOptions{Topic: "words", From: actors.FromStart}))
	defer first.Close()
	fmt.Printf("on b: %s\n", must(first.Next(ctx)).Payload)

	rest := must(cluster.Peer(0).Subscribe(actors.SubscribeOptions{Topic: "words", From: first.Cursor(), NoFollow: true}))
	defer rest.Close()
	for {
		switch event, err := rest.Next(ctx); {
		case errors.Is(err, io.EOF):
			return
		case err != nil:
			log.Fatal(err)
		case event.Gap != nil:
			fmt.Println("missed", *event.Gap)
		default:
			fmt.Printf("on a: %s\n", event.Payload)
		}
	}
	// Output:
	// on b: one
	// on a: two
	// on a: three
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
