//go:build mutants

package main

import (
	"os/exec"
	"regexp"
	"testing"
)

// oldRules are plausible rules for epochs and members that lose messages, each with the search that must show it.
var oldRules = []struct {
	search string
	mutant
}{
	{"epochs-majority", mutant{
		"keep the epoch once all members have been heard", "protocol/epoch.go", "\tif b != nil {\n",
		"\tif b != nil && n.epoch == 0 && n.countLinked(anyPeer) == len(n.members()) {\n\t\tn.epoch = b.Last().Number\n\t\treturn b\n\t}\n\tif b != nil {\n",
		`(?s)(identity|loss).*restart without`,
	}},
	{"halves", mutant{
		"start with the list that the operator gives", "protocol/members.go", "\tn.install(stored)\n",
		"\tstored.Members = n.cfg.Members\n\tn.install(stored)\n", "one cluster|one successor|loss",
	}},
	{"votes-of-4", mutant{
		"take a list that one member has been given", "roster/roster.go", "\tleading, votes, cast :=",
		"\tif len(self.Wish.Difference(self.Members)) == 1 {\n\t\treturn State{Version: self.Version + 1, Members: self.Wish}, true\n\t}\n\tleading, votes, cast :=",
		"one cluster|one successor",
	}},
	{"votes-of-4", mutant{
		"let half of the members decide", "roster/roster.go", "case votes >= majority:", "case 2*votes >= len(self.Members):", "one cluster|one successor",
	}},
}

func TestSearchCatchesEachOldRule(t *testing.T) {
	for _, rule := range oldRules {
		t.Run(rule.name, func(t *testing.T) {
			t.Parallel()
			out, err := exec.CommandContext(t.Context(), build(t, rule.mutant), "search", rule.search).CombinedOutput()
			if err == nil || !regexp.MustCompile(`failed: (`+rule.caughtBy+`)`).Match(out) {
				t.Fatalf("not caught by %s (%v):\n%s", rule.caughtBy, err, out)
			}
			t.Logf("%s", out)
		})
	}
}
