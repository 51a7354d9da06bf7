package bolt

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/urbcast/urbcast/storage"
)

// inspectError runs Inspect, which must leave the directory as it is.
func inspectError(t *testing.T, dir string) error {
	t.Helper()
	before := fingerprint(t, dir)
	s, err := Inspect(dir)
	if err == nil {
		contents(t, s)
		must(t, s.Close())
	}
	wantUntouched(t, dir, before)
	return err
}

// wantHealed checks that a store works, and that its damage is gone for good.
func wantHealed(t *testing.T, s *Store, dir string) {
	t.Helper()
	must(t, s.Commit(appendBatch(500, 1, 100)))
	want := contents(t, s)
	must(t, s.Close())
	s, logged := open(t, dir)
	wantContents(t, s, want)
	if logged.Len() > 0 {
		t.Fatalf("the second start logged %s", logged)
	}
	must(t, s.Close())
}

func TestHeadersOfMetaPagesDoNotMatter(t *testing.T) {
	dir, states := filled(t)
	data := readFile(t, dir, databaseFile)
	copy(data, "not a header now")
	copy(data[pageSize:], "not a header now")
	writeFile(t, dir, databaseFile, data)
	s, _ := open(t, dir)
	wantContents(t, s, states[len(states)-1])
	wantHealed(t, s, dir)
}

func TestKeepsTheLastTwoDamagedFiles(t *testing.T) {
	dir, _ := filled(t)
	for _, garbage := range []string{"first", "second", "third", ""} {
		writeFile(t, dir, databaseFile, []byte(garbage))
		s, _ := open(t, dir)
		must(t, s.Close())
	}
	kept, err := filepath.Glob(filepath.Join(dir, "*damaged*"))
	must(t, err)
	if len(kept) != 2 || string(readFile(t, dir, newestAside)) != "third" || string(readFile(t, dir, olderAside)) != "second" {
		t.Errorf("kept %v, want the second and the third", kept)
	}
}

// overwrite changes the database under an open store.
func overwrite(t *testing.T, dir string, change func(data []byte)) {
	data := readFile(t, dir, databaseFile)
	change(data)
	file, err := os.OpenFile(filepath.Join(dir, databaseFile), os.O_WRONLY, 0)
	must(t, err)
	_, err = file.WriteAt(data, 0)
	must(t, errors.Join(err, file.Close()))
}

func skipOnWindows(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows does not let a mapped file be changed")
	}
}

func TestDamageWhileOpen(t *testing.T) {
	t.Parallel()
	skipOnWindows(t)
	original, _ := filled(t)
	damages := map[string]func(t *testing.T, dir string){
		"emptied":   func(t *testing.T, dir string) { must(t, os.Truncate(filepath.Join(dir, databaseFile), 0)) },
		"truncated": func(t *testing.T, dir string) { must(t, os.Truncate(filepath.Join(dir, databaseFile), 2*pageSize)) },
		"zeroed":    func(t *testing.T, dir string) { overwrite(t, dir, func(data []byte) { clear(data[2*pageSize:]) }) },
		"newest meta": func(t *testing.T, dir string) {
			overwrite(t, dir, func(data []byte) {
				m, _, _ := readMeta(bytes.NewReader(data))
				data[m.txid%2*pageSize+headerSize+20]++
			})
		},
	}
	calls := map[string]func(*Store) error{
		"small commit": func(s *Store) error { return s.Commit(appendBatch(200, 1, 100)) },
		"large commit": func(s *Store) error { return s.Commit(appendBatch(200, 1, 2*maxRecord)) },
		"scan":         func(s *Store) error { return s.Scan(logA, 0, func(uint64, []byte) bool { return true }) },
		"logs":         func(s *Store) error { _, err := s.Logs(); return err },
		"get":          func(s *Store) error { _, err := s.Get("identity"); return err },
	}
	for name, spoil := range damages {
		for method, call := range calls {
			t.Run(name+"/"+method, func(t *testing.T) {
				dir := clone(t, original)
				s, logged := open(t, dir)
				must(t, s.Commit(appendBatch(129, 1, 100)))
				spoil(t, dir)
				for _, err := range []error{call(s), s.Commit(storage.Batch{}), s.Commit(appendBatch(1, 1, 100))} {
					if !errors.Is(err, storage.ErrReset) {
						t.Fatalf("got %v, want ErrReset until Logs is called", err)
					}
				}
				if !strings.Contains(logged.String(), "starting again empty") || exists(dir, newestAside) == (name == "emptied") {
					t.Errorf("set aside: %v; logged %q", exists(dir, newestAside), logged)
				}
				wantContents(t, s, nil)
				wantHealed(t, s, dir)
			})
		}
	}
}

func TestFaultInVisitIsDamage(t *testing.T) {
	skipOnWindows(t)
	dir, _ := filled(t)
	s, _ := open(t, dir)
	err := s.Scan(logA, 121, func(_ uint64, value []byte) bool {
		must(t, os.Truncate(filepath.Join(dir, databaseFile), 2*pageSize))
		_, err := storage.Unseal(value)
		t.Errorf("read a value that is gone: %v", err)
		return false
	})
	if !errors.Is(err, storage.ErrReset) {
		t.Fatalf("got %v, want ErrReset", err)
	}
}

// The window between checkMeta and Begin is too short to hit on purpose.
func TestPanicInBeginBlocksNoOne(t *testing.T) {
	skipOnWindows(t)
	dir, _ := filled(t)
	s, _ := open(t, dir)
	overwrite(t, dir, func(data []byte) { clear(data[:2*pageSize]) })
	for range 2 {
		if err := s.db.Load().measure(); !isDamage(err) {
			t.Fatalf("got %v, want damage", err)
		}
	}
	if _, err := s.Logs(); !errors.Is(err, storage.ErrReset) {
		t.Fatalf("got %v, want ErrReset", err)
	}
	wantContents(t, s, nil)
	wantHealed(t, s, dir)
}

func TestManyReadersCauseOneReset(t *testing.T) {
	skipOnWindows(t)
	dir, _ := filled(t)
	s, logged := open(t, dir)
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() {
			for seen := true; seen; runtime.Gosched() {
				seen = false
				err := s.Scan(logA, 0, func(uint64, []byte) bool { seen = true; return true })
				if err != nil && !errors.Is(err, storage.ErrReset) {
					t.Error(err)
				}
			}
		})
	}
	must(t, os.Truncate(filepath.Join(dir, databaseFile), 2*pageSize))
	readers.Wait()
	if n := strings.Count(logged.String(), "starting again"); n != 1 {
		t.Errorf("started again %d times:\n%s", n, logged)
	}
}
