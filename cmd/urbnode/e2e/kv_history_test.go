//go:build linux

package e2e

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/kv"
	"github.com/urbcast/urbcast/actors/remote"
)

// keyOp is a get, or a write. The empty value is none.
type keyOp struct {
	write bool
	value string
}

// keyClient makes one operation on a member, and returns what a get saw.
type keyClient func(key string, op keyOp) (string, error)

func (m *member) replicatedMap(cfg remote.Config) *remote.Map {
	cfg.URLs = []string{m.url()}
	c, err := remote.New(cfg)
	must(m.t, err)
	m.t.Cleanup(func() { c.Close() })
	return c.Map()
}

func goClient(m *member) keyClient {
	replicated, ctx := m.replicatedMap(remote.Config{Retry: -1}), context.Background()
	return func(key string, op keyOp) (string, error) {
		switch {
		case op.write && op.value == "":
			return "", replicated.Delete(ctx, key)
		case op.write:
			return op.value, replicated.Put(ctx, key, []byte(op.value))
		}
		value, err := replicated.Get(ctx, key)
		if errors.Is(err, kv.ErrNotFound) {
			err = nil
		}
		return string(value), err
	}
}

// keyHistory is what clients of every member have seen of a few keys.
type keyHistory struct {
	t       *testing.T
	moments atomic.Int64
	served  map[*member]*atomic.Int64
	stop    func()

	mu  sync.Mutex
	ops map[string][]porcupine.Operation
}

func startKeyClients(t *testing.T, connect func(*member) keyClient, each int, members ...*member) *keyHistory {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	h := &keyHistory{t: t, served: map[*member]*atomic.Int64{}, ops: map[string][]porcupine.Operation{}, stop: func() { cancel(); running.Wait() }}
	t.Cleanup(h.stop)
	for _, m := range members {
		served := new(atomic.Int64)
		h.served[m] = served
		for range each {
			client := connect(m)
			running.Go(func() {
				for pace := time.Tick(20 * time.Millisecond); ctx.Err() == nil; <-pace {
					if h.operate(client) {
						served.Add(1)
					}
				}
			})
		}
	}
	return h
}

func (h *keyHistory) operate(client keyClient) (served bool) {
	key, op, called := fmt.Sprint("key/", rand.N(3)), keyOp{write: rand.N(2) == 0}, h.moments.Add(1)
	if op.write && rand.N(4) > 0 {
		op.value = fmt.Sprint(called)
	}
	value, err := client(key, op)
	returned := h.moments.Add(1)
	switch {
	case err == nil && !op.write:
		op.value = value
	case err == nil:
	case op.write && !errors.Is(err, actors.ErrNotAccepted):
		returned = math.MaxInt64
	default:
		return false
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ops[key] = append(h.ops[key], porcupine.Operation{Input: op, Call: called, Return: returned})
	return err == nil
}

// awaitServed waits until each of some members has served more operations.
func (h *keyHistory) awaitServed(count int64, members ...*member) {
	h.t.Helper()
	for _, m := range members {
		want := h.served[m].Load() + count
		await(h.t, m.name+" serves the map", func() error {
			if got := h.served[m].Load(); got < want {
				return fmt.Errorf("it has served %d of %d", got, want)
			}
			return nil
		})
	}
}

func (h *keyHistory) mustBeLinearizable() {
	h.t.Helper()
	h.stop()
	register := porcupine.Model{
		Init: func() any { return "" },
		Step: func(state, input, _ any) (bool, any) {
			op := input.(keyOp)
			return op.write || op.value == state, op.value
		},
	}
	for key, ops := range h.ops {
		if result := porcupine.CheckOperationsTimeout(register, ops, patience); result != porcupine.Ok {
			h.t.Errorf("the %d operations on %s: %s\n%+v", len(ops), key, result, ops)
		}
	}
}
