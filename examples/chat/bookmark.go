package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"sync"

	"github.com/urbcast/urbcast/actors"
)

// bookmark remembers the last line shown from each member, to tell what was
// missed from what was read. Losing it costs only a wrong label.
type bookmark struct {
	path string

	mu    sync.Mutex
	last  map[string]actors.ID
	dirty bool
}

func openBookmark(dir string) *bookmark {
	b := &bookmark{path: filepath.Join(dir, "seen.json")}
	data, err := os.ReadFile(b.path)
	if err != nil || json.Unmarshal(data, &b.last) != nil || b.last == nil {
		b.last = map[string]actors.ID{}
	}
	return b
}

// pass moves the bookmark to id, and reports whether id was beyond it.
func (b *bookmark) pass(id actors.ID) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	last := b.last[id.Origin]
	if id.Epoch < last.Epoch || id.Epoch == last.Epoch && id.Seq <= last.Seq {
		return false
	}
	b.last[id.Origin], b.dirty = id, true
	return true
}

func (b *bookmark) save() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.dirty {
		return nil
	}
	data, err := json.Marshal(b.last)
	if err == nil {
		err = os.WriteFile(b.path+".new", data, 0o600)
	}
	if err == nil {
		err = os.Rename(b.path+".new", b.path)
	}
	b.dirty = err != nil
	return err
}
