package protocol

import (
	"slices"
	"testing"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
)

func trustedGroup(stored ...[]StoredBranch) *group {
	g := &group{nodes: map[string]*Node{}, names: []string{"a", "b"}, kept: map[string][]*record.Record{}}
	for i, branches := range stored {
		cfg := testConfig(g.names[i], "a", "b", "c", "d")
		cfg.TrustedQuorum = true
		g.restart(cfg, Stored{Branches: branches})
	}
	return g
}

func origins(records []*record.Record) (names []string) {
	for _, r := range records {
		names = append(names, r.Stream.Origin)
	}
	return names
}

// Under the trusted rule, a and b are all that is left of four members. A message
// of c depends on one of d.
func TestDependencyIsAwaitedOnlyIfTheOffererHasIt(t *testing.T) {
	ofC, ofD := firstRecord("c", "d"), firstRecord("d", "")
	for name, test := range map[string]struct {
		a    []StoredBranch
		want []string // the origins that b delivers
	}{
		"a has both":           {[]StoredBranch{holding(ofC), holding(ofD)}, []string{"c", "d"}},
		"a has lost that of d": {[]StoredBranch{holding(ofC)}, []string{"c"}},
	} {
		t.Run(name, func(t *testing.T) {
			g := trustedGroup(test.a, nil)
			g.tick(4 * patience)
			if got := origins(g.kept["b"]); !slices.Equal(slices.Sorted(slices.Values(got)), test.want) {
				t.Errorf("b delivered from %v, want %v", got, test.want)
			}
			r := broadcast(g.nodes["b"], "m")
			if g.tick(2); r == nil || g.nodes["b"].Fate(r) != Delivered {
				t.Errorf("b cannot broadcast: obstacle %d", g.nodes["b"].Obstacle())
			}
		})
	}
}

func TestRecordWhoseOffererLeavesIsNotTakenWithoutItsPast(t *testing.T) {
	g := trustedGroup(nil, nil)
	g.tick(2 * patience)
	g.nodes["b"].OnMSG("c", &gen.MSG{Records: [][]byte{firstRecord("c", "d").Bytes}})
	if g.tick(4 * patience); len(g.kept["a"])+len(g.kept["b"]) > 0 {
		t.Errorf("delivered from %v and %v", origins(g.kept["a"]), origins(g.kept["b"]))
	}
}

// firstRecord returns an origin's first message, which depends on another's first.
func firstRecord(origin, after string) *record.Record {
	var pack record.Pack
	pack.Add("t", nil)
	h := record.Header{Stream: record.Stream{Origin: origin}, Lineage: record.Lineage{Tag: 1}, First: 1}
	if after != "" {
		h.After = []record.Position{{Stream: record.Stream{Origin: after}, Seq: 1}}
	}
	return record.New(h, &pack)
}

// The stored counter lags, so a member may have delivered all that it holds at a start.
func TestCausalPastAfterACrashHasAllThatWasHeld(t *testing.T) {
	for _, trusted := range []bool{false, true} {
		cfg, ofC := testConfig("a", "a", "b", "c", "d"), firstRecord("c", "d")
		cfg.TrustedQuorum = trusted
		a := New(cfg, Stored{Branches: []StoredBranch{holding(ofC)}}, 1)
		a.Advance()
		if got, want := a.past(nil, true), []record.Position{{Stream: ofC.Stream, Seq: 1}}; !slices.Equal(got, want) {
			t.Errorf("trusted %v: the past is %v, want %v", trusted, got, want)
		}
	}
}

// holding returns a branch of one record, which is not known to be delivered.
func holding(r *record.Record) StoredBranch {
	return StoredBranch{Counters: Counters{Branch: record.Branch{Stream: r.Stream, Lineage: r.Lineage}}, Tail: []*record.Record{r}}
}
