package history

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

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

// filled returns a history with ten records of about 10 KB in each of two
// streams, all obsolete. Those of b arrived first.
func filled(t *testing.T) (*History, *protocol.Commit) {
	t.Helper()
	h, c := New(memory.New(), "test", "a", 300_000), &protocol.Commit{}
	_, err := h.Load(config)
	check(t, err)
	for i, s := range []record.Stream{streamB, streamA} {
		c.Branches = slices.Insert(c.Branches, 0, protocol.Extent{Counters: protocol.Counters{Branch: record.Branch{Stream: s}}})
		for seq := range uint64(10) {
			// The clocks say that those of a are the older.
			c.Appends = []*record.Record{sealed(s, seq+1, 1, int64(seq)+int64(100-50*i))}
			c.Branches[0].Delivered, c.Branches[0].Obsolete, c.Branches[0].Head = seq+1, seq+1, seq+1
			check(t, h.Write(c))
		}
	}
	c.Appends = nil
	return h, c
}

func sealed(s record.Stream, first uint64, count int, time int64) *record.Record {
	var pack record.Pack
	for range count {
		pack.Add("t", make([]byte, 10_000))
	}
	return record.New(record.Header{Stream: s, First: first, Time: time}, &pack)
}

func surveyOf(c *protocol.Commit) protocol.Survey {
	s := protocol.Survey{Informed: true}
	for _, e := range c.Branches {
		s.Branches = append(s.Branches, protocol.Surveyed{Extent: e, Horizon: e.Head})
	}
	return s
}

func TestRetentionTakesWhatArrivedFirstAndIsObsolete(t *testing.T) {
	h, c := filled(t)
	h.retain, c.Branches[1].Obsolete = 130_000, 6
	check(t, h.Write(c))
	logs, err := h.store.Logs()
	check(t, err)
	if got := fmt.Sprint(logs); got != "[{{a 0} 1 10} {{b 0} 7 10}]" || c.Branches[0].Floor != 0 || c.Branches[1].Floor != 6 {
		t.Errorf("left %s, with %+v", got, c.Branches)
	}
	if want := (record.Position{Stream: streamB, Seq: 7}); c.Pinned != want {
		t.Errorf("retention says that it waits for %v, want %v", c.Pinned, want)
	}
	c.Branches[1].Obsolete, c.Pinned = 10, record.Position{}
	if check(t, h.Write(c)); c.Branches[0].Floor != 0 || c.Branches[1].Floor != 8 || c.Pinned.Seq != 0 || h.Trimmable(c.Branches) {
		t.Errorf("once that is obsolete: %+v, waiting for %v", c.Branches, c.Pinned)
	}
}

func TestRecordsThatAreDeliveredLateKeepTheirTurn(t *testing.T) {
	h, c := filled(t)
	a, b := &c.Branches[0], &c.Branches[1]
	h.arrivals.marks = []mark{h.arrivals.marks[9], h.arrivals.marks[19]} // as if each stream had come in one commit
	h.retain, b.Delivered, b.Obsolete = 195_000, 0, 0
	check(t, h.Write(c))
	trimmed := a.Floor
	h.retain, b.Delivered, b.Obsolete = 130_000, 10, 10
	if check(t, h.Write(c)); trimmed == 0 || a.Floor != trimmed || b.Floor == 0 {
		t.Errorf("trimmed a up to %d and then %d, and b up to %d", trimmed, a.Floor, b.Floor)
	}
}

func TestOrderOfArrivalSurvivesARestart(t *testing.T) {
	h, c := filled(t)
	h = New(h.store, "test", "a", 130_000)
	_, err := h.Load(config)
	check(t, err)
	if check(t, h.Write(c)); c.Branches[0].Floor != 0 || c.Branches[1].Floor != 8 {
		t.Errorf("trimmed a up to %d and b up to %d", c.Branches[0].Floor, c.Branches[1].Floor)
	}
}

