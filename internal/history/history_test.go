package history

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

var (
	streamA, streamB = record.Stream{Origin: "a"}, record.Stream{Origin: "b"}
	config           = protocol.Config{Self: "a", Settings: protocol.Settings{Members: []string{"a", "b"}, Window: 2, WindowBytes: 1 << 20}}
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// filled returns a history with ten records of about 1 KB in each of two
// streams, all obsolete. Those of b are the older.
func filled(t *testing.T) (*History, *protocol.Commit) {
	t.Helper()
	h, c := New(memory.New(), "test", "a", 1<<30), &protocol.Commit{}
	_, err := h.Load(config)
	check(t, err)
	for i, s := range []record.Stream{streamA, streamB} {
		for seq := range uint64(10) {
			var pack record.Pack
			pack.Add("t", make([]byte, 1000))
			c.Appends = append(c.Appends, record.New(record.Header{Stream: s, First: seq + 1, Time: int64(seq) + int64(100-50*i)}, &pack))
		}
		c.Streams = append(c.Streams, protocol.Extent{Counters: protocol.Counters{Stream: s, Delivered: 10}, Obsolete: 10, Head: 10})
	}
	check(t, h.Write(c, time.Now()))
	c.Appends = nil
	return h, c
}

func TestRetentionTakesTheOldestThatIsObsolete(t *testing.T) {
	h, c := filled(t)
	h.retain, c.Streams[1].Obsolete = 13_000, 6
	check(t, h.Write(c, time.Now()))
	logs, err := h.store.Logs()
	check(t, err)
	if got := fmt.Sprint(logs); got != "[{{a 0} 3 10} {{b 0} 7 10}]" || c.Streams[0].Floor != 2 || c.Streams[1].Floor != 6 || h.Trimmable(c.Streams) {
		t.Errorf("left %s, with %+v", got, c.Streams)
	}
}

func TestDamagedRecordIsNeverServedAndOnlyItGoes(t *testing.T) {
	h, c := filled(t)
	check(t, h.store.Commit(storage.Batch{Puts: []storage.Put{{Log: streamA, Key: 4, Value: []byte("bit rot")}}}))
	want := fmt.Sprint([]protocol.Hole{{Stream: streamA, Range: record.Range{First: 4, Last: 4}}})

	m, holes, err := h.Answer(protocol.Read{Stream: streamA, Range: record.Range{First: 3, Last: 6}, Limit: protocol.Load{Messages: 99, Bytes: 1 << 20, Records: 99}})
	if check(t, err); len(m.Records) != 3 || len(m.Answer.Lacks) != 1 || fmt.Sprint(holes) != want {
		t.Errorf("served %d records, lacking %v", len(m.Records), holes)
	}
	found, err := Verify(h.store)
	if check(t, err); len(found.Damage) != 1 || !strings.Contains(found.Damage[0], "ending at 4") {
		t.Errorf("verified as %+v", found)
	}
	findings, err := h.Scrub(c.Streams)
	if check(t, err); fmt.Sprint(findings.Holes) != want {
		t.Errorf("the scrub found %+v", findings)
	}
	found, err = Verify(h.store)
	if check(t, err); len(found.Damage) != 0 || found.Records != 19 {
		t.Errorf("after the scrub, verified as %+v", found)
	}
}

func TestDamagedCountersAreRebuiltFromTheRecords(t *testing.T) {
	h, _ := filled(t)
	check(t, h.store.Commit(storage.Batch{Values: []storage.Value{{Name: countersName, Data: []byte("bit rot")}}}))
	stored, err := h.Load(config)
	check(t, err)
	if len(stored) != 2 || stored[0].Delivered != 4 || len(stored[0].Tail) != 6 || stored[0].Floor != 0 || !stored[0].Rebuilt {
		t.Errorf("loaded %+v", stored)
	}
}

func TestScrubNoticesAStoreThatStartedAgain(t *testing.T) {
	h, c := filled(t)
	h.store = memory.New()
	if _, err := h.Scrub(c.Streams); !errors.Is(err, storage.ErrReset) {
		t.Errorf("error %v", err)
	}
}

func TestNewerFormatIsRefused(t *testing.T) {
	h, _ := filled(t)
	check(t, h.store.Commit(storage.Batch{Values: []storage.Value{sealValue(identityName, &gen.Identity{Format: Format + 1})}}))
	if _, err := h.Load(config); err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("error %v", err)
	}
}
