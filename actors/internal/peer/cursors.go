package peer

import (
	"context"
	"fmt"

	"github.com/urbcast/urbcast/storage"
)

const cursorPrefix = "cursor/"

// LoadCursor returns a named subscription's cursor, or "" if it has none.
func (p *Peer) LoadCursor(name string) (string, error) {
	var sealed []byte
	err := p.useStore(func() (err error) {
		sealed, err = p.store.Get(cursorPrefix + name)
		return err
	})
	if err != nil || sealed == nil {
		return "", err
	}
	text, err := storage.Unseal(sealed)
	if err != nil {
		p.log.Warn("a subscription's cursor is damaged, so it begins anew", "subscription", name)
		return "", nil
	}
	return string(text), nil
}

// SaveCursor stores a named subscription's cursor durably. An empty one removes it.
func (p *Peer) SaveCursor(name, c string) error {
	value := storage.Value{Name: cursorPrefix + name}
	if c != "" {
		value.Data = storage.Seal([]byte(c))
	}
	err := p.useStore(func() error {
		p.disk.committing.Lock()
		defer p.disk.committing.Unlock()
		return p.store.Commit(storage.Batch{Values: []storage.Value{value}})
	})
	if err != nil {
		return fmt.Errorf("save the cursor of %q: %w", name, err)
	}
	return nil
}

// useStore waits for work on the store until the member stalls, and begins none while it does.
func (p *Peer) useStore(work func() error) error {
	if c, _ := p.health.watch(); c.Stall != nil {
		return c.Stall
	}
	return p.health.attempt(context.Background(), work)
}
