package record

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/urbcast/urbcast/storage"
)

func fingerprintsOf(r *Record) []Fingerprint {
	all := make([]Fingerprint, r.Count())
	for run := range r.Keys() {
		for i := range run.Count {
			all[run.Seq-r.First+uint64(i)] = Fingerprint{run.Sum, run.Index + i, run.Again}
		}
	}
	return all
}

func TestFingerprintsSurviveSealing(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		var pack Pack
		var f Fingerprint
		want := make([]Fingerprint, 1+rng.IntN(12))
		for i := range want {
			pack.Add("t", nil)
			if f.Index++; i == 0 || rng.IntN(3) == 0 {
				f = Fingerprint{[16]byte{byte(1 + rng.IntN(2))}, rng.Uint32N(4), rng.IntN(2) == 0}
			}
			if rng.IntN(4) > 0 {
				want[i] = f
				pack.Key(f)
			}
		}
		header := Header{Stream: Stream{Origin: "a"}, First: 7}
		again := New(header, &pack).Pack()
		r, err := Parse(New(header, &again).Bytes)
		if err != nil {
			t.Fatal(err)
		}
		if got := fingerprintsOf(r); !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
}

// The bytes follow docs/formats.md, and stores hold their like.
func TestKeysOfFormat2(t *testing.T) {
	const header = "\x0a\x01a\x20\x07\x28\x03\x4a\x13" + "\x01\x02\x09" + "0123456789abcdef"
	r, err := Parse(storage.Seal([]byte("\x1c" + header + "\x01t\x00\x00\x00\x00\x00")))
	if err != nil {
		t.Fatal(err)
	}
	sum := [16]byte([]byte("0123456789abcdef"))
	if got := fingerprintsOf(r); !slices.Equal(got, []Fingerprint{{}, {sum, 4, true}, {sum, 5, true}}) {
		t.Errorf("got %v", got)
	}
}

func FuzzKeys(f *testing.F) {
	f.Add(append([]byte{1, 2, 5}, make([]byte, 16)...))
	f.Fuzz(func(t *testing.T, keys []byte) {
		r, next := &Record{Header: Header{First: 5}, Last: 14, keys: keys}, uint64(5)
		for run := range r.Keys() {
			if run.Seq < next || run.Count == 0 || run.Seq+uint64(run.Count)-1 > r.Last {
				t.Fatalf("%+v overlaps another run or leaves the record", run)
			}
			next = run.Seq + uint64(run.Count)
		}
	})
}
