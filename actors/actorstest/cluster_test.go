package actorstest_test

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/actorstest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestWholeClusterRestartsFromItsData(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	cluster := actorstest.Start(t, 3, func(c *actors.Config) { c.Order = actors.Causal })
	if _, err := cluster.Peer(0).Broadcast(ctx, "t", []byte("kept")); err != nil {
		t.Fatal(err)
	}
	for i := range 3 {
		cluster.Stop(i)
	}
	if cluster.Peer(0) != nil || len(cluster.Peers()) > 0 {
		t.Fatal("a stopped member is still handed out")
	}
	cluster.Restart(0) // alone, it must not wait to be ready
	peer := cluster.Restart(1)
	if status := peer.Status(); !status.Ready || status.Order != actors.Causal {
		t.Errorf("after the restart: %+v", status)
	}
	sub, err := peer.Subscribe(actors.SubscribeOptions{From: actors.FromStart})
	if err != nil {
		t.Fatal(err)
	}
	if event, err := sub.Next(ctx); err != nil || string(event.Payload) != "kept" {
		t.Errorf("got %q, %v", event.Payload, err)
	}
	if err := cluster.Close(); err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(cluster.Dir(0)); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the data is left: %v", err)
	}
}

func TestFailedStartLeavesNothingRunning(t *testing.T) {
	if _, err := actorstest.New(0); err == nil {
		t.Error("a cluster of none was started")
	}
	_, err := actorstest.New(3, func(c *actors.Config) {
		if c.Name == "c" {
			c.Name = "stranger"
		}
	})
	if err == nil {
		t.Error("a member that is not in the list was started")
	}
}
