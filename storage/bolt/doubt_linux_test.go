package bolt

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/urbcast/urbcast/storage"
)

func TestPowerCutAfterAFailedFlushOfTheMetaPage(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		failures          int
		reverted, restart bool
	}{
		"once":                   {failures: 1},
		"for a while":            {failures: 3},
		"then a restart":         {failures: 1, restart: true},
		"and the cache forgets":  {failures: 1, reverted: true},
		"forgets, and a restart": {failures: 1, reverted: true, restart: true},
	} {
		t.Run(name, func(t *testing.T) {
			// The commit that fails frees pages, and the next is tempted to use them.
			trim := appendBatch(42, 1, 100)
			trim.Deletes = append(trim.Deletes, storage.Delete{Log: logA, To: 30})
			retry := appendBatch(42, 20, 8<<10)
			retry.Deletes = trim.Deletes
			batches := []storage.Batch{appendBatch(1, 40, 6<<10), appendBatch(41, 1, 100), trim, retry}
			states := history(t, batches...)

			dir, err := filepath.EvalSymlinks(t.TempDir())
			must(t, err)
			s, _ := open(t, dir)
			must(t, s.Commit(batches[0]))
			must(t, s.Commit(batches[1])) // in the journal
			journal := readFile(t, dir, journalFile)

			var cuts [][]byte
			failures := c.failures
			d := attach(t, filepath.Join(dir, databaseFile), func(d *drive) bool {
				cuts = append(cuts, d.withDirty(anyPage), d.withDirty(func(page int) bool { return page > 1 }))
				if failures == 0 || !d.dirty[0] && !d.dirty[1] {
					return false
				}
				if failures--; c.reverted {
					if err := d.revert(); err != nil {
						t.Error(err)
					}
				}
				return true
			})
			for range c.failures {
				wantError(t, s.Commit(trim), "input/output error")
				if got := contents(t, s); !slices.Equal(got, states[2]) && !slices.Equal(got, states[3]) {
					t.Fatal("reads see part of the commit that failed")
				}
			}
			if c.restart {
				must(t, s.Close())
				s, _ = open(t, dir)
			}
			must(t, s.Commit(retry))
			wantContents(t, s, states[4])
			must(t, s.Close())

			d.mu.Lock()
			images := append(cuts, d.durable)
			d.mu.Unlock()
			for i, image := range images {
				after := clone(t, dir)
				writeFile(t, after, databaseFile, image)
				writeFile(t, after, journalFile, journal)
				s, logged := open(t, after)
				got, allowed := contents(t, s), states[2:]
				if i == len(images)-1 {
					allowed = states[4:]
				}
				if logged.Len() > 0 || !slices.ContainsFunc(allowed, func(want []string) bool { return slices.Equal(got, want) }) {
					t.Fatalf("power cut %d of %d leaves %d lines, which no commit made; logged %q", i+1, len(images), len(got), logged)
				}
				must(t, s.Close())
			}
		})
	}
}
