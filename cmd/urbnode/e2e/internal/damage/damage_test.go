package damage

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/bolt"
)

// These tests hold the store alone, with no peer, to the effect of each damage.

// inspectError runs Inspect, which must leave the directory as it is.
func inspectError(t *testing.T, dir string) error {
	t.Helper()
	before := fingerprint(t, dir)
	s, err := bolt.Inspect(dir)
	if err == nil {
		contents(t, s)
		must(t, s.Close())
	}
	if after := fingerprint(t, dir); after != before {
		t.Fatalf("the directory changed from\n%sto\n%s", before, after)
	}
	return err
}

// wantHealed checks that a store works, and that its damage is gone for good.
func wantHealed(t *testing.T, s *bolt.Store, dir string) {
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

// unsound counts the lines of got that fail their checksum. It is -1 if got
// differs from want in any other way.
func unsound(got, want []string) (count int) {
	same := slices.EqualFunc(got, want, func(got, want string) bool {
		name, bad := strings.CutSuffix(got, "fails its checksum")
		if bad {
			count++
			return strings.HasPrefix(want, name)
		}
		return got == want
	})
	if !same {
		return -1
	}
	return count
}

func TestDamageTable(t *testing.T) {
	t.Parallel()
	original, states := filled(t)
	whole := states[len(states)-1]
	for _, kind := range Table() {
		t.Run(kind.Name, func(t *testing.T) {
			t.Parallel()
			dir := clone(t, original)
			must(t, kind.Apply(dir))
			broken, _ := os.ReadFile(filepath.Join(dir, Database))
			if err := inspectError(t, dir); errors.Is(err, storage.ErrDamaged) != (kind.Effect != Unnoticed) {
				t.Errorf("Inspect gave %v", err)
			}
			_, err := bolt.Open(dir, bolt.Options{Cluster: "shop", Member: "b"})
			if err == nil || !strings.Contains(err.Error(), `belongs to member "a"`) {
				t.Fatalf("another member's Open gave %v", err)
			}

			s, logged := open(t, dir)
			if (logged.Len() > 0) != (kind.Effect != Unnoticed) {
				t.Errorf("logged %q", logged)
			}
			switch kind.Effect {
			case Unnoticed:
				if n := unsound(contents(t, s), whole); n != 1 {
					t.Errorf("%d entries fail their checksums, want 1", n)
				}
			case Repaired: // the journal still holds the commits that a bad meta page loses
				wantContents(t, s, whole)
			case Emptied:
				wantContents(t, s, nil)
			}
			aside, _ := os.ReadFile(filepath.Join(dir, Database+".damaged.1"))
			if kind.Effect != Emptied {
				broken = nil
			}
			if !bytes.Equal(aside, broken) {
				t.Errorf("set aside %d bytes, want the %d of the damaged file", len(aside), len(broken))
			}
			wantHealed(t, s, dir)
		})
	}
}

func TestRandomDamage(t *testing.T) {
	t.Parallel()
	original, states := filled(t)
	s, _ := open(t, original)
	for key := uint64(129); key < 135; key++ {
		must(t, s.Commit(appendBatch(key, 1, 100)))
		states = append(states, contents(t, s))
	}
	outcomes := make([]string, 200)
	t.Cleanup(func() { // once the seeds have run
		for _, want := range []string{"whole", "empty", "rolled back"} {
			if !slices.Contains(outcomes, want) {
				t.Errorf("no damage left the store %s", want)
			}
		}
	})
	for seed := range outcomes {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			dir := clone(t, original)
			what, err := Random(dir, uint64(seed))
			must(t, err)
			s, logged := open(t, dir)
			got := contents(t, s)
			state := slices.IndexFunc(states, func(want []string) bool { return unsound(got, want) >= 0 })
			switch {
			case state < 0:
				t.Fatalf("%s: the store holds what it never held", what)
			case state == len(states)-1:
				outcomes[seed] = "whole"
			case logged.Len() == 0 && !strings.HasPrefix(what, Journal):
				// Only a journal whose last records vanish looks like one that never had them.
				t.Fatalf("%s: commits were lost in silence", what)
			case state == 0:
				outcomes[seed] = "empty"
			default:
				outcomes[seed] = "rolled back"
			}
			wantHealed(t, s, dir)
		})
	}
}
