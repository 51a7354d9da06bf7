package protocol

import (
	"slices"
	"testing"

	"github.com/urbcast/urbcast/internal/record"
)

// Under the trusted rule, a and b are all that is left of four members. Member a
// holds a message of c, which depends on one of d that neither has.
func TestMinorityGivesUpALostDependencyOnceOneOfItHasGonePast(t *testing.T) {
	ofC := firstRecord("c", "d")
	ofB := firstRecord("b", "c")
	passed := Stored{Counters: Counters{Stream: ofC.Stream, Lineage: ofC.Lineage, Delivered: 1}}

	for name, test := range map[string]struct {
		a, b []Stored
		want []string // the origins that a delivers
	}{
		"neither has delivered it":              {[]Stored{holding(ofC)}, nil, nil},
		"b has delivered it":                    {[]Stored{holding(ofC)}, []Stored{passed}, []string{"c"}},
		"b answered it, and then lost its disk": {[]Stored{holding(ofB), holding(ofC)}, nil, []string{"c", "b"}},
	} {
		t.Run(name, func(t *testing.T) {
			g := &group{nodes: map[string]*Node{}, names: []string{"a", "b"}, kept: map[string][]*record.Record{}}
			for i, stored := range [][]Stored{test.a, test.b} {
				cfg := testConfig(g.names[i], "a", "b", "c", "d")
				cfg.TrustedQuorum = true
				g.nodes[cfg.Self] = New(cfg, stored, uint64(i)<<32)
			}
			g.tick(4 * patience)
			var got []string
			for _, r := range g.kept["a"] {
				got = append(got, r.Stream.Origin)
			}
			if !slices.Equal(got, test.want) {
				t.Errorf("a delivered from %v, want %v", got, test.want)
			}
			r := broadcast(g.nodes["b"], "m")
			if g.tick(2); r == nil || g.nodes["b"].Fate(r) != Delivered {
				t.Errorf("b cannot broadcast: obstacle %d", g.nodes["b"].Obstacle())
			}
		})
	}
}

// firstRecord returns an origin's first message, which depends on another's first.
func firstRecord(origin, after string) *record.Record {
	var pack record.Pack
	pack.Add("t", nil)
	return record.New(record.Header{
		Stream: record.Stream{Origin: origin}, Lineage: record.Lineage{Tag: 1}, First: 1,
		After: []record.Position{{Stream: record.Stream{Origin: after}, Seq: 1}},
	}, &pack)
}

// The stored counter lags, so a member may have delivered all that it holds at a start.
func TestCausalPastAfterACrashHasAllThatWasHeld(t *testing.T) {
	for _, trusted := range []bool{false, true} {
		cfg, ofC := testConfig("a", "a", "b", "c", "d"), firstRecord("c", "d")
		cfg.TrustedQuorum = trusted
		a := New(cfg, []Stored{holding(ofC)}, 1)
		a.Advance()
		if got, want := a.causalPast(), []record.Position{{Stream: ofC.Stream, Seq: 1}}; !slices.Equal(got, want) {
			t.Errorf("trusted %v: the past is %v, want %v", trusted, got, want)
		}
	}
}

// holding returns a stream of one record, which is not known to be delivered.
func holding(r *record.Record) Stored {
	return Stored{Counters: Counters{Stream: r.Stream, Lineage: r.Lineage}, Tail: []*record.Record{r}}
}
