package main

import (
	"context"
	"errors"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/urbcast/urbcast/tools/bench/internal/systems"
)

const (
	mapValue   = 128
	mapClients = 64
	// The puts in flight. Each system is measured with both, as they do best with different ones.
	fewPuts, manyPuts = 2048, 32768
)

func randomBytes(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // it never fails
	return data
}

func mapKey(i int) string { return "key/" + strconv.Itoa(i) }

// pipeline puts the keys that next gives, until that gives a negative one, and returns the rate.
func pipeline(ctx context.Context, m systems.Map, size, inFlight int, next func(done int) int) (float64, error) {
	var waits []func() error
	began, value, count := time.Now(), randomBytes(size), 0
	for key := next(0); key >= 0 || len(waits) > 0; {
		if key < 0 || len(waits) == inFlight {
			if err := waits[0](); err != nil {
				return 0, err
			}
			waits = waits[1:]
			continue
		}
		wait, err := m.PutAsync(ctx, 0, mapKey(key), value)
		if err != nil {
			return 0, err
		}
		count++
		waits, key = append(waits, wait), next(count)
	}
	return float64(count) / time.Since(began).Seconds(), nil
}

func fill(ctx context.Context, m systems.Map, keys, size int) error {
	_, err := pipeline(ctx, m, size, fewPuts, func(done int) int {
		if done == keys {
			return -1
		}
		return done
	})
	return err
}

func (b mapBench) overwrite(ctx context.Context, m systems.Map, keys, inFlight int) (float64, error) {
	end := time.Now().Add(b.duration)
	return pipeline(ctx, m, mapValue, inFlight, func(done int) int {
		if done%64 == 63 && time.Now().After(end) {
			return -1
		}
		return rand.N(keys)
	})
}

func (b mapBench) blocking(operate func(client int) error) (float64, error) {
	var clients sync.WaitGroup
	var count atomic.Int64
	began, errs := time.Now(), make([]error, mapClients)
	for i := range mapClients {
		clients.Go(func() {
			for ; errs[i] == nil && time.Since(began) < b.duration; count.Add(1) {
				errs[i] = operate(i)
			}
		})
	}
	clients.Wait()
	return float64(count.Load()) / time.Since(began).Seconds(), errors.Join(errs...)
}
