package record

import (
	"math/rand/v2"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
)

func TestRangesBehaveAsASet(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		var set Ranges
		var model [40]bool
		for range 20 {
			r, op, before := Range{1 + rng.Uint64N(39), rng.Uint64N(40)}, rng.IntN(5), slices.Clone(set)
			next := []Ranges{set.With(r), set.With(r), set.Without(r), set.Without(r), set.Within(r)}[op]
			if !slices.Equal(set, before) {
				t.Fatalf("%v was changed to %v", before, set)
			}
			set = next
			for seq, was := range model {
				in := r.Has(uint64(seq))
				model[seq] = []bool{was || in, was || in, was && !in, was && !in, was && in}[op]
				if _, has := set.Covering(uint64(seq)); has != model[seq] {
					t.Fatalf("operation %d with %v made %v of %v", op, r, set, before)
				}
			}
			if !slices.Equal(set, RangesOf(set.Proto())) {
				t.Fatalf("%v is not in its one form", set)
			}
		}
	}
}

func TestBoundedRangesLoseNoNumber(t *testing.T) {
	var set Ranges
	for i := range uint64(3 * MaxRanges) {
		set = set.With(Range{i*i + 2*i + 1, i*i + 2*i + 1})
	}
	if bounded := set.Bounded(); len(bounded) != MaxRanges || len(set.Without(bounded...)) > 0 || bounded[MaxRanges-1] != set[len(set)-1] {
		t.Errorf("bounded to %v", bounded)
	}
}

// FuzzReport reads the branch and the holes of any report.
func FuzzReport(f *testing.F) {
	seed, err := proto.Marshal(&gen.Report{Origin: "a", Epoch: 5, Holes: []uint64{9, 12, 1, 3}, Later: &gen.Epochs{Numbers: []uint64{1, 7}, Bases: []uint64{2, 2}}})
	if err != nil {
		f.Fatal(err)
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		var pb gen.Report
		if proto.Unmarshal(data, &pb) != nil {
			return
		}
		b := BranchOf(Stream{Origin: pb.Origin, Epoch: pb.Epoch}, pb.Lineage, pb.Later)
		if again := BranchOf(b.Stream, b.Lineage.Proto(), b.LaterProto()); !again.Equal(&b) || b.Ordered() != b.Len() {
			t.Fatalf("%+v is read back as %+v", b, again)
		}
		next := b.Lineage.Base + 1
		for s, part := range b.Stretches(Range{1, MaxSeq}) {
			if part.First != next || b.Position(part.First).Stream != s || b.Position(part.Last).Stream != s {
				t.Fatalf("%+v has the stretch %v of %v", b, part, s)
			}
			next = part.Last + 1
		}
		if holes := RangesOf(pb.Holes); len(holes) > MaxRanges || !slices.Equal(holes, RangesOf(holes.Proto())) {
			t.Fatalf("%v is read as %v", pb.Holes, holes)
		}
	})
}
