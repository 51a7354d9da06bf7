package record

import (
	"fmt"
	"slices"
)

// Range is a run of sequence numbers, both ends included. It is empty if First exceeds Last.
type Range struct{ First, Last uint64 }

// Has reports whether seq is in the range.
func (r Range) Has(seq uint64) bool { return r.First <= seq && seq <= r.Last }

// Empty reports whether the range has no number.
func (r Range) Empty() bool { return r.First > r.Last }

// Within returns the part of the range that is also in another.
func (r Range) Within(o Range) Range { return Range{max(r.First, o.First), min(r.Last, o.Last)} }

func (r Range) String() string { return fmt.Sprintf("%d-%d", r.First, r.Last) }

// Between returns the positions after one, and up to another.
func Between(after, upTo uint64) Range { return Range{min(after, MaxSeq) + 1, min(upTo, MaxSeq)} }

// Ranges is a set of sequence numbers: ranges in ascending order that do not
// touch. No method changes its receiver, so a set may be shared.
type Ranges []Range

// Covering returns the range that has seq.
func (s Ranges) Covering(seq uint64) (Range, bool) {
	for _, r := range s {
		if r.Has(seq) {
			return r, true
		}
	}
	return Range{}, false
}

// With returns the set and a range.
func (s Ranges) With(add Range) Ranges {
	if add = add.Within(Range{1, MaxSeq}); add.Empty() {
		return s
	}
	from := 0
	for from < len(s) && s[from].Last < add.First-1 {
		from++
	}
	to := from
	for ; to < len(s) && s[to].First <= add.Last+1; to++ {
		add = Range{min(add.First, s[to].First), max(add.Last, s[to].Last)}
	}
	return slices.Concat(s[:from], Ranges{add}, s[to:])
}

// Without returns the set less some ranges.
func (s Ranges) Without(cuts ...Range) Ranges {
	for _, cut := range cuts {
		if !slices.ContainsFunc(s, func(r Range) bool { return !r.Within(cut).Empty() }) {
			continue
		}
		var rest Ranges
		for _, r := range s {
			if r.First < cut.First {
				rest = append(rest, Range{r.First, min(r.Last, cut.First-1)})
			}
			if r.Last > cut.Last {
				rest = append(rest, Range{max(r.First, cut.Last+1), r.Last})
			}
		}
		s = rest
	}
	return s
}

// Within returns the part of the set that is in a range.
func (s Ranges) Within(limit Range) (part Ranges) {
	for _, r := range s {
		if r = r.Within(limit); !r.Empty() {
			part = append(part, r)
		}
	}
	return part
}

// Bounded returns the set with its closest ranges joined, until there are at most MaxRanges.
func (s Ranges) Bounded() Ranges {
	for len(s) > MaxRanges {
		closest := 1
		for i := 2; i < len(s); i++ {
			if s[i].First-s[i-1].Last < s[closest].First-s[closest-1].Last {
				closest = i
			}
		}
		s = slices.Concat(s[:closest-1], Ranges{{s[closest-1].First, s[closest].Last}}, s[closest+1:])
	}
	return s
}

// Proto returns the set as it is sent and stored.
func (s Ranges) Proto() (ends []uint64) {
	for _, r := range s {
		ends = append(ends, r.First, r.Last)
	}
	return ends
}

// RangesOf reads a set as it is sent and stored. Any numbers make a valid set.
func RangesOf(ends []uint64) (s Ranges) {
	for i := 1; i < min(len(ends), 2*MaxRanges); i += 2 {
		s = s.With(Range{ends[i-1], ends[i]})
	}
	return s
}
