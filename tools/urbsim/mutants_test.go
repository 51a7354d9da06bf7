//go:build mutants

package main

import (
	"encoding/json"
	"fmt"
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
	{"acknowledge before the commit", "protocol/report.go", "Held: b.held,", "Held: head,", "durability"},
	{"deliver without a quorum", "protocol/deliver.go", "len(held) - n.members().Majority()", "len(held) - 1", "durability"},
	{"ignore the window", "protocol/broadcast.go", "used.Messages+count > n.cfg.Window || used.Reaches(n.cfg.window())", "false && used.Messages > 0", "bounds"},
	{"trim before the limit is reached", "history/retain.go", "h.store.Size()+incoming-h.retain,", "h.store.Size()+incoming-h.retain*9/10,", "retention"},
	{"acknowledge at every tick", "protocol/branch.go", "func (n *Node) ageBranch(b *branch) {\n", "func (n *Node) ageBranch(b *branch) {\n\tb.ackDue = 1\n", "quiescence"},
	{"retransmit only when HB has grown", "protocol/peer.go", "n.beat-beat >= n.beat-n.peers[k].echo+ticks", "n.peers[k].echo >= beat+ticks", "recovery|progress"},
	{"go on in an epoch of which a peer has more", "protocol/node.go", "\tn.guardOwnEpoch()\n", "", "recovery|validity|durability"},
	{"never order the counters", "protocol/stale.go", "reordered := n.orderCounters(b)", "reordered := false", "recovery|durability"},
	{"never purge a stale record", "protocol/stale.go", "purged := n.purgeRecords(b)", "purged := false", "recovery"},
	{"believe a silent member for ever", "protocol/peer.go", "count(p.silence, patience, true); !p.trusted &&", "min(p.silence, patience); false &&", "recovery|progress"},
	{"wait for a phantom dependency", "protocol/order.go", "c.gossiped >= seq", "false", "recovery|progress"},
	{"never break a cycle", "protocol/order.go", "\treturn from == b\n", "\treturn false\n", "recovery"},
	{"read without causal order", "cursor/reader.go", "case l.seq >= dep.Seq:", "case l.seq >= dep.Seq || true:", "causal order|order"},
	{"pass a gap in silence", "cursor/reader.go", "return r.pass(l, hole, gone.Last), nil", "return !r.pass(l, hole, gone.Last), nil", "uniformity|order"},
	{"repeat a message after resuming", "cursor/reader.go", "r.Message.Seq > *r.current", "r.Message.Seq >= *r.current", "integrity"},
	{"under trusted, wait for no dependency", "protocol/order.go", "\tfor _, dep := range deps {", "\tif n.cfg.TrustedQuorum {\n\t\tdeps = nil\n\t}\n\tfor _, dep := range deps {", "causal order|order"},
	{"send before the commit", "protocol/progress.go", "func (n *Node) send(b *branch) {\n", "func (n *Node) send(b *branch) {\n\tdefer func(held uint64) { b.held = held }(b.held)\n\tif b == n.openBranch() {\n\t\tb.held = b.head()\n\t}\n", "progress|order|causal order|durability"},
	{"number a first epoch as every other", "protocol/epoch.go", "record.MinEpoch + chance%firstEpochs", "record.MinEpoch", "validity|progress|uniformity"},
	{"go on in the epoch that a start finds", "protocol/epoch.go", "\tif b != nil {\n", "\tif b != nil && n.epoch == 0 && n.spoilt == 0 && b.head() <= n.cfg.SeqLimit-count {\n\t\tn.epoch = b.Last().Number\n\t\treturn b\n\t}\n\tif b != nil {\n", "validity|progress|durability"},
	{"number an epoch by the clock", "protocol/epoch.go", "\t\tb.dropEpochsAfter(b.head())\n", "\t\ts.Epoch = uint64(now.Unix())\n", "validity|progress"},
	{"keep only the newest branches", "protocol/tree.go", "excess > 0 && b.isEmptyEverywhere() &&", "excess > 2-manyBranches &&", "retention|uniformity|progress|true gaps|recovery"},
	{"take a forgotten tail for the epoch that followed it", "protocol/tree.go", "p.Seq > b.End(i) {\n\t\tn.split", "false {\n\t\tn.split", "recovery|validity|uniformity|progress|true gaps"},
	{"give a gap for what retention took here", "protocol/view.go", "bv.Gone = b.gone(b.holes.With(trimmed))", "bv.Gone = b.gone(b.holes).With(trimmed)", "true gaps"},
	{"never take back what peers retain", "protocol/scrub.go", "if f.Spacious {", "if false {", "quiescence"},
	{"never compare records", "protocol/scrub.go", "calm && i < len(n.peers)", "calm && false", "quiescence"},
	{"fetch one record at a time", "protocol/progress.go", "room.Bytes = min(room.Bytes, maxAnswer)", "if room.Records = 1; len(c.flights) > 0 {\n\t\treturn\n\t}", "recovery"},
	{"take a list that one member has been given", "roster/roster.go", "\tleading, votes, cast :=", "\tif !self.Wish.Equal(self.Members) {\n\t\treturn State{Version: self.Version + 1, Members: self.Wish}, true\n\t}\n\tleading, votes, cast :=", "one cluster"},
	{"change members before they have filled", "protocol/members.go", "n.settling == over && n.checkReach", "n.checkReach", "durability"},
	{"sync without asking", "protocol/sync.go", "p.roundEcho == n.sync.id &&", "", "sync"},
	{"be up to date at once", "protocol/sync.go", "if !n.reached(forCurrency) || n.hasHolesToFill() {", "if false {", "honest health"},
}

// TestSimulatorCatchesEachMutant shows that the checkers can fail. It builds
// urbsim once for each bug, so it has a build tag.
func TestSimulatorCatchesEachMutant(t *testing.T) {
	for _, m := range mutants {
		t.Run(m.name, func(t *testing.T) {
			changes := fmt.Sprint("--changes=", m.file == "protocol/members.go")
			out, err := exec.CommandContext(t.Context(), build(t, m), "run", "--runs", "10000", changes).CombinedOutput()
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
