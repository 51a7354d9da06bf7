package storagetest

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/urbcast/urbcast/storage"
)

// model is the contract at its plainest. It remembers the logs and names that
// it has emptied, in order to ask about them too.
type model struct {
	logs   map[storage.Log]map[uint64][]byte
	values map[string][]byte
}

func newModel() model {
	return model{
		logs:   map[storage.Log]map[uint64][]byte{{Origin: "unknown"}: nil},
		values: map[string][]byte{"unknown": nil},
	}
}

func (m model) apply(batch storage.Batch) {
	for _, d := range batch.Deletes {
		maps.DeleteFunc(m.logs[d.Log], func(key uint64, _ []byte) bool { return d.From <= key && key <= d.To })
	}
	for _, p := range batch.Puts {
		if m.logs[p.Log] == nil {
			m.logs[p.Log] = map[uint64][]byte{}
		}
		m.logs[p.Log][p.Key] = bytes.Clone(p.Value)
	}
	for _, v := range batch.Values {
		m.values[v.Name] = append([]byte(nil), v.Data...)
	}
}

func (m model) compare(store storage.Store) error {
	var want []storage.Extent
	for log, entries := range m.logs {
		keys := slices.Sorted(maps.Keys(entries))
		starts := []uint64{0}
		if n := len(keys); n > 0 {
			want = append(want, storage.Extent{Log: log, First: keys[0], Last: keys[n-1]})
			starts = append(starts, keys[n/2], keys[n/2]+1, keys[n-1]+1)
		}
		for _, from := range starts {
			if err := m.compareScan(store, log, keys, from); err != nil {
				return err
			}
		}
	}
	slices.SortFunc(want, func(a, b storage.Extent) int {
		return cmp.Or(cmp.Compare(a.Log.Origin, b.Log.Origin), cmp.Compare(a.Log.Epoch, b.Log.Epoch))
	})
	if got, err := store.Logs(); err != nil {
		return fmt.Errorf("call of Logs: %w", err)
	} else if !slices.Equal(got, want) {
		return fmt.Errorf("got Logs() = %#v, want %#v", got, want)
	}
	for name, want := range m.values {
		if got, err := store.Get(name); err != nil {
			return fmt.Errorf("call of Get(%q): %w", name, err)
		} else if !bytes.Equal(got, want) || (got == nil) != (want == nil) {
			return fmt.Errorf("got Get(%q) = %s, want %s", name, brief(got), brief(want))
		}
	}
	return nil
}

func (m model) compareScan(store storage.Store, log storage.Log, keys []uint64, from uint64) error {
	first, _ := slices.BinarySearch(keys, from)
	var visited []uint64
	var wrong error
	err := store.Scan(log, from, func(key uint64, value []byte) bool {
		visited = append(visited, key)
		if want := m.logs[log][key]; !bytes.Equal(value, want) {
			wrong = fmt.Errorf("key %d has %s, want %s", key, brief(value), brief(want))
		}
		return wrong == nil && len(visited) <= len(keys)
	})
	if err = cmp.Or(err, wrong); err == nil && !slices.Equal(visited, keys[first:]) {
		err = fmt.Errorf("visited keys %v, want %v", visited, keys[first:])
	}
	if err != nil {
		return fmt.Errorf("in Scan(%#v, %d): %w", log, from, err)
	}
	return nil
}

func brief(data []byte) string {
	if data == nil {
		return "nil"
	}
	return fmt.Sprintf("%d bytes %.16q", len(data), data)
}
