package replica

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/urbcast/urbcast/storage"
)

// ListName is the value that lists the services with a snapshot, one a line.
const ListName = "states"

// Verify reads every stored snapshot, and describes each that is damaged.
func Verify(store Values) (damage []string, err error) {
	sealed, err := store.Get(ListName)
	if sealed == nil || err != nil {
		return nil, err
	}
	list, err := storage.Unseal(sealed)
	if err != nil {
		return []string{fmt.Sprintf("the list of snapshots: %v", err)}, nil
	}
	for line := range strings.Lines(string(list)) {
		service := strings.TrimSuffix(line, "\n")
		r := Replica{cfg: Config{Service: service}, store: store}
		m, unusable, err := r.readStored()
		if m != nil {
			_, unusable = m.open()
		}
		if errors.Is(unusable, storage.ErrDamaged) {
			damage = append(damage, fmt.Sprintf("the snapshot of %q: %v", service, unusable))
		} else if err := cmp.Or(err, unusable); err != nil {
			return damage, fmt.Errorf("the snapshot of %q: %w", service, err)
		}
	}
	return damage, nil
}
