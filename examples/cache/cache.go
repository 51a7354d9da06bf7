package main

import (
	"context"
	"sync"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/remote"
)

// topic carries the key of each value that has changed.
const topic = "cache/invalidate"

// cache keeps a database's values in one instance's memory, until any instance changes them.
type cache struct {
	client *remote.Client
	load   func(key string) string

	mu sync.Mutex
	// values is nil while invalidations may not be arriving. Nothing is cached then.
	values map[string]*entry
}

// entry is in the map from before its load, so an invalidation during that removes it too.
type entry struct {
	loaded sync.Once
	value  string
}

// newCache starts empty, and so needs no invalidation from before now. It follows them until the client is closed.
func newCache(ctx context.Context, client *remote.Client, load func(key string) string) (*cache, error) {
	sub, err := client.Subscribe(ctx, actors.SubscribeOptions{Topic: topic, Progress: time.Second})
	if err != nil {
		return nil, err
	}
	c := &cache{client: client, load: load}
	c.apply(actors.Event{Progress: &actors.Progress{Current: sub.Current()}})
	go func() {
		defer c.apply(actors.Event{Progress: &actors.Progress{Current: false}})
		for {
			ev, err := sub.Next(context.WithoutCancel(ctx))
			if err != nil {
				return
			}
			c.apply(ev)
		}
	}()
	return c, nil
}

func (c *cache) apply(ev actors.Event) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case ev.Gap != nil: // which keys it named is not known
		clear(c.values)
	case ev.Progress == nil:
		delete(c.values, string(ev.Payload))
	case !ev.Progress.Current:
		c.values = nil
	case c.values == nil:
		c.values = map[string]*entry{}
	}
}

func (c *cache) get(key string) string {
	c.mu.Lock()
	e := c.values[key]
	if e == nil {
		if e = new(entry); c.values != nil {
			c.values[key] = e
		}
	}
	c.mu.Unlock()
	e.loaded.Do(func() { e.value = c.load(key) })
	return e.value
}

// invalidate tells every instance of a change. Call it once the database has that.
func (c *cache) invalidate(ctx context.Context, key string) error {
	c.apply(actors.Event{Payload: []byte(key)}) // so that this instance reads its own write
	_, err := c.client.Broadcast(ctx, topic, []byte(key))
	return err
}
