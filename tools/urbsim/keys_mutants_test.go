//go:build mutants

package main

import (
	"os/exec"
	"regexp"
	"testing"
)

var keyMutants = []mutant{
	{"judge a key before the member has what the cursor has passed", "dedupe/filter.go", "f.reader.IsAhead() && !f.synced", "false", "once"},
	{"judge a key before the index has read the history", "dedupe/filter.go", "!f.index.covers(g.view, f.reader);", "false;", "once"},
	{"skip a message of which any other copy is known", "dedupe/filter.go", "t.Has(seq) && r.HasPassed(", "t.Has(seq) || r.HasPassed(", "no loss|order"},
	{"take a part of a batch for the whole", "dedupe/filter.go", "Seq: t.other.Seq + seq - t.First}", "Seq: t.other.Seq}", "no loss|order"},
}

func TestSimulatorCatchesEachMutantOfKeys(t *testing.T) {
	for _, m := range keyMutants {
		t.Run(m.name, func(t *testing.T) {
			out, err := exec.CommandContext(t.Context(), build(t, m), "keys", "--runs", "3000").CombinedOutput()
			verdict := regexp.MustCompile(`(?m)^seed \d+ failed: (` + m.caughtBy + `).*`).Find(out)
			if err == nil || verdict == nil {
				t.Fatalf("not caught by %s (%v):\n%s", m.caughtBy, err, out[max(len(out)-600, 0):])
			}
			t.Logf("%s", verdict)
		})
	}
}
