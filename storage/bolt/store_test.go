package bolt

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
	"github.com/urbcast/urbcast/storage/storagetest"
)

func TestConformance(t *testing.T) {
	t.Parallel()
	storagetest.RunDurable(t, func(dir string) (*Store, error) { return Open(dir, memberA) })
}

func randomBatch(r *rand.Rand) storage.Batch {
	var batch storage.Batch
	for range 1 + r.IntN(3) {
		log := storage.Log{Origin: strings.Repeat("o", 1+63*r.IntN(2)), Epoch: r.Uint64N(2)}
		key, count := r.Uint64N(3000), 1+r.Uint64N(1<<r.IntN(11))
		switch r.IntN(8) {
		case 0:
			batch.Deletes = append(batch.Deletes, storage.Delete{Log: log, From: key, To: key + 3*count})
		case 1:
			batch.Values = append(batch.Values, storage.Value{Name: "counters", Data: record(key, r.IntN(1<<r.IntN(16)))})
		case 2:
			batch.Puts = append(batch.Puts, storage.Put{Log: log, Key: key / 100, Value: record(key, r.IntN(4*largeValue))})
		default:
			for i := range count {
				batch.Puts = append(batch.Puts, storage.Put{Log: log, Key: key + i, Value: record(r.Uint64(), r.IntN(200))})
			}
		}
	}
	if r.IntN(60) == 0 {
		batch.Deletes = append(batch.Deletes, storage.Delete{Log: storage.Log{Origin: "o"}, To: math.MaxUint64})
	}
	return batch
}

// Each restart also walks a tree that bbolt has split and merged at will, and
// must find no fault with it.
func TestAgreesWithMemoryAcrossRestartsAndCrashes(t *testing.T) {
	t.Parallel()
	for seed := range uint64(2) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r, dir, model := rand.New(rand.NewPCG(seed, 0)), t.TempDir(), memory.New()
			s, _ := open(t, dir)
			for range 8 {
				for range r.IntN(30) {
					batch := randomBatch(r)
					must(t, errors.Join(model.Commit(batch), s.Commit(batch)))
				}
				want := contents(t, model)
				wantContents(t, s, want)
				if r.IntN(2) == 0 {
					dir = clone(t, dir)
				}
				must(t, s.Close())
				reopened, logged := open(t, dir)
				s = reopened
				wantContents(t, s, want)
				if logged.Len() > 0 {
					t.Fatalf("a sound store logged %s", logged)
				}
			}
		})
	}
}

func TestCommitRefusesWhatItCannotHold(t *testing.T) {
	s, _ := open(t, t.TempDir())
	for cause, batch := range map[string]storage.Batch{
		"origin has 0":  {Puts: []storage.Put{{Value: []byte("x")}}},
		"origin has 65": {Puts: []storage.Put{{Log: storage.Log{Origin: strings.Repeat("o", 65)}, Value: []byte("x")}}},
		"entry has 0":   {Puts: []storage.Put{{Log: logA, Key: 1, Value: []byte("x")}, {Log: logA, Key: 2}}},
		"name has 0":    {Values: []storage.Value{{Data: []byte("x")}}},
		"name has 513":  {Values: []storage.Value{{Name: strings.Repeat("n", 513)}}},
	} {
		wantError(t, s.Commit(batch), cause)
	}
	wantContents(t, s, nil)
}

func TestIdleStoreWritesNothing(t *testing.T) {
	dir, _ := filled(t)
	s, _ := open(t, dir)
	before := fingerprint(t, dir)
	contents(t, s)
	must(t, s.Commit(storage.Batch{}))
	must(t, s.Commit(storage.Batch{Deletes: []storage.Delete{{Log: logA, From: 1000, To: math.MaxUint64}}}))
	must(t, s.Close())
	wantUntouched(t, dir, before)
}

func TestPanicInVisitIsNotDamage(t *testing.T) {
	dir, states := filled(t)
	s, _ := open(t, dir)
	var missing *storage.Put
	func() {
		defer func() {
			if r := recover(); !strings.Contains(fmt.Sprint(r), "nil pointer") {
				t.Errorf("recovered %v, want the visitor's own panic", r)
			}
		}()
		_ = s.Scan(logA, 0, func(uint64, []byte) bool { return missing.Key == 0 })
	}()
	wantContents(t, s, states[len(states)-1])
}

func TestLargeValuesAreWrittenOnce(t *testing.T) {
	s, _ := open(t, t.TempDir())
	const commits, size = 8, 1 << 20
	for key := uint64(5); key < 5+commits; key++ {
		batch := appendBatch(key, 1, size)
		batch.Deletes = append(batch.Deletes, storage.Delete{Log: logA, To: key - 5})
		must(t, s.Commit(batch))
	}
	stats := s.db.Load().bolt.Stats().TxStats
	if written := stats.GetPageAlloc(); written > commits*size*21/20 {
		t.Errorf("storing %d bytes wrote %d", commits*size, written)
	}
}

// retained is a log that deletes from its front to make room for each append.
type retained struct {
	store *Store
	limit int64
	first uint64
	sizes []int
}

// append deletes in a commit of its own if the append is a large part of the
// limit: pages cannot be reused by the commit that frees them.
func (r *retained) append(t testing.TB, count, size int) {
	batch, incoming := appendBatch(r.first+uint64(len(r.sizes)), count, size), int64(count*size)
	if excess := r.store.Size() + incoming - r.limit; excess > 0 {
		for ; excess > 0; r.first++ {
			excess -= int64(r.sizes[0])
			r.sizes = r.sizes[1:]
		}
		trim := storage.Delete{Log: logA, To: r.first - 1}
		if incoming > r.limit/16 {
			must(t, r.store.Commit(storage.Batch{Deletes: []storage.Delete{trim}}))
		}
		batch.Deletes = append(batch.Deletes, trim)
	}
	must(t, r.store.Commit(batch))
	r.sizes = append(r.sizes, slices.Repeat([]int{size}, count)...)
}

func directorySize(t testing.TB, dir string) (size int64) {
	entries, err := os.ReadDir(dir)
	must(t, err)
	for _, e := range entries {
		info, err := e.Info()
		must(t, err)
		size += info.Size()
	}
	return size
}

func TestDirectoryLevelsOff(t *testing.T) {
	t.Parallel()
	const limit = 8 << 20
	for name, shape := range map[string]func(*rand.Rand) (count, size int){
		"small":  func(r *rand.Rand) (int, int) { return 1 + r.IntN(400), 100 + r.IntN(4000) },
		"packed": func(r *rand.Rand) (int, int) { return 1 + r.IntN(64), 32<<10 + r.IntN(32<<10) },
		"large":  func(r *rand.Rand) (int, int) { return 1 + r.IntN(3), 600<<10 + r.IntN(600<<10) },
		"mixed": func(r *rand.Rand) (int, int) {
			size := 1000 + r.IntN(1<<(10+r.IntN(11)))
			return 1 + r.IntN(min(200, 3<<20/size)), size
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir, r := t.TempDir(), rand.New(rand.NewPCG(1, 0))
			s, _ := open(t, dir)
			log := retained{store: s, limit: limit}
			for written := 0; written < 3*limit; {
				count, size := shape(r)
				log.append(t, count, size)
				written += count * size
			}
			size := directorySize(t, dir)
			t.Logf("%.2f times the limit", float64(size)/limit)
			if size >= limit*3/2 {
				t.Errorf("the directory has %d bytes under a limit of %d", size, limit)
			}
		})
	}
}