func TestAllMembersKeepTheSameOfTwoVersions(t *testing.T) {
	versions := []*record.Record{sealed(streamA, 4, 1, 1), sealed(streamA, 4, 1, 2), sealed(streamA, 3, 2, 3)}
	var kept []uint32
	for range versions {
		h, c := filled(t)
		check(t, h.store.Commit(storage.Batch{Deletes: []storage.Delete{{Log: streamA, From: 3, To: 4}}}))
		versions = append(versions[1:], versions[0])
		for _, r := range versions {
			c.Repairs = []*record.Record{r}
			check(t, h.Write(c))
		}
		r, err := h.Read(streamA, 4)
		check(t, err)
		kept = append(kept, r.Checksum())
	}
	if len(slices.Compact(kept)) != 1 {
		t.Errorf("the order of arrival decides: %v", kept)
	}
}

func TestVersionsThatOverlapLeaveNoHole(t *testing.T) {
	versions := []*record.Record{sealed(streamA, 1, 3, 1), sealed(streamA, 3, 4, 2), sealed(streamA, 4, 2, 3), sealed(streamA, 6, 2, 4)}
	for round := range 2 * len(versions) {
		h, c := filled(t)
		versions = append(versions[1:], versions[0])
		// One commit for each, and then one for all.
		for c.Repairs = range slices.Chunk(versions, 1+round/len(versions)*len(versions)) {
			check(t, h.Write(c))
		}
		var kept record.Ranges
		check(t, h.scan(streamA, 0, func(r *record.Record) bool { kept = append(kept, r.Range()); return true }))
		findings, err := h.Scrub(surveyOf(c))
		if check(t, err); fmt.Sprint(kept) != "[1-3 3-6 6-7 8-8 9-9 10-10]" || len(findings.Branches[0].Holes) > 0 {
			t.Errorf("kept %v, with the holes %v", kept, findings.Branches[0].Holes)
		}
	}
}

func TestDamagedRecordIsNeverServedAndOnlyItGoes(t *testing.T) {
	h, c := filled(t)
	check(t, h.store.Commit(storage.Batch{Puts: []storage.Put{{Log: streamA, Key: 4, Value: []byte("bit rot")}}}))
	const want = "[4-4]"

	a, err := h.Answer(protocol.Read{Branch: c.Branches[0].Branch, Ranges: record.Ranges{{First: 3, Last: 6}}, Limit: protocol.Load{Messages: 99, Bytes: 1 << 20, Records: 99}})
	if check(t, err); len(a.Records) != 3 || a.Through != 6 || fmt.Sprint(a.Holes) != want {
		t.Errorf("served %d records, lacking %v", len(a.Records), a.Holes)
	}
	found, err := Verify(h.store)
	if check(t, err); len(found.Damage) != 1 || !strings.Contains(found.Damage[0], "ending at 4") {
		t.Errorf("verified as %+v", found)
	}
	findings, err := h.Scrub(surveyOf(c))
	if check(t, err); fmt.Sprint(findings.Branches[0].Holes) != want {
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
	if b := stored.Branches; len(b) != 2 || b[0].Delivered != 4 || len(b[0].Tail) != 6 || b[0].Floor != 0 {
		t.Errorf("loaded %+v", stored)
	}
}

func TestRebuiltCountersStrandNothingBehindAHole(t *testing.T) {
	h, _ := filled(t)
	check(t, h.store.Commit(storage.Batch{
		Deletes: []storage.Delete{{Log: streamA, From: 8, To: 8}}, Values: []storage.Value{{Name: countersName, Data: []byte("bit rot")}},
	}))
	stored, err := h.Load(config)
	check(t, err)
	if b := stored.Branches[0]; b.Delivered != 8 || len(b.Tail) != 2 || fmt.Sprint(b.Holes) != "[8-8]" {
		t.Errorf("loaded %+v", b)
	}
}

func TestScrubNoticesAStoreThatStartedAgain(t *testing.T) {
	h, c := filled(t)
	h.store = memory.New()
	if _, err := h.Scrub(surveyOf(c)); !errors.Is(err, storage.ErrReset) {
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
