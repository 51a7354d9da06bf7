//go:build mutants

package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// mutant is a deliberate bug: one replacement in one file under internal/.
type mutant struct {
	name, file, right, wrong string
	// caughtBy matches the check that must fail.
	caughtBy string
}

var mutants = []mutant{
	{"acknowledge before the commit", "protocol/send.go", "Held: s.held,", "Held: s.head(),", "durability"},
	{"deliver without a quorum", "protocol/deliver.go", "held[len(held)-n.cfg.majority()]", "held[len(held)-1]", "durability"},
	{"send before the commit", "protocol/broadcast.go", "\treturn r\n", "\tn.fresh = append(n.fresh, r)\n\treturn r\n", "validity|progress|order|durability"},
	{"keep the epoch without hearing from all", "protocol/epoch.go", "|| !n.vouchedFor() || !n.drained()", "|| !n.drained()", "validity|progress|durability"},
	{"ignore the window", "protocol/broadcast.go", "used.Messages+count > n.cfg.Window || used.Reaches(n.cfg.windows(1))", "false && used.Messages > 0", "bounds"},
	{"trim what is not obsolete", "history/retain.go", "min(f.extent.Obsolete, record.MaxSeq)", "min(f.extent.Head, record.MaxSeq)", "bounds"},
	{"acknowledge at every tick", "protocol/stream.go", "\ts.next.age()\n", "\ts.next.age()\n\ts.ackDue = 1\n", "quiescence"},
	{"retransmit only when HB has grown", "protocol/fetch.go", "n.sumHB(q.asked) == q.prevHB", "n.sumHB(q.asked) <= q.prevHB", "recovery|progress"},
	{"go on in a stream that has forked", "protocol/node.go", "\tn.guardOwnStream()\n", "", "recovery|validity|durability"},
	{"never order the counters", "protocol/stale.go", "reordered := n.orderCounters(s)", "reordered := false", "recovery"},
	{"never purge a stale record", "protocol/stale.go", "purged := n.purgeRecords(s)", "purged := false", "recovery"},
	{"believe a silent member for ever", "protocol/peer.go", "min(p.silence+1, patience)", "p.silence", "recovery|progress"},
	{"wait for a phantom dependency", "protocol/order.go", "seq < s.vetted &&", "false &&", "recovery"},
	{"never break a cycle", "protocol/node.go", "\tn.breakCycles()\n", "", "recovery"},
	{"read without causal order", "cursor/reader.go", "l.mark.seq < dep.Seq &&", "false &&", "causal order"},
	{"pass a gap in silence", "cursor/reader.go", "\t\tr.pass(m, gone)\n\t\treturn true, nil", "\t\tr.pass(m, gone)\n\t\treturn false, nil", "uniformity|order"},
	{"repeat a message after resuming", "cursor/reader.go", "r.Message.Seq > r.current.seq", "r.Message.Seq >= r.current.seq", "integrity"},
	{"change members before they have filled", "protocol/members.go", "n.agreed && n.unfilled() == nil", "n.agreed", "uniformity|progress"},
}

// TestSimulatorCatchesEachMutant shows that the checkers can fail. It builds
// urbsim once for each bug, so it has a build tag.
func TestSimulatorCatchesEachMutant(t *testing.T) {
	for _, m := range mutants {
		t.Run(m.name, func(t *testing.T) {
			out, err := exec.CommandContext(t.Context(), build(t, m), "run", "--runs", "3000").CombinedOutput()
			verdict := regexp.MustCompile(`(?m)^seed \d+ failed: (` + m.caughtBy + `).*`).Find(out)
			if err == nil || verdict == nil {
				t.Fatalf("not caught by %s (%v):\n%s", m.caughtBy, err, out[max(len(out)-600, 0):])
			}
			t.Logf("%s", verdict)
		})
	}
}

func build(t *testing.T, m mutant) string {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	path, err := filepath.Abs(filepath.Join("..", "..", "internal", m.file))
	check(err)
	source, err := os.ReadFile(path)
	check(err)
	if n := strings.Count(string(source), m.right); n != 1 {
		t.Fatalf("%s has %q %d times: update the mutant", m.file, m.right, n)
	}
	dir := t.TempDir()
	changed, overlay, binary := filepath.Join(dir, "mutant.go"), filepath.Join(dir, "overlay.json"), filepath.Join(dir, "urbsim")
	check(os.WriteFile(changed, []byte(strings.Replace(string(source), m.right, m.wrong, 1)), 0o600))
	config, err := json.Marshal(map[string]map[string]string{"Replace": {path: changed}})
	check(err)
	check(os.WriteFile(overlay, config, 0o600))
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-overlay", overlay, "-ldflags=-s -w", "-o", binary, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return binary
}
