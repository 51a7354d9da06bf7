package storagetest

import (
	"errors"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

// rewrites commits something other than what it was given.
type rewrites struct {
	storage.Store
	change func(storage.Batch) []storage.Batch
}

func (s rewrites) Commit(batch storage.Batch) (err error) {
	for _, b := range s.change(join(batch)) {
		err = errors.Join(err, s.Store.Commit(b))
	}
	return err
}

func rewriteEach(put func(*storage.Put), del func(*storage.Delete)) storage.Store {
	return rewrites{memory.New(), func(b storage.Batch) []storage.Batch {
		for i := 0; put != nil && i < len(b.Puts); i++ {
			put(&b.Puts[i])
		}
		for i := 0; del != nil && i < len(b.Deletes); i++ {
			del(&b.Deletes[i])
		}
		return []storage.Batch{b}
	}}
}

// inHalves lets a reader in between the halves of a commit.
type inHalves struct {
	storage.Store
	listed chan struct{}
	once   sync.Once
}

func (s *inHalves) Commit(b storage.Batch) error {
	half := len(b.Puts) / 2
	err := s.Store.Commit(storage.Batch{Deletes: b.Deletes, Puts: b.Puts[:half]})
	if b.Puts[2].Key == 3 { // the first commit that has readers
		<-s.listed
	}
	return errors.Join(err, s.Store.Commit(storage.Batch{Puts: b.Puts[half:], Values: b.Values}))
}

func (s *inHalves) Logs() ([]storage.Extent, error) {
	extents, err := s.Store.Logs()
	if extents[0].Last != extents[1].Last {
		s.once.Do(func() { close(s.listed) })
	}
	return extents, err
}

type neverStops struct{ storage.Store }

func (s neverStops) Scan(log storage.Log, from uint64, visit func(uint64, []byte) bool) error {
	return s.Store.Scan(log, from, func(key uint64, value []byte) bool { visit(key, value); return true })
}

type unsortedLogs struct{ storage.Store }

func (s unsortedLogs) Logs() ([]storage.Extent, error) {
	extents, err := s.Store.Logs()
	slices.SortStableFunc(extents, func(a, b storage.Extent) int { return len(a.Log.Origin) - len(b.Log.Origin) })
	return extents, err
}

type sharesValues struct {
	storage.Store
	cache map[string][]byte
}

func (s sharesValues) Get(name string) (data []byte, err error) {
	if s.cache[name] == nil {
		s.cache[name], err = s.Store.Get(name)
	}
	return s.cache[name], err
}

type emptyNotNil struct{ storage.Store }

func (s emptyNotNil) Get(name string) ([]byte, error) {
	data, err := s.Store.Get(name)
	return append([]byte{}, data...), err
}

type highWater struct {
	storage.Store
	peak int64
}

func (s *highWater) Size() int64 {
	s.peak = max(s.peak, s.Store.Size())
	return s.peak
}

type staysOpen struct{ storage.Store }

func (staysOpen) Close() error { return nil }

// savesOnClose keeps each directory's contents only in the process.
func savesOnClose() opener {
	saved := map[string]storage.Store{}
	return func(dir string) (storage.Store, error) {
		if saved[dir] == nil {
			saved[dir] = staysOpen{memory.New()}
		}
		return saved[dir], os.WriteFile(filepath.Join(dir, "data"), nil, 0o600)
	}
}

func TestBrokenStoresFail(t *testing.T) {
	always := func(s storage.Store) opener { return func(string) (storage.Store, error) { return s, nil } }
	for _, broken := range []struct {
		name, check, complaint string
		open                   opener
	}{
		{"exclusive delete", "Deletes", "Scan", always(rewriteEach(nil, func(d *storage.Delete) { d.To-- }))},
		{"signed keys", "KeyExtremes", "Scan", always(rewriteEach(func(p *storage.Put) { p.Key &= math.MaxInt64 }, nil))},
		{"cuts values", "LargeValues", "want 2097152 bytes", always(rewriteEach(func(p *storage.Put) { p.Value = p.Value[:min(len(p.Value), 1<<20)] }, nil))},
		{"appends in place", "Aliasing", "changed a batch", always(rewriteEach(func(p *storage.Put) { storage.Seal(p.Value[16:32]) }, nil))},
		{"deletes last", "BatchOrder", "Scan", always(rewrites{memory.New(), func(b storage.Batch) []storage.Batch {
			return []storage.Batch{{Puts: b.Puts, Values: b.Values}, {Deletes: b.Deletes}}
		}})},
		{"commits in halves", "Atomicity", "part of a commit", always(&inHalves{Store: memory.New(), listed: make(chan struct{})})},
		{"ignores stop", "ScanStops", "visited 7", always(neverStops{memory.New()})},
		{"sorts by length", "LogNames", "Logs()", always(unsortedLogs{memory.New()})},
		{"shares values", "Aliasing", "after changing", always(sharesValues{memory.New(), map[string][]byte{}})},
		{"empty for nil", "Empty", "want nil", always(emptyNotNil{memory.New()})},
		{"size never falls", "Size", "deleting", always(&highWater{Store: memory.New()})},
		{"stays open", "Close", "ErrClosed", always(staysOpen{memory.New()})},
		{"forgets", "Reopen", "after a restart", func(string) (storage.Store, error) { return memory.New(), nil }},
		{"writes late", "Crash", "in a copy", savesOnClose()},
	} {
		t.Run(broken.name, func(t *testing.T) {
			checks := append(contract(), durability()...)
			at := slices.IndexFunc(checks, func(c check) bool { return c.name == broken.check })
			err := checks[at].try(broken.open, t.TempDir)
			if errors.Is(err, errSkipped) {
				t.Skip(err)
			}
			if err == nil || !strings.Contains(err.Error(), broken.complaint) {
				t.Errorf("check %s gave %v, want a complaint with %q", broken.check, err, broken.complaint)
			}
		})
	}
}

func TestRunFailsTheCallersTest(t *testing.T) {
	const variable = "STORAGETEST_RUN_BROKEN"
	if os.Getenv(variable) != "" {
		Run(t, func() neverStops { return neverStops{memory.New()} })
		return
	}
	child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), variable+"=1")
	output, err := child.CombinedOutput()
	if err == nil || !strings.Contains(string(output), "FAIL: "+t.Name()+"/ScanStops") {
		t.Errorf("got %v and\n%s\nwant ScanStops to fail", err, output)
	}
}
