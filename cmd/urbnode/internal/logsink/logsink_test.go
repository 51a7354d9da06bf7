package logsink

import (
	"bufio"
	"encoding/json"
	"io"
	"log/slog"
	"strings"
	"testing"
)

func TestBlockedReaderCostsLinesAndIsToldHowMany(t *testing.T) {
	const total = 5000
	r, w := io.Pipe()
	log, flush := New(w, func(w io.Writer) *slog.Logger { return slog.New(slog.NewJSONHandler(w, nil)) })
	for i := range total {
		log.Info(strings.Repeat("x", 1000), "n", i+1)
	}
	flush() // returns, although no one reads

	var read, dropped, last int
	for lines := bufio.NewScanner(r); read+dropped < total && lines.Scan(); {
		var line struct{ N, Lines int }
		if err := json.Unmarshal(lines.Bytes(), &line); err != nil || line.Lines == 0 && line.N <= last {
			t.Fatalf("after line %d: %s, %v", last, lines.Bytes(), err)
		}
		if dropped += line.Lines; line.Lines == 0 {
			read, last = read+1, line.N
		}
	}
	if read+dropped != total || read*1000 > 2*maxQueued {
		t.Errorf("%d read and %d dropped", read, dropped)
	}
}
