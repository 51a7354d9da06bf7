//go:build linux

package e2e

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/remote"
	"github.com/urbcast/urbcast/internal/promises"
)

var (
	fleetSize   = flag.Int("fleet", 20, "how many clients TestFleet runs at once")
	fleetRounds = flag.Int("fleet-rounds", 1, "how often TestFleet goes through its faults")
)

// fleet is clients that come and go. None of them retries anything by hand.
type fleet struct {
	t       *testing.T
	urls    []string
	stopped atomic.Bool
	running sync.WaitGroup
	// lives counts the clients that have ended.
	lives atomic.Int64

	mu      sync.Mutex
	history promises.Fleet
}

func (f *fleet) connect() *remote.Client {
	urls := slices.Clone(f.urls)
	rand.Shuffle(len(urls), func(i, j int) { urls[i], urls[j] = urls[j], urls[i] })
	c, err := remote.New(remote.Config{URLs: urls, Patience: 2 * time.Second, Timeout: time.Second, Retry: patience})
	if err != nil {
		panic(err)
	}
	return c
}

// run keeps one place in the fleet filled. Each client goes on from the cursor of the one before.
func (f *fleet) run(place int) {
	reading, cursor := promises.Reading{Name: fmt.Sprint("place ", place), Complete: true}, actors.FromStart
	for life, last := 0, false; !last && !f.t.Failed(); life++ {
		ctx, cancel := context.WithTimeout(f.t.Context(), 2*patience)
		c := f.connect()
		var err error
		if last = f.stopped.Load(); last {
			f.running.Done()
			f.running.Wait()
			cursor, err = follow(ctx, c, &reading, actors.SubscribeOptions{From: cursor, NoFollow: true})
		} else {
			listening, enough := context.WithCancel(ctx)
			var sending sync.WaitGroup
			sending.Go(func() {
				defer enough()
				f.publish(ctx, c, fmt.Sprintf("%d/%d", place, life))
			})
			cursor, err = follow(listening, c, &reading, actors.SubscribeOptions{From: cursor})
			sending.Wait()
			f.lives.Add(1)
		}
		if err = errors.Join(err, c.Close()); err != nil {
			f.t.Errorf("%s: %v", reading.Name, err)
		}
		cancel()
		if !last && f.t.Failed() {
			f.running.Done()
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.history.Readings = append(f.history.Readings, reading)
}

// follow adds to a reading until the subscription ends or the context is cancelled.
func follow(ctx context.Context, c *remote.Client, r *promises.Reading, opts actors.SubscribeOptions) (actors.Cursor, error) {
	sub, err := c.Subscribe(ctx, opts)
	for err == nil {
		var ev actors.Event
		if ev, err = sub.Next(ctx); err == nil {
			e := promises.Event{Type: promises.Message, Topic: ev.Topic, Data: string(ev.Payload)}
			if e.Origin, e.Epoch, e.Seq = ev.ID.Origin, ev.ID.Epoch, ev.ID.Seq; ev.Gap != nil {
				e.Type, e.From, e.To = promises.Gap, ev.Gap.From, ev.Gap.To
			}
			r.Events = append(r.Events, e)
		}
		opts.From = sub.Cursor()
	}
	if errors.Is(err, io.EOF) || errors.Is(err, context.Canceled) {
		err = nil
	}
	return opts.From, err
}

// publish sends a few messages, some blocking and some pipelined.
func (f *fleet) publish(ctx context.Context, c *remote.Client, topic string) {
	p := promises.Publication{Topic: topic}
	var receipts []remote.Receipt
	for i := range 1 + rand.IntN(6) {
		time.Sleep(rand.N(time.Duration(*fleetSize) * 8 * time.Millisecond)) // the load is the same for any size
		p.Payloads = append(p.Payloads, strconv.Itoa(i))
		receipt, err := c.BroadcastAsync(ctx, topic, []byte(p.Payloads[i]))
		if err != nil {
			f.t.Errorf("%s: %v", topic, err)
			return
		}
		if receipts = append(receipts, receipt); rand.IntN(2) == 0 {
			_, _ = receipt.Wait(ctx) // it is asked again
		}
	}
	for _, receipt := range receipts {
		if _, err := receipt.Wait(ctx); err != nil {
			f.t.Errorf("%s: %v", topic, err)
		}
	}
	p.Acknowledged = len(p.Payloads)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.history.Publications = append(f.history.Publications, p)
}

// awaitTurnover waits until half as many clients as the fleet has have done their work.
func (f *fleet) awaitTurnover() {
	f.t.Helper()
	goal := f.lives.Load() + int64(*fleetSize/2)
	await(f.t, "the fleet goes on", func() error {
		if left := goal - f.lives.Load(); left > 0 && !f.t.Failed() {
			return fmt.Errorf("%d more clients must finish", left)
		}
		return nil
	})
}

func TestFleet(t *testing.T) {
	t.Parallel()
	cl, a, b, c := newTrio(t)
	key, keyFiles := newKey(t), map[*member]string{}
	f := &fleet{t: t}
	for _, m := range cl.members {
		keyFiles[m] = keyFile(t, key)
		m.flags, f.urls = append(m.flags, "--key-file", keyFiles[m]), append(f.urls, m.url())
	}
	rekey := func(m *member, key string) {
		must(t, os.WriteFile(keyFiles[m], []byte(key), 0o600))
		m.mustReload()
	}
	start(a, b, c)
	awaitLinked(a, b, c)
	var places sync.WaitGroup
	defer places.Wait()
	defer f.stopped.Store(true)
	f.running.Add(*fleetSize)
	for place := range *fleetSize {
		places.Go(func() { f.run(place) })
	}

	faults := []func(*member){
		func(m *member) {
			kill(m)
			f.awaitTurnover()
			start(m)
		},
		func(m *member) {
			// With a key of its own it is cut off from the others, and its clients still reach it.
			rekey(m, newKey(t))
			m.await("is cut off", func(s actors.Status) bool { return !s.CanBroadcast })
			f.awaitTurnover()
			rekey(m, key)
		},
		func(m *member) {
			kill(m)
			must(t, os.RemoveAll(m.dir))
			start(m)
		},
		func(m *member) {
			// It goes on with the requests that their clients have long sent elsewhere.
			freeze(m)
			defer m.process().signal(syscall.SIGCONT)
			f.awaitTurnover()
		},
	}
	for i := range *fleetRounds * len(faults) {
		f.awaitTurnover()
		faults[i%len(faults)](cl.members[i%len(cl.members)])
		awaitLinked(a, b, c)
	}
	f.stopped.Store(true)
	places.Wait()

	var sent, copies uint64
	for _, p := range f.history.Publications {
		sent += uint64(len(p.Payloads))
	}
	for _, s := range a.status().Streams {
		copies += s.Delivered - s.Floor
	}
	for _, m := range cl.members {
		f.history.Readings = append(f.history.Readings, m.replay())
	}
	t.Logf("%d clients sent %d messages, and the members took %d copies", f.lives.Load(), sent, copies)
	for _, v := range promises.CheckFleet(f.history) {
		t.Error(v)
	}
}
