package apijson

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/actors"
)

func messagesOf(batch Batch) (all []string) {
	for topic, payload := range batch.All() {
		all = append(all, topic+"="+string(payload))
	}
	return all
}

func TestBatchReadsEveryFormOfLine(t *testing.T) {
	batch, err := ParseBatch([]byte(strings.Join([]string{
		`{"topic":"t","data":""}`,
		`{"data":"payload first","topic":"a/longer/topic"}`,
		``,
		" { \"topic\": \"t\", \"data\": \"spaced\" }\r",
		`{"topic":"t","data":"\"\\\/\t\u00e9é\ud83d\ude00"}`,
		`{"topic":"t","data_base64":"/wA="}`,
		`{"topic":"t","data_base64":"/wA","data":null}`,
		`{"topic":"t","data_base64":""}`,
		`{"type":"message","topic":"u","origin":"a","epoch":0,"seq":7,"data":"an event","cursor":"x"}`,
		`{"type":5,"topic":"u","data":"extra","tags":[1,{}]}`,
		`{"topic":"orders","data":"real","Topic":"other","DATA":"note","Data_Base64":7,"tag":1,"tag":{"topic":"x"}}`,
	}, "\n")))
	if err != nil {
		t.Fatal(err)
	}
	want := []string{"t=", "a/longer/topic=payload first", "t=spaced", "t=\"\\/\téé😀", "t=\xff\x00", "t=\xff\x00", "t=", "u=an event", "u=extra", "orders=real"}
	if got := messagesOf(batch); !slices.Equal(got, want) || batch.Len() != len(want) {
		t.Errorf("got %d: %q\nwant %q", batch.Len(), got, want)
	}
}

func TestBatchNamesTheBadLine(t *testing.T) {
	for line, want := range map[string]string{
		`{"topic":"t","data":"x"`:                   "bad JSON",
		`{"topic":"t","data":"x"} {}`:               "bad JSON",
		`[{"topic":"t","data":"x"}]`:                "JSON array",
		`{"Topic":"t","data":"x"}`:                  "lower case",
		`{"topic":"t","Data":"x"}`:                  "lower case",
		`{"topic":"t","data":"x","topic":"u"}`:      `"topic" is repeated`,
		`{"topic":"t","data":"","d\u0061ta":"y"}`:   `"data" is repeated`,
		`{"topic":"t","data":"x","data":null}`:      `"data" is repeated`,
		`null`:                                      `no "topic"`,
		`{"data":"x"}`:                              `no "topic"`,
		`{"topic":"","data":"x"}`:                   "topic",
		`{"topic":"a\nb","data":"x"}`:               "topic",
		`{"topic":"t","payload":"x"}`:               `no "data"`,
		`{"topic":"t","data":{"k":1}}`:              `"data" is a JSON object`,
		`{"topic":"t","data":"","data_base64":""}`:  "both",
		`{"topic":"t","data_base64":"not base64!"}`: "base64",
		`{"topic":"t","data":"\ud800"}`:             "surrogate",
		"{\"topic\":\"t\",\"data\":\"caf\xe9\"}":    "not UTF-8",
	} {
		_, err := ParseBatch([]byte("{\"topic\":\"t\",\"data\":\"fine\"}\n\n" + line))
		if err == nil || !strings.HasPrefix(err.Error(), "line 3: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v; want line 3 and %q", line, err, want)
		}
	}
	if _, err := ParseBatch(appendLine(nil, "t", make([]byte, actors.MaxPayload+1))); !errors.Is(err, actors.ErrTooLarge) {
		t.Errorf("an oversized payload: %v", err)
	}
}

func appendLine(dst []byte, topic string, payload []byte) []byte {
	dst = appendEscaped(append(dst, `{"topic":"`...), []byte(topic))
	form := formOf(payload)
	return append(form.encode(form.open(append(dst, '"')), payload), "\"}\n"...)
}

func ordinaryBatch(n int) []byte {
	lines := appendLine(nil, "bench", bytes.Repeat([]byte("x"), 128))
	return bytes.Repeat(lines, n)
}

func TestOrdinaryLinesDoNotAllocate(t *testing.T) {
	lines := appendLine(appendLine(ordinaryBatch(1), "bench", []byte("\t\"é\"")), "bench", []byte{0xff})
	source := bytes.Repeat(lines, 1000)
	body := make([]byte, len(source))
	allocs := testing.AllocsPerRun(5, func() {
		copy(body, source)
		if batch, err := ParseBatch(body); err != nil || batch.Len() != 3000 {
			t.Fatal(batch.Len(), err)
		}
	})
	if allocs > 10 {
		t.Errorf("%v allocations for 3,000 lines", allocs)
	}
}

func FuzzScannerAgreesWithEncodingJSON(f *testing.F) {
	f.Add([]byte(`{"topic":"t","data":"a long enough \"text\" \u00e9\n é"}`))
	f.Add([]byte(`{ "data_base64" : "AA==", "topic":"a", "topic":"\u0062" } `))
	f.Add([]byte(`{"type":"message","origin":"a","epoch":0,"seq":10,"data":"","cursor":"c","time":"x"}`))
	f.Add([]byte(`{"data":"\ud83d\ude00\\ud800","seq":01}`))
	f.Fuzz(func(t *testing.T, line []byte) {
		slow, err := decode(line)
		var s scanner
		if fast, ok := s.scan(line); ok && (err != nil || !reflect.DeepEqual(fast, slow)) {
			t.Fatalf("scanner: %q\nencoding/json: %q, %v", fast, slow, err)
		}
	})
}

// Packing in place must give what reading each line on its own gives.
func FuzzParseBatch(f *testing.F) {
	f.Add([]byte("{\"data\":\"abc\",\"topic\":\"topic\"}\n\n{\"topic\":\"u\",\"data_base64\":\"AAEC\"}\r\n"))
	f.Fuzz(func(t *testing.T, body []byte) {
		batch, err := ParseBatch(bytes.Clone(body))
		if err != nil {
			return
		}
		var want []string
		for line := range bytes.Lines(body) {
			if line = bytes.TrimSpace(line); len(line) > 0 {
				topic, payload, err := new(scanner).message(line, "")
				if err != nil {
					t.Fatal(err)
				}
				want = append(want, topic+"="+string(payload))
			}
		}
		if got := messagesOf(batch); !slices.Equal(got, want) {
			t.Fatalf("got %q\nwant %q", got, want)
		}
	})
}

func BenchmarkParseBatch(b *testing.B) {
	source := ordinaryBatch(10_000)
	body := make([]byte, len(source))
	for b.Loop() {
		copy(body, source)
		if _, err := ParseBatch(body); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(10_000*float64(b.N)/b.Elapsed().Seconds(), "msgs/s")
}
