package peer

import (
	"fmt"

	"github.com/urbcast/urbcast/storage"
)

const cursorPrefix = "cursor/"

// LoadCursor returns a named subscription's cursor, or "" if it has none.
func (p *Peer) LoadCursor(name string) (string, error) {
	sealed, err := p.cfg.Store.Get(cursorPrefix + name)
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
	p.disk.committing.Lock()
	defer p.disk.committing.Unlock()
	if err := p.cfg.Store.Commit(storage.Batch{Values: []storage.Value{value}}); err != nil {
		return fmt.Errorf("save the cursor of %q: %w", name, err)
	}
	return nil
}
