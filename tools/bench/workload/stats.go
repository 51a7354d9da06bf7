package workload

import (
	"cmp"
	"math"
	"slices"
)

// Percentile returns the smallest of the values that at least p percent of
// them do not exceed. There must be at least one.
func Percentile[T cmp.Ordered](values []T, p float64) T {
	sorted := slices.Sorted(slices.Values(values))
	rank := int(math.Ceil(p * float64(len(sorted)) / 100))
	return sorted[max(rank, 1)-1]
}

// Median returns the middle value, or the mean of the middle two. There must be
// at least one.
func Median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
