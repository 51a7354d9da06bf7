package report

import (
	"bytes"
	"fmt"
	"html"
	"strings"

	"github.com/urbcast/urbcast/internal/textio"
	"github.com/urbcast/urbcast/tools/bench/internal/systems"
)

// The chart's geometry, in pixels.
const (
	chartWidth   = 860
	margin       = 16
	rowHeight    = 20
	titleHeight  = 34
	labelsEnd    = 130
	rateStart    = 138
	rateWidth    = 360
	latencyStart = 590
	latencyWidth = 180
)

// Chart draws a panel for each load: throughput on the left and median latency
// on the right. Bars are linear and start at zero; each panel has its own scale.
func Chart(results []Result) []byte {
	var body bytes.Buffer
	y := 0
	for _, group := range byLoad(results) {
		y = drawPanel(&body, group, y+titleHeight)
	}
	// The background is painted so that the chart reads on a dark page too.
	return fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" role="img" font-family="sans-serif" font-size="12" fill="#1f2328">
<title>Throughput and median latency of each system</title>
<rect width="%[1]d" height="%[2]d" fill="#fff"/>
%[3]s</svg>
`, chartWidth, y+margin, body.Bytes())
}

// drawPanel returns where the panel ends.
func drawPanel(svg *bytes.Buffer, group []Result, y int) int {
	fmt.Fprintf(svg, `<text x="%d" y="%d" font-size="14" font-weight="bold">%s</text>`+"\n", margin, y, html.EscapeString(Describe(group[0].Case)))
	y += rowHeight - 2
	fmt.Fprintf(svg, `<text x="%d" y="%d" fill="#59636e">messages a second (longer is better)</text>`+"\n", rateStart, y)
	fmt.Fprintf(svg, `<text x="%d" y="%d" fill="#59636e">median latency (shorter is better)</text>`+"\n", latencyStart, y)
	topRate, topLatency := 1.0, 1.0
	for _, r := range group {
		topRate, topLatency = max(topRate, r.MsgsPerSec), max(topLatency, r.P50Micros)
	}
	for _, r := range group {
		y += rowHeight
		fmt.Fprintf(svg, `<text x="%d" y="%d" text-anchor="end">%s</text>`+"\n", labelsEnd, y, html.EscapeString(textio.Printable(r.System)))
		drawBar(svg, rateStart, y, r.MsgsPerSec/topRate*rateWidth, r.System, shortCount(r.MsgsPerSec))
		drawBar(svg, latencyStart, y, r.P50Micros/topLatency*latencyWidth, r.System, fmt.Sprintf("%.2f ms", r.P50Micros/1e3))
	}
	return y
}

func drawBar(svg *bytes.Buffer, x, y int, width float64, system, label string) {
	colour := "#9aa4af"
	switch {
	case systems.IsPeer(system):
		colour = "#e08a1e"
	case strings.HasPrefix(system, systems.Urbcast):
		colour = "#1f6feb"
	}
	fmt.Fprintf(svg, `<rect x="%d" y="%d" width="%.1f" height="14" fill="%s"/><text x="%.1f" y="%d">%s</text>`+"\n",
		x, y-11, width, colour, float64(x)+width+5, y, label)
}

func shortCount(n float64) string {
	switch {
	case n >= 999500:
		return fmt.Sprintf("%.2fM", n/1e6)
	case n >= 1e4:
		return fmt.Sprintf("%.0fk", n/1e3)
	default:
		return fmt.Sprintf("%.0f", n)
	}
}
