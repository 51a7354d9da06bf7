package bolt

import (
	"cmp"
	"slices"

	"github.com/urbcast/urbcast/storage"
)

// overlay is the journal's contents in memory. It never changes: a commit makes
// another, so readers need no lock. The journal's size bounds it, which keeps
// plain searches cheap.
type overlay struct {
	txid   uint64 // the database commit that it continues; any later one includes it
	puts   []storage.Put
	values []storage.Value
	bytes  int64 // of the puts
}

// with shares o's arrays, so it must be called on the newest overlay only.
func (o overlay) with(batch storage.Batch) *overlay {
	o.puts = append(o.puts, batch.Puts...)
	o.values = append(o.values, batch.Values...)
	for _, p := range batch.Puts {
		o.bytes += int64(len(p.Value))
	}
	return &o
}

// batch has only the latest of each named value, as most commits write the same one.
func (o *overlay) batch() storage.Batch {
	b, seen := storage.Batch{Puts: o.puts}, map[string]bool{}
	for _, v := range slices.Backward(o.values) {
		if !seen[v.Name] {
			b.Values, seen[v.Name] = append(b.Values, v), true
		}
	}
	return b
}

func (o *overlay) empty() bool {
	return len(o.puts) == 0 && len(o.values) == 0
}

// entries returns the latest put of each key in a range, in key order.
func (o *overlay) entries(log storage.Log, from, to uint64) []storage.Put {
	var puts []storage.Put
	for _, p := range o.puts {
		if from <= p.Key && p.Key <= to && p.Log == log {
			puts = append(puts, p)
		}
	}
	slices.SortStableFunc(puts, func(a, b storage.Put) int { return cmp.Compare(a.Key, b.Key) })
	latest := puts[:0]
	for i, p := range puts {
		if i+1 == len(puts) || puts[i+1].Key != p.Key {
			latest = append(latest, p)
		}
	}
	return latest
}

func (o *overlay) value(name string) (data []byte, ok bool) {
	for _, v := range slices.Backward(o.values) {
		if v.Name == name {
			return v.Data, true
		}
	}
	return nil, false
}
