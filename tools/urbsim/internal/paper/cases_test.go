package paper

import (
	"slices"
	"testing"
)

// runCase checks that the control delivers all it offers everywhere, and that
// with the fault the nodes deliver exactly what is given.
func runCase(t *testing.T, scenario func(bool) Outcome, offered int, delivered ...int) (faulty, control Outcome) {
	t.Helper()
	faulty, control = scenario(true), scenario(false)
	t.Logf("fault: %v\ncontrol: %v", faulty, control)
	if control.Offered != offered || control.Accepted != offered || control.Lost() != 0 {
		t.Errorf("the control should deliver all %d everywhere: %v", offered, control)
	}
	if faulty.Offered != offered || !slices.Equal(faulty.Delivered, delivered) {
		t.Errorf("with the fault, want %v delivered of %d: %v", delivered, offered, faulty)
	}
	return faulty, control
}

func wantLost(t *testing.T, o Outcome, lost int) {
	t.Helper()
	if o.Lost() != lost {
		t.Errorf("want %d accepted messages lost: %v", lost, o)
	}
}

func TestCase1SuspectedNodeTrustedAgain(t *testing.T) {
	faulty, _ := runCase(t, SuspectedNodeTrustedAgain, 5, 0, 0, 0)
	wantLost(t, faulty, 5)
}

func TestCase2IsolatedNodeTrustsOnlyItself(t *testing.T) {
	runCase(t, IsolatedNodeTrustsOnlyItself, 5, 5, 0, 0)
}

func TestCase3MajorityLeavesOutLiveNode(t *testing.T) {
	runCase(t, MajorityLeavesOutLiveNode, 50, 50, 50, 0)
}

func TestCase4NextOneTooHigh(t *testing.T) {
	faulty, _ := runCase(t, NextOneTooHigh, 50, caseWindow, caseWindow-1, caseWindow)
	if faulty.Accepted != caseWindow {
		t.Errorf("the sender should block after one window: %v", faulty)
	}
}

func TestCase5PrevHBCorruptedUpward(t *testing.T) {
	faulty, _ := runCase(t, PrevHBCorruptedUpward, 5, 0, 0, 0)
	if faulty.Copies != caseNodes-1 {
		t.Errorf("nothing should follow the first transmission: %v", faulty)
	}
}

func TestCase6RxObsSCorruptedUpward(t *testing.T) {
	runCase(t, RxObsSCorruptedUpward, 500, 500, 500, 0)
	if o := raiseRxObsS(true, true); o.Accepted != 500 || o.Lost() != 0 {
		t.Errorf("the FIFO code should carry the value to the sender through next: %v", o)
	}
}

func TestCase7SenderRestartsEmpty(t *testing.T) {
	faulty, _ := runCase(t, SenderRestartsEmpty, 5, 0, 0, 0)
	wantLost(t, faulty, 5)
}

func TestCase8EveryReceiverForwards(t *testing.T) {
	faulty, control := runCase(t, EveryReceiverForwards, 200, 200, 200, 200, 200, 200)
	if faulty.Copies < 16 || control.Copies != 4 {
		t.Errorf("want at least (n-1)² = 16 copies where 4 do, got %.1f and %.1f", faulty.Copies, control.Copies)
	}
}
