package roster

import (
	"strings"
	"testing"
)

// tools/urbsim searches every state of these rules. The cases here name them.

func list(names string) List {
	if names == "" {
		return nil
	}
	return strings.Split(names, "")
}

func state(version uint64, members, vote string) State {
	return State{version, list(members), list(vote)}
}

func TestNext(t *testing.T) {
	voice := func(name string, s State, wish string) Voice { return Voice{name, s, list(wish)} }
	three, empty := state(1, "abc", ""), state(0, "abc", "")
	for name, test := range map[string]struct {
		self   Voice
		others []Voice
		unsafe bool
		want   State // the zero State stands for no change
	}{
		"one wish changes nothing":      {voice("a", three, "ab"), []Voice{voice("b", three, "abc")}, false, State{}},
		"a majority's wish gets a vote": {voice("a", three, "ab"), []Voice{voice("b", three, "ab")}, false, state(1, "abc", "ab")},
		"but not while that is unsafe":  {voice("a", three, "ab"), []Voice{voice("b", three, "ab")}, true, State{}},
		"nor for two names at once":     {voice("a", three, "abd"), []Voice{voice("b", three, "abd")}, false, State{}},
		"a stranger's wish is nothing":  {voice("a", three, "abcd"), []Voice{voice("d", three, "abcd")}, false, State{}},
		"a vote is followed":            {voice("a", three, "abc"), []Voice{voice("b", state(1, "abc", "bc"), "abc")}, false, state(1, "abc", "bc")},
		"a vote is not taken back":      {voice("a", state(1, "abc", "ab"), "ac"), []Voice{voice("c", three, "ac")}, false, State{}},
		"a majority of votes decides":   {voice("a", state(1, "abc", "ab"), "ab"), []Voice{voice("b", state(1, "abc", "ab"), "ab")}, true, state(2, "ab", "")},
		"a tie of votes begins anew": {
			voice("a", state(1, "abc", "ab"), "ab"), []Voice{voice("b", state(1, "abc", "bc"), "bc"), voice("c", state(1, "abc", "ac"), "ac")}, false, state(2, "abc", ""),
		},
		"a later list is taken":              {voice("a", three, "abc"), []Voice{voice("d", state(5, "ade", ""), "ade")}, true, state(5, "ade", "")},
		"an empty disk takes only one near":  {voice("a", empty, "abc"), []Voice{voice("b", state(5, "abde", ""), "abde")}, false, State{}},
		"empty members found a cluster":      {voice("a", empty, "abc"), []Voice{voice("b", empty, "abc")}, false, three},
		"once they have waited for the rest": {voice("a", empty, "abc"), []Voice{voice("b", empty, "abc")}, true, State{}},
		"and not if one is in another":       {voice("a", empty, "abc"), []Voice{voice("b", empty, "abc"), voice("c", state(1, "c", ""), "abc")}, false, State{}},
	} {
		got, changed := Next(test.self, test.others, func(List) bool { return !test.unsafe })
		if changed != (test.want.Version > 0) || changed && (!got.Agrees(test.want) || !got.Vote.Equal(test.want.Vote)) {
			t.Errorf("%s: %+v, changed %v; want %+v", name, got, changed, test.want)
		}
	}
}
