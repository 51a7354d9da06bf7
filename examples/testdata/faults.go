package main

// This file is built beside the README's counter. It gives that 2 MiB of history,
// the map, commands on standard input, and moments at which to be killed.

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/kv"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/bolt"
)

var fatalMoment atomic.Value

func reach(moment string) {
	if fatalMoment.Load() == moment {
		fmt.Println("killed at", moment)
		syscall.Kill(os.Getpid(), syscall.SIGKILL)
		select {}
	}
}

func (c *counter) RestoreState(r io.Reader) error {
	err := c.Replicated.RestoreState(r)
	if c.State.Value > 0 {
		reach("counter/transfer")
	}
	return err
}

type mortalStore struct{ storage.Store }

// Commit dies before the counter's one commit, or after the first of the map's.
func (s mortalStore) Commit(batch storage.Batch) error {
	first := ""
	if len(batch.Values) > 0 {
		first = batch.Values[0].Name
	}
	if strings.HasSuffix(first, "/Counter/00000") {
		reach("counter/save")
	}
	err := s.Store.Commit(batch)
	if strings.HasSuffix(first, "/"+kv.Service+"/00000") {
		reach("map/save")
	}
	return err
}

func startWithFaults(ctx context.Context, cfg actors.Config) (*actors.Peer, error) {
	fatalMoment.Store(os.Getenv("MOMENT"))
	cfg.Members, cfg.Retain = must(actors.ParseMembers(os.Getenv("MEMBERS"))), 2<<20
	cfg.Store, cfg.Dir = mortalStore{must(bolt.Open(cfg.Dir, bolt.Options{Cluster: actors.DefaultCluster, Member: cfg.Name}))}, ""
	return actors.Start(ctx, cfg)
}

func spawnWithFaults(peer *actors.Peer, c *counter, options actors.ConsumerOptions) (*actors.Consumer, error) {
	r := rig{context.Background(), peer, c, must(SpawnCounter(peer, c, options)), nil}
	r.kv = must(kv.Open(r.ctx, peer, kv.Options{}))
	go func() {
		for fatalMoment.Load() == "map/transfer" {
			if s := peer.Status().States[1]; strings.Contains(s.Reason, "being taken") || s.Transfers > 0 {
				reach("map/transfer")
			}
			time.Sleep(time.Millisecond)
		}
	}()
	go func() {
		for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
			verb, argument, _ := strings.Cut(lines.Text(), " ")
			fmt.Println(r.obey(verb, argument))
		}
	}()
	return r.consumer, nil
}

type rig struct {
	ctx      context.Context
	peer     *actors.Peer
	counter  *counter
	consumer *actors.Consumer
	kv       *kv.Map
}

func valueOf(key string) []byte { return bytes.Repeat([]byte(key[:1]), 900<<10) }

func (r rig) obey(verb, argument string) (reply any) {
	switch verb {
	case "die":
		fatalMoment.Store(argument)
	case "add":
		must(NewCounterBroadcaster(r.peer).Add(r.ctx, &AddRequest{Amount: 1}))
	case "put":
		return r.kv.Put(r.ctx, argument, valueOf(argument))
	case "delete":
		return r.kv.Delete(r.ctx, argument)
	case "noise":
		for range 40 {
			must(r.peer.Broadcast(r.ctx, "noise", make([]byte, 512<<10)))
		}
	case "members":
		return r.peer.SetMembers(r.ctx, must(actors.ParseMembers(argument)))
	case "settled":
		s := r.peer.Status()
		return fmt.Sprint(len(s.Members), s.ChangeSafe)
	case "trimmed":
		s := r.peer.Status()
		return s.StoreBytes-int64(s.States[1].Bytes) < 3<<20
	case "state":
		return r.state()
	}
	return nil
}

func (r rig) state() string {
	if s := r.peer.Status(); !s.Ready {
		return s.Reason
	}
	var keys string
	for _, e := range must(r.kv.List(r.ctx, "")) {
		if keys += e.Key; !bytes.Equal(e.Value, valueOf(e.Key)) {
			keys += "(wrong)"
		}
	}
	var total int64
	must(0, r.consumer.View(r.ctx, func() { total = r.counter.State.Value }))
	states := r.peer.Status().States
	return fmt.Sprintf("total %d, keys %s, gaps %d", total, keys, states[0].Gaps+states[1].Gaps)
}
