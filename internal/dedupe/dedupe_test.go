package dedupe

import (
	"encoding/binary"
	"encoding/hex"
	"hash/maphash"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// member is a history whose records are read in the order in which they were added.
type member struct {
	logs  map[record.Stream][]*record.Record
	view  protocol.View
	clock int64
}

func (m *member) Read(s record.Stream, seq uint64) (*record.Record, error) {
	if i := record.Search(m.logs[s], seq); i < len(m.logs[s]) {
		return m.logs[s][i], nil
	}
	return nil, nil
}

func (*member) Missing(protocol.Hole, bool) {}

// add delivers a record with a message for each key from first to last.
func (m *member) add(origin string, first, last uint32, again bool) {
	s := record.Stream{Origin: origin, Epoch: record.MinEpoch}
	i := slices.IndexFunc(m.view.Branches, func(b protocol.BranchView) bool { return b.Stream == s })
	if i < 0 {
		i = len(m.view.Branches)
		m.view.Branches = append(m.view.Branches, protocol.BranchView{Counters: protocol.Counters{Branch: record.Branch{Stream: s}}})
	}
	var pack record.Pack
	for key := first; key <= last; key++ {
		f := record.Fingerprint{Again: again}
		binary.BigEndian.PutUint32(f.Sum[:], key)
		pack.Add("t", f.Sum[:4])
		pack.Key(f)
	}
	b := &m.view.Branches[i]
	m.clock++
	r := record.New(record.Header{Stream: s, First: b.Delivered + 1, Time: m.clock}, &pack)
	if m.logs == nil {
		m.logs = map[record.Stream][]*record.Record{}
	}
	m.logs[s], b.Delivered, b.Horizon = append(m.logs[s], r), r.Last, r.Last
}

// repeats reads from the start, and returns the keys that came more than once.
func (m *member) repeats(t *testing.T, x *Index, keys int) (repeated []uint32) {
	t.Helper()
	r, seen := &cursor.Reader{}, make([]bool, keys+1)
	for f := NewFilter(x, r, func(string) bool { return true }); ; {
		if step, err := f.Next(&m.view, m); err != nil || step != cursor.Message {
			if missing := slices.Index(seen[1:], false); err != nil || missing >= 0 {
				t.Fatalf("key %d is missing: %v", missing+1, err)
			}
			return repeated
		}
		if key := binary.BigEndian.Uint32(r.Message.Payload); !f.IsRepeat() {
			if seen[key] {
				repeated = append(repeated, key)
			}
			seen[key] = true
		}
	}
}

func TestExactlyTheStatedNumberOfKeysIsRemembered(t *testing.T) {
	var m member
	m.add("a", 1, 1, false)
	for key := uint32(2); key <= Remembered+1; key += 4096 {
		m.add("a", key, key+4095, false)
	}
	m.add("b", 2, 2, false)
	m.add("b", 1, 1, false)
	if got := m.repeats(t, NewIndex(Remembered), Remembered+1); !slices.Equal(got, []uint32{1}) {
		t.Errorf("%v came twice, and only the oldest may", got)
	}
}

func TestCopiesOutliveTheKeysAroundThem(t *testing.T) {
	var m member
	m.add("a", 1, 2, false)
	m.add("b", 1, 1, false)
	m.add("b", 3, 3, true)
	m.add("a", 4, 100, false)
	m.add("c", 1, 3, false) // these have lain on a dead member
	x := NewIndex(8)
	for range 2 { // the second is a replay
		if got := m.repeats(t, x, 100); !slices.Equal(got, []uint32{2}) {
			t.Errorf("%v came twice, and only 2 may", got)
		}
	}
}

func TestAKeyThatIsSentWithoutEndTakesNoMoreRoom(t *testing.T) {
	var m member
	for i := range 1000 {
		m.add([]string{"a", "b"}[i%2], 1, 1, false)
	}
	x := NewIndex(Remembered)
	if got := m.repeats(t, x, 1); got != nil || x.recent.size != 2 || x.repeated.size != 2 {
		t.Errorf("%v came twice, with %d and %d pieces", got, x.recent.size, x.repeated.size)
	}
}

// Sums are stored, so a retry across an upgrade needs them to stay.
func TestSumIsAsDocumented(t *testing.T) {
	sum := Sum("key", func(yield func(string, []byte) bool) { _ = yield("t", []byte("hi")) && yield("u", nil) })
	if got := hex.EncodeToString(sum[:]); got != "3502b1c4b4ab8cb488d83aee45f24122" {
		t.Errorf("got %s", got)
	}
}

func TestSumOneIsSum(t *testing.T) {
	for _, size := range []int{0, 1, 127, 128, 255} {
		key, topic, payload := strings.Repeat("k", size), strings.Repeat("t", size), make([]byte, 9*size)
		if SumOne(key, topic, payload) != Sum(key, func(yield func(string, []byte) bool) { yield(topic, payload) }) {
			t.Errorf("they differ at a length of %d", size)
		}
	}
}

// The ring must find just what a list of the latest pieces has, also where its numbers wrap round.
func TestRingAgreesWithAList(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, capacity := range []int{1, 5, 100, blockSize + 3} {
		for _, first := range []uint32{0, math.MaxUint32 - 2, math.MaxUint32 - uint32(2*capacity)} {
			r := ring{capacity: capacity, seed: maphash.MakeSeed(), last: first}
			places := map[name][]uint64{} // newest first
			for seq := range uint64(3*capacity + 10) {
				p := piece{name: name{part: rng.Uint32N(uint32(capacity) + 2)}, seq: seq}
				var got []uint64
				for o := range r.overlapping(&p, r.hash(p.name)) {
					got = append(got, o.seq)
				}
				want := slices.DeleteFunc(places[p.name], func(old uint64) bool { return old+uint64(capacity) < seq })
				if !slices.Equal(got, want) {
					t.Fatalf("capacity %d, from number %d, piece %d: found %v, want %v", capacity, first, seq, got, want)
				}
				r.add(&p, r.hash(p.name))
				places[p.name] = slices.Insert(want, 0, seq)
			}
		}
	}
}
