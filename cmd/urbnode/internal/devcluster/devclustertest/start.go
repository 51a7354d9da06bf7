// Package devclustertest starts a development cluster for a test.
package devclustertest

import (
	"context"
	"testing"
	"time"

	"github.com/urbcast/urbcast/cmd/urbnode/internal/devcluster"
)

// Patience is far more than any step of a test needs on a busy machine.
const Patience = 90 * time.Second

// Start returns a cluster that is ready, on free ports, until the test ends.
func Start(t testing.TB, cfg devcluster.Config) *devcluster.Cluster {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	defer cancel()
	cfg.HTTP = "127.0.0.1:0"
	c, err := devcluster.Start(ctx, cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := c.Close(); err != nil {
			t.Error(err)
		}
	})
	if err := c.WaitReady(ctx); err != nil {
		t.Fatal(err)
	}
	return c
}

// Do applies an action that must succeed.
func Do(t testing.TB, m *devcluster.Member, action devcluster.Action) {
	t.Helper()
	if err := m.Do(t.Context(), action); err != nil {
		t.Fatal(err)
	}
}

// Await polls until done reports true.
func Await(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
