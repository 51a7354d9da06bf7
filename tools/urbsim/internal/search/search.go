// Package search visits every state that the product's own code reaches in a small
// cluster, within stated bounds, and checks the promises in each.
// docs/testing.md says what that covers.
package search

import (
	"fmt"
	"iter"
	"math/bits"
	"slices"
	"strings"

	"github.com/urbcast/urbcast/internal/roster"
)

// Search is one bounded space of states.
type Search struct {
	Name string
	// Depth is the most steps that it takes by default. With 0 it goes on until no state is new.
	Depth int
	// Run returns what it has visited, and the shortest way to a broken promise if there is one.
	Run func(depth int) (Result, error)
}

// Result counts the distinct states, the steps between them, and the length of the longest way.
type Result struct{ States, Steps, Depth int }

// All lists the searches.
func All() []Search {
	return []Search{
		{"epochs-majority", 4, func(depth int) (Result, error) { return explore(epochs(false), depth) }},
		{"epochs-trusted", 3, func(depth int) (Result, error) { return explore(epochs(true), depth) }},
		{"halves", 2, func(depth int) (Result, error) { return explore(halves(), depth) }},
		{"votes-of-3", 0, func(depth int) (Result, error) { return explore(votes(3, 3, true), depth) }},
		{"votes-of-4", 0, func(depth int) (Result, error) { return explore(votes(4, 2, true, false), depth) }},
	}
}

// space is a graph of states S, of which those with one key K count as one.
type space[S any, K comparable] struct {
	start S
	key   func(S) K
	// steps visits each state that follows.
	steps func(from S, visit func(label fmt.Stringer, to S))
	check func(S) error
}

// way is the steps that led to a state, the last first.
type way struct {
	label  fmt.Stringer
	before *way
}

func (w *way) String() string {
	var lines []string
	for ; w != nil; w = w.before {
		lines = append(lines, "\n  "+w.label.String())
	}
	slices.Reverse(lines)
	return strings.Join(lines, "")
}

// explore goes breadth first.
func explore[S any, K comparable](sp space[S, K], depth int) (res Result, err error) {
	type found struct {
		state S
		way   *way
	}
	if err := sp.check(sp.start); err != nil {
		return res, fmt.Errorf("%w, at the start", err)
	}
	seen := map[K]struct{}{sp.key(sp.start): {}}
	for level, steps := []found{{state: sp.start}}, 1; len(level) > 0 && err == nil; steps++ {
		var next []found
		for _, from := range level {
			sp.steps(from.state, func(label fmt.Stringer, to S) {
				key := sp.key(to)
				if _, known := seen[key]; !known && err == nil {
					seen[key], res.Depth = struct{}{}, steps
					w := &way{label, from.way}
					if broken := sp.check(to); broken != nil {
						err = fmt.Errorf("%w, after:%v", broken, w)
					} else if steps != depth {
						next = append(next, found{to, w})
					}
				}
				res.Steps++
			})
			if err != nil {
				break
			}
		}
		level = next
	}
	res.States = len(seen)
	return res, err
}

// set has a bit for each member, or for each message.
type set uint8

const names = "abcde"

func only(i int) set { return 1 << i }

func (s set) has(i int) bool { return s&only(i) != 0 }

func (s set) size() int { return bits.OnesCount8(uint8(s)) }

func (s set) each() iter.Seq[int] {
	return func(yield func(int) bool) {
		for rest := s; rest != 0 && yield(bits.TrailingZeros8(uint8(rest))); {
			rest &= rest - 1
		}
	}
}

func (s set) list() (l roster.List) {
	for i := range s.each() {
		l = append(l, names[i:i+1])
	}
	return l
}

func (s set) String() string { return "{" + strings.Join(s.list(), " ") + "}" }

func setOf(l roster.List) (s set) {
	for _, name := range l {
		s |= only(strings.Index(names, name))
	}
	return s
}
