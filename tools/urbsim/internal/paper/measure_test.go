package paper

import "testing"

func TestMeasure(t *testing.T) {
	const n, broadcasts, size, window = 5, 100, 128, 8
	want := []struct {
		delays, delivered  float64
		quiescent, bounded bool
	}{
		{1, 1, true, false},
		{2, float64(n-1) / n, false, false}, // all but the origin: see algorithm2
		{2, 1, true, false},
		{2, 1, true, false},
		{2, 1, true, true},
		{2, 1, true, true},
	}
	for k, m := range Models() {
		t.Run(m.Name, func(t *testing.T) {
			r, err := m.Measure(n, broadcasts, size, window, 1)
			if err != nil {
				t.Fatal(err)
			}
			t.Logf("%+v", r)
			w := want[k]
			if r.Delays != w.delays || r.Delivered != w.delivered {
				t.Errorf("delivered %v in %v delays, want %v in %v", r.Delivered, r.Delays, w.delivered, w.delays)
			}
			if r.Quiescent != w.quiescent || r.QuiescentAfterCrash != w.quiescent {
				t.Errorf("quiescent %v, and %v after a crash; want %v", r.Quiescent, r.QuiescentAfterCrash, w.quiescent)
			}
			if w.bounded && r.PeakRecords > n*window || !w.bounded && r.PeakRecords != broadcasts {
				t.Errorf("%d records at the peak, bounded should be %v", r.PeakRecords, w.bounded)
			}
			if w.bounded != (r.GossipPackets == n*(n-1)) {
				t.Errorf("%v GOSSIP packets a round", r.GossipPackets)
			}
			if r.Copies < (n-1)*(n-1) {
				t.Errorf("%v copies, though every receiver forwards", r.Copies)
			}
		})
	}
}

func TestFloodingCostsWhatArithmeticSays(t *testing.T) {
	for _, n := range []int{2, 3, 9, maxNodes} {
		r := Models()[0].costs(n, 3, 100, 8, 1)
		if want := float64((n - 1) * (n - 1)); r.Packets != want || r.Copies != want || r.Bytes != want*110 {
			t.Errorf("n=%d: %+v, want %v packets of 110 bytes", n, r, want)
		}
	}
}

func TestSeedReplays(t *testing.T) {
	for _, m := range Models() {
		if a, b := m.costs(4, 30, 1, 4, 7), m.costs(4, 30, 1, 4, 7); a != b {
			t.Errorf("%s: %+v, then %+v", m.Name, a, b)
		}
		if a, b := m.recoverFrom(3, 4, 10, 7), m.recoverFrom(3, 4, 10, 7); a != b {
			t.Errorf("%s: %+v, then %+v", m.Name, a, b)
		}
	}
}

func TestAlgorithm5RepairsMoreButNotAll(t *testing.T) {
	plain := Models()[3].recoverFrom(3, 8, 60, 1)
	fifo := algorithm5(true).recoverFrom(3, 8, 60, 1)
	if fifo.Share() <= plain.Share() || fifo.Share() == 1 || fifo.MaxCycles == 0 {
		t.Errorf("Algorithm 4: %+v, Algorithm 5 FIFO: %+v", plain, fifo)
	}
}

func TestAlgorithm5SurvivesLossAndStaysBounded(t *testing.T) {
	const n, window = 4, 4
	for seed := range uint64(40) {
		fifo := seed%2 == 0
		net := newNetwork(algorithm5(fifo), n, window, seed)
		for range 100 {
			net.cut = set(net.rng.Uint64()&net.rng.Uint64()) & everyone(n)
			net.offer(net.rng.IntN(n))
			net.round()
		}
		net.cut = 0
		if !net.settle() || !net.proper(0, everyone(n), fifo) || net.peak > n*window || net.mark() <= n*window {
			t.Fatalf("seed %d: %v delivered of %d, %d records at the peak", seed, net.deliveries(0, n), net.mark(), net.peak)
		}
	}
}

func TestLedgerRejectsImproperDelivery(t *testing.T) {
	for name, c := range map[string]struct {
		deliveries      []payload
		unordered, fifo bool
	}{
		"in order":  {[]payload{1, 2}, true, true},
		"reordered": {[]payload{2, 1}, true, false},
		"lost":      {[]payload{1}, false, false},
		"repeated":  {[]payload{1, 2, 2}, false, false},
		"altered":   {[]payload{1, -2}, false, false},
	} {
		var l ledger
		l.open(0, 0)
		l.open(0, 0)
		for _, m := range c.deliveries {
			l.noteDelivery(0, m, 1)
		}
		if l.proper(0, setOf(0), false) != c.unordered || l.proper(0, setOf(0), true) != c.fifo {
			t.Errorf("%s: misjudged", name)
		}
	}
}

func TestMeasureRejectsBadArguments(t *testing.T) {
	for _, a := range [][4]int{{1, 1, 1, 1}, {65, 1, 1, 1}, {3, 0, 1, 1}, {3, 1, -1, 1}, {3, 1, 1, 0}} {
		if _, err := Models()[0].Measure(a[0], a[1], a[2], a[3], 1); err == nil {
			t.Errorf("%v was accepted", a)
		}
	}
}
