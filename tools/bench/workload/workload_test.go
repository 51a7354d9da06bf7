package workload

import (
	"bytes"
	"context"
	"strings"
	"sync"
	"testing"
	"time"
)

func TestVerifier(t *testing.T) {
	messages := NewMessages(64)
	source := messages.Source(3)
	a, b, c := bytes.Clone(source.Next()), bytes.Clone(source.Next()), bytes.Clone(source.Next())
	other := messages.Source(4).Next()
	flipped := bytes.Clone(b)
	flipped[63] ^= 1
	swapped := append(bytes.Clone(b[:MinSize]), a[MinSize:]...)
	ended, cancel := context.WithCancel(t.Context())
	cancel()

	for name, test := range map[string]struct {
		delivered [][]byte
		want      string
	}{
		"proper":            {[][]byte{a, b, c}, ""},
		"interleaved":       {[][]byte{a, other, b}, ""},
		"lost":              {[][]byte{a, c}, "message 1 is lost"},
		"last one lost":     {[][]byte{a, b}, "only 2 of 3"},
		"duplicate":         {[][]byte{a, b, b}, "twice"},
		"duplicate at last": {[][]byte{a, b, c, c}, "twice"},
		"reordered":         {[][]byte{a, c, b}, "out of order"},
		"flipped bit":       {[][]byte{a, flipped, c}, "altered"},
		"another's body":    {[][]byte{a, swapped, c}, "altered"},
		"cut short":         {[][]byte{a, b[:20], c}, "altered"},
		"never published":   {[][]byte{a, b, c, other}, "only 3 published"},
	} {
		v := messages.Verifier()
		for _, payload := range test.delivered {
			v.Deliver(payload)
		}
		err := v.Wait(ended, 3)
		if (err == nil) != (test.want == "") || err != nil && !strings.Contains(err.Error(), test.want) {
			t.Errorf("%s: got %v, want %q", name, err, test.want)
		}
	}
}

func FuzzVerifier(f *testing.F) {
	messages := NewMessages(24)
	f.Add(messages.Source(7).Next())
	f.Fuzz(func(t *testing.T, payload []byte) {
		publisher, number, ok := messages.parse(payload)
		if !ok {
			return
		}
		source := messages.Source(publisher)
		source.made = number
		if want := source.Next(); !bytes.EqualFold(want, payload) {
			t.Errorf("accepted %q for %q", payload, want)
		}
	})
}

func TestStatistics(t *testing.T) {
	var hundred []int
	for i := 100; i > 0; i-- {
		hundred = append(hundred, i)
	}
	for p, want := range map[float64]int{0: 1, 7: 7, 50: 50, 99: 99, 99.5: 100, 100: 100} {
		if got := Percentile(hundred, p); got != want {
			t.Errorf("percentile %v of 1 to 100 is %d, want %d", p, got, want)
		}
	}
	for want, values := range map[float64][]float64{4: {4}, 2: {900, 1, 2}, 2.5: {3, 900, 1, 2}} {
		if got := Median(values); got != want {
			t.Errorf("median of %v is %v, want %v", values, got, want)
		}
	}
}

// relay hands each message straight to the applications, unless told to drop it.
type relay struct {
	mu   sync.Mutex
	apps []*Verifier
	seen int
	drop int // the last member misses this message
}

func (r *relay) start(_ context.Context, _ Spec, apps []*Verifier) (Cluster, error) {
	r.apps = apps
	return r, nil
}

func (r *relay) Publish(_ context.Context, payload []byte) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.seen++
	for i, app := range r.apps {
		if r.seen != r.drop || i < len(r.apps)-1 {
			app.Deliver(payload)
		}
	}
	return nil
}

func (r *relay) Send(ctx context.Context, payload []byte) error { return r.Publish(ctx, payload) }
func (r *relay) Publisher(int) (Publisher, error)               { return r, nil }
func (r *relay) Flush(context.Context) error                    { return nil }
func (r *relay) Close() error                                   { return nil }

func TestRunChecksEveryMember(t *testing.T) {
	for _, scenario := range []Scenario{Pipelined, AllMembers, Blocking, FanOut} {
		spec := Spec{Case: Case{Nodes: 3, Size: 32, Scenario: scenario}, Duration: 10 * time.Millisecond}
		if f, err := Run(t.Context(), spec, new(relay).start); err != nil || f.MsgsPerSec <= 0 || f.P99Micros < f.P50Micros {
			t.Errorf("%s: %+v, %v", scenario, f, err)
		}
	}
	spec := Spec{Case: Case{Nodes: 3, Size: 32, Scenario: Blocking}, Duration: 10 * time.Millisecond}
	if _, err := Run(t.Context(), spec, (&relay{drop: 1}).start); err == nil || !strings.Contains(err.Error(), "member 2") {
		t.Errorf("a message lost on member 2 gave %v", err)
	}
	spec.Scenario = FanOut
	lossy := &relay{drop: 1}
	if _, err := Run(t.Context(), spec, lossy.start); err == nil || !strings.Contains(err.Error(), "member 0") || len(lossy.apps) != 1002 {
		t.Errorf("a message lost for the last of %d subscribers gave %v", len(lossy.apps), err)
	}
}

type agedRelay struct{ relay }

func (*agedRelay) Age() uint64 { return 32 * 100 }

func TestAgedClusterIsFilledFirst(t *testing.T) {
	spec := Spec{Case: Case{Nodes: 3, Size: 32, Scenario: Pipelined}, Duration: time.Millisecond}
	start := func(_ context.Context, _ Spec, apps []*Verifier) (Cluster, error) {
		return &agedRelay{relay{apps: apps, drop: 1}}, nil
	}
	if _, err := Run(t.Context(), spec, start); err == nil || !strings.Contains(err.Error(), "fill the history") {
		t.Errorf("the loss of the first message gave %v", err)
	}
}
