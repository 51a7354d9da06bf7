// Command record makes a cluster fixture with the urbcast that it is built against:
//
//	go run ./actors/testdata/record epochs|killed DIR && (cd DIR && zip -9r ../NAME.zip .)
//
// DIR gets the data directories a, b and c, and two lists. "events" has what a
// subscriber on b read, a line for each message: payload, identity, cursor.
// "acknowledged" has the payloads whose broadcasts succeeded. The consumer "audit"
// on b has handled the first four messages.
package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/freeport"
)

var ctx = context.Background()

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func main() {
	dir, addrs := os.Args[2], must(freeport.Addrs(3))
	check(os.MkdirAll(dir, 0o700))
	events, acknowledged := must(os.Create(filepath.Join(dir, "events"))), must(os.Create(filepath.Join(dir, "acknowledged")))
	members := []actors.Member{{Name: "a", Addr: addrs[0]}, {Name: "b", Addr: addrs[1]}, {Name: "c", Addr: addrs[2]}}
	start := func(name string) *actors.Peer {
		return must(actors.Start(ctx, actors.Config{Name: name, Members: members, Dir: filepath.Join(dir, name), Order: actors.Causal}))
	}
	var sent, read atomic.Int64
	send := func(p *actors.Peer) {
		payload := fmt.Sprint("m", sent.Add(1))
		check(p.WaitReady(ctx))
		must(p.Broadcast(ctx, "t", []byte(payload)))
		must(fmt.Fprintln(acknowledged, payload))
	}
	await := func(count int64) {
		for read.Load() < count {
			time.Sleep(time.Millisecond)
		}
	}

	a, b, c := start("a"), start("b"), start("c")
	sub := must(b.Subscribe(actors.SubscribeOptions{From: actors.FromStart}))
	go func() {
		for ev, err := sub.Next(ctx); err == nil; ev, err = sub.Next(ctx) {
			must(fmt.Fprintf(events, "%s %s/%d/%d %s\n", ev.Payload, ev.ID.Origin, ev.ID.Epoch, ev.ID.Seq, sub.Cursor()))
			read.Add(1)
		}
	}()
	for _, p := range []*actors.Peer{a, b, c, a} {
		send(p)
	}
	await(4)
	pid := b.System().Root.Spawn(actor.PropsFromFunc(func(actor.Context) {}))
	audit := must(b.SubscribePID(pid, actors.SubscribeOptions{From: actors.FromStart}, actors.ConsumerOptions{Name: "audit"}))
	check(audit.CatchUp(ctx))
	check(audit.Close())
	time.Sleep(time.Second)
	check(c.Close())

	restarts := map[string]int{"epochs": 40, "killed": 2}[os.Args[1]]
	for i := range restarts {
		check(a.Close())
		a = start("a")
		send(a)
		if send(a); i%8 == 0 {
			send(b)
		}
	}
	if os.Args[1] == "epochs" {
		await(sent.Load())
		time.Sleep(time.Second)
		check(a.Close())
		check(b.Close())
		return
	}

	c = start("c")
	send(c)
	var load sync.WaitGroup
	for _, p := range []*actors.Peer{a, a, b, b, c, c} {
		load.Go(func() {
			for {
				send(p)
			}
		})
	}
	await(80)
	check(must(os.FindProcess(os.Getpid())).Kill())
	load.Wait()
}
