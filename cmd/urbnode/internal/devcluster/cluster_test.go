package devcluster_test

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/cmd/urbnode/internal/devcluster"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/devcluster/devclustertest"
)

func TestFaultsBiteAndHeal(t *testing.T) {
	c := devclustertest.Start(t, devcluster.Config{Nodes: 3})
	a, b := c.Members[0], c.Members[1]
	ctx, cancel := context.WithTimeout(t.Context(), devclustertest.Patience)
	defer cancel()
	for _, step := range []struct{ fault, cure devcluster.Action }{
		{devcluster.Partition, devcluster.Heal},
		{devcluster.Crash, devcluster.Restart},
	} {
		if err := b.Do(ctx, step.cure); !errors.Is(err, devcluster.ErrWrongState) {
			t.Errorf("%s of a healthy member: %v", step.cure, err)
		}
		devclustertest.Do(t, b, step.fault)
		devclustertest.Await(t, "a to lose b", func() bool { return !a.Peer().Status().Members[1].Linked })
		id, err := a.Peer().Broadcast(ctx, "t", nil)
		if err != nil {
			t.Fatal(err)
		}
		devclustertest.Do(t, b, step.cure)
		devclustertest.Await(t, "b to catch up", func() bool {
			for _, s := range b.Peer().Status().Streams {
				if s.Origin == id.Origin && s.Epoch == id.Epoch && s.Delivered == id.Seq {
					return true
				}
			}
			return false
		})
	}
	if err := c.Close(); err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(c.Dir); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the temporary directory is left: %v", err)
	}
}

func TestDataOfAnotherSizeIsRefused(t *testing.T) {
	dir := t.TempDir()
	if err := devclustertest.Start(t, devcluster.Config{Nodes: 3, Dir: dir}).Close(); err != nil {
		t.Fatal(err)
	}
	for _, nodes := range []int{2, 5} {
		_, err := devcluster.Start(t.Context(), devcluster.Config{Nodes: nodes, Dir: dir, HTTP: "127.0.0.1:0"})
		if err == nil || !strings.Contains(err.Error(), "--nodes 3") {
			t.Errorf("%d nodes: %v", nodes, err)
		}
	}
}
