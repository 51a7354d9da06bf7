package bolt

import (
	"bytes"
	"errors"
	"math"

	"go.etcd.io/bbolt"
	berrors "go.etcd.io/bbolt/errors"

	"github.com/urbcast/urbcast/storage"
)

// bbolt keeps up to four values in a leaf however large they are, and rewrites
// them all when one changes. So a large value gets a bucket, and with it pages,
// of its own: it is written once and never moved.
const (
	largeValue = 16 << 10
	largeKey   = "v"
)

// bucket is the store's data within one bbolt transaction.
type bucket struct{ tree *bbolt.Bucket }

// resolve returns the value of a key for which bbolt gave stored.
func (b bucket) resolve(key, stored []byte) ([]byte, error) {
	if stored != nil {
		return stored, nil
	}
	own := b.tree.Bucket(key)
	if own == nil {
		return nil, nil
	}
	if stored = own.Get([]byte(largeKey)); stored == nil {
		return nil, damaged("a large value is missing from its bucket")
	}
	return stored, nil
}

func (b bucket) get(key []byte) ([]byte, error) {
	return b.resolve(key, b.tree.Get(key))
}

// put with no value removes the key.
func (b bucket) put(key, value []byte) error {
	if err := b.remove(key); err != nil || len(value) == 0 {
		return err
	}
	if len(value) < largeValue {
		return b.tree.Put(key, value)
	}
	own, err := b.tree.CreateBucket(key)
	if err != nil {
		return err
	}
	return own.Put([]byte(largeKey), value)
}

func (b bucket) remove(key []byte) error {
	err := b.tree.Delete(key)
	if errors.Is(err, berrors.ErrIncompatibleValue) {
		return b.tree.DeleteBucket(key)
	}
	return err
}

// each visits a range of a log, with keys and values as bbolt gives them.
func (b bucket) each(log storage.Log, from, to uint64, visit func(number uint64, key, stored []byte) (bool, error)) error {
	if len(log.Origin) > maxOrigin {
		return nil
	}
	prefix, cursor := logPrefix(log), b.tree.Cursor()
	for key, stored := cursor.Seek(seekKey(log, from)); key != nil; key, stored = cursor.Next() {
		checked, err := checkKey(key)
		if err != nil || !bytes.HasPrefix(checked, prefix) || numberOf(checked) > to {
			return err
		}
		if more, err := visit(numberOf(checked), key, stored); err != nil || !more {
			return err
		}
	}
	return nil
}

func (b bucket) apply(batch storage.Batch) error {
	for _, d := range batch.Deletes {
		var keys [][]byte // deleting under a cursor makes it skip keys
		err := b.each(d.Log, d.From, d.To, func(_ uint64, key, _ []byte) (bool, error) {
			keys = append(keys, key)
			return true, nil
		})
		for i := 0; err == nil && i < len(keys); i++ {
			err = b.remove(keys[i])
		}
		if err != nil {
			return err
		}
	}
	for _, p := range batch.Puts {
		if err := b.put(entryKey(p.Log, p.Key), p.Value); err != nil {
			return err
		}
	}
	for _, v := range batch.Values {
		if err := b.put(valueKey(v.Name), v.Data); err != nil {
			return err
		}
	}
	return nil
}

// extents takes two seeks a log, whatever its length.
func (b bucket) extents() (map[storage.Log]storage.Extent, error) {
	extents := map[storage.Log]storage.Extent{}
	cursor := b.tree.Cursor()
	for key, _ := cursor.Seek([]byte{kindEntry}); key != nil; key, _ = cursor.Next() {
		first, err := checkKey(key)
		if err != nil || first[0] != kindEntry {
			return extents, err
		}
		log := logOf(first)
		cursor.Seek(append(entryKey(log, math.MaxUint64), 0))
		key, _ = cursor.Prev() // the generation's key follows every log
		last, err := checkKey(key)
		if err != nil {
			return nil, err
		}
		if _, again := extents[log]; again || !bytes.HasPrefix(last, logPrefix(log)) {
			return nil, damaged("keys are out of order")
		}
		extents[log] = storage.Extent{Log: log, First: numberOf(first), Last: numberOf(last)}
	}
	return extents, nil
}
