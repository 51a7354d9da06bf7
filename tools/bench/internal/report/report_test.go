package report

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"slices"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/tools/bench/workload"
)

func result(system string, size int, rate, p50 float64) Result {
	c := workload.Case{System: system, Nodes: 3, Size: size, Scenario: workload.Pipelined}
	return Summarize(c, []workload.Figures{{MsgsPerSec: rate, P50Micros: p50, P99Micros: 2 * p50}})
}

func sample() []Result {
	return []Result{
		result("urbcast", 128, 400_000, 500), result("raft", 128, 50_000, 1000),
		result("urbcast", 1024, 1000, 500),
		result("jetstream", 128, 100_000, 250), result("bbolt-floor", 128, 800_000, 250),
	}
}

func TestSummarizeTakesEachMedianByItself(t *testing.T) {
	r := Summarize(workload.Case{}, []workload.Figures{
		{MsgsPerSec: 10, P50Micros: 2, P99Micros: 90}, {MsgsPerSec: 900, P50Micros: 1, P99Micros: 8}, {MsgsPerSec: 20, P50Micros: 30, P99Micros: 7},
	})
	want := Result{Figures: workload.Figures{MsgsPerSec: 20, P50Micros: 2, P99Micros: 8}, Runs: 3, Slowest: 10, Fastest: 900}
	if r != want {
		t.Errorf("got %+v, want %+v", r, want)
	}
}

func TestJSON(t *testing.T) {
	var out bytes.Buffer
	if err := WriteJSON(&out, sample()); err != nil {
		t.Fatal(err)
	}
	if back, err := ParseJSON(out.Bytes()); err != nil || !slices.Equal(back, sample()) {
		t.Errorf("read back %+v, %v", back, err)
	}
	var fields map[string]json.RawMessage
	if err := json.NewDecoder(&out).Decode(&fields); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"system", "nodes", "size", "msgs_per_sec", "p50_us", "p99_us", "scenario"} {
		if fields[name] == nil {
			t.Errorf("no %s in a line", name)
		}
	}
	for text, want := range map[string]string{"": "no results", "\nrun 1 of 3": "line 2", `{"limit":"idle"}`: "needs system"} {
		if _, err := ParseJSON([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

func TestTableComparesWithinALoad(t *testing.T) {
	var out bytes.Buffer
	if err := WriteTable(&out, sample()); err != nil {
		t.Fatal(err)
	}
	text := strings.Join(strings.Fields(out.String()), " ")
	for _, want := range []string{"51.2 4.00× 1.00×", "6.4 0.50× 0.12×", "3 members, 1 KiB", "1.0 - 1.00×"} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in\n%s", want, &out)
		}
	}
}

type svg struct {
	Bars []struct {
		Width float64 `xml:"width,attr"`
	} `xml:"rect"`
	Labels []string `xml:"text"`
}

func TestChartIsToScale(t *testing.T) {
	const odd = `<b>&"`
	var chart svg
	if err := xml.Unmarshal(Chart(append(sample(), result(odd, 1024, 500, 0))), &chart); err != nil {
		t.Fatal(err)
	}
	var widths []float64
	for _, bar := range chart.Bars[1:] { // after the background
		widths = append(widths, bar.Width)
	}
	if want := []float64{180, 90, 22.5, 180, 45, 45, 360, 45, 360, 180, 180, 0}; !slices.Equal(widths, want) {
		t.Errorf("bars are %v, want %v", widths, want)
	}
	for _, want := range []string{odd, "400k", "0.25 ms"} {
		if !slices.Contains(chart.Labels, want) {
			t.Errorf("no label %q in %q", want, chart.Labels)
		}
	}
}

func FuzzSavedResultsDraw(f *testing.F) {
	f.Add([]byte(`{"system":"a\u001b<","nodes":3,"size":128,"msgs_per_sec":1,"p50_us":1}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		if results, err := ParseJSON(text); err == nil {
			if err := xml.Unmarshal(Chart(results), new(svg)); err != nil {
				t.Error(err)
			}
		}
	})
}
