package sim

import (
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

// countersName is the named value in which package history keeps the counters.
const countersName = "counters"

// must is for calls on a memory store, which fail only if the simulator misuses it.
func must(err error) {
	if err != nil {
		panic(err)
	}
}

func entries(s *memory.Store) (all []storage.Put) {
	logs, err := s.Logs()
	must(err)
	for _, log := range logs {
		must(s.Scan(log.Log, 0, func(key uint64, value []byte) bool {
			all = append(all, storage.Put{Log: log.Log, Key: key, Value: value})
			return true
		}))
	}
	return all
}

func copyStore(s *memory.Store) *memory.Store {
	counters, err := s.Get(countersName)
	must(err)
	clone := memory.New()
	must(clone.Commit(storage.Batch{Puts: entries(s), Values: []storage.Value{{Name: countersName, Data: counters}}}))
	return clone
}
