package storagetest

import (
	"encoding/binary"
	"math"
	"math/rand/v2"

	"github.com/urbcast/urbcast/storage"
)

func logA() storage.Log { return storage.Log{Origin: "a", Epoch: 1} }
func logB() storage.Log { return storage.Log{Origin: "b", Epoch: 1} }

// pattern returns bytes that differ from seed to seed, and do not compress.
func pattern(seed uint64, size int) []byte {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	data := make([]byte, size)
	_, _ = rand.NewChaCha8(key).Read(data) // never fails
	return data
}

func puts(log storage.Log, size int, keys ...uint64) storage.Batch {
	var batch storage.Batch
	for _, key := range keys {
		seed := key ^ log.Epoch<<8 ^ uint64(size)<<24
		batch.Puts = append(batch.Puts, storage.Put{Log: log, Key: key, Value: pattern(seed, size)})
	}
	return batch
}

func deletes(log storage.Log, from, to uint64) storage.Batch {
	return storage.Batch{Deletes: []storage.Delete{{Log: log, From: from, To: to}}}
}

func value(name string, data []byte) storage.Batch {
	return storage.Batch{Values: []storage.Value{{Name: name, Data: data}}}
}

func join(batches ...storage.Batch) storage.Batch {
	var all storage.Batch
	for _, b := range batches {
		all.Deletes = append(all.Deletes, b.Deletes...)
		all.Puts = append(all.Puts, b.Puts...)
		all.Values = append(all.Values, b.Values...)
	}
	return all
}

func randomBatches(seed uint64, n int) []storage.Batch {
	r := rand.New(rand.NewPCG(seed, 0))
	logs := []storage.Log{logA(), logB(), {Origin: "a", Epoch: 2}}
	batches := make([]storage.Batch, n)
	for i := range batches {
		for range 1 + r.IntN(4) {
			log, key, size := logs[r.IntN(len(logs))], r.Uint64N(40), 1+r.IntN(1<<r.IntN(17))
			name := string(rune('x' + r.IntN(3)))
			part := puts(log, size, key, r.Uint64N(40))
			switch r.IntN(12) {
			case 0:
				part = deletes(log, key, key+r.Uint64N(10))
			case 1:
				part = deletes(log, key, math.MaxUint64)
			case 2:
				part = value(name, nil)
			case 3, 4:
				part = value(name, pattern(r.Uint64(), size))
			}
			batches[i] = join(batches[i], part)
		}
	}
	return batches
}
