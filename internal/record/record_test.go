package record

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/urbcast/urbcast/storage"
)

func sample() *Record {
	var pack Pack
	pack.Add("t", []byte("one"))
	pack.Add("t", nil)
	pack.Add("u", []byte("three"))
	return New(Header{Stream: Stream{Origin: "a", Epoch: 2}, First: 7, PrevChain: 9, After: []Position{{Stream{Origin: "b"}, 4}}}, &pack)
}

func TestRoundTrip(t *testing.T) {
	type message struct {
		topic   string
		payload []byte
	}
	draw := rapid.Custom(func(t *rapid.T) []message {
		return rapid.SliceOfN(rapid.Custom(func(t *rapid.T) message {
			return message{rapid.SampledFrom([]string{"t", "u", "é/x"}).Draw(t, "topic"), rapid.SliceOfN(rapid.Byte(), 0, 300).Draw(t, "payload")}
		}), 1, 20).Draw(t, "messages")
	})
	for seed := range 200 {
		messages := draw.Example(seed)
		var pack Pack
		for _, m := range messages {
			pack.Add(m.topic, m.payload)
		}
		h := Header{Stream: Stream{Origin: "a", Epoch: ^uint64(seed)}, Lineage: Lineage{1, 2, 3, 4}, First: MaxSeq - uint64(len(messages)) + 1, Time: -1}
		r, err := Parse(New(h, &pack).Bytes)
		if err != nil || !reflect.DeepEqual(r.Header, h) || r.Last != MaxSeq {
			t.Fatalf("seed %d: %+v, error %v", seed, r, err)
		}
		walk := r.Messages()
		for i, m := range messages {
			if !walk.Next() || walk.Seq != h.First+uint64(i) || walk.Topic != m.topic || !bytes.Equal(walk.Payload, m.payload) {
				t.Fatalf("seed %d: message %d is %+v", seed, i, walk)
			}
		}
		if walk.Next() {
			t.Fatalf("seed %d: a message too many", seed)
		}
	}
}

func TestEveryFlippedBitAndEveryCutIsDamage(t *testing.T) {
	sealed := sample().Bytes
	for i := range 8 * len(sealed) {
		flipped := slices.Clone(sealed)
		flipped[i/8] ^= 1 << (i % 8)
		for _, bad := range [][]byte{flipped, sealed[:i/8]} {
			if _, err := Parse(bad); !errors.Is(err, storage.ErrDamaged) {
				t.Fatalf("bit %d: error %v", i, err)
			}
		}
	}
}

func TestChainDependsOnTheRecordsBefore(t *testing.T) {
	r := sample()
	h, pack := r.Header, r.Pack()
	if New(h, &pack).Chain() != r.Chain() {
		t.Error("the same record has two chain values")
	}
	h.PrevChain++
	if New(h, &pack).Chain() == r.Chain() {
		t.Error("the chain ignores the record before")
	}
}

// FuzzParse seals its input, so that the parser behind the checksum is reached.
func FuzzParse(f *testing.F) {
	sealed := sample().Bytes
	f.Add(sealed[:len(sealed)-storage.ChecksumSize])
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := Parse(storage.Seal(slices.Clone(data)))
		if err != nil {
			if !errors.Is(err, storage.ErrDamaged) {
				t.Fatal(err)
			}
			return
		}
		walk := r.Messages()
		for walk.Next() {
			if walk.Topic == "" {
				t.Fatal("a message has no topic")
			}
		}
		if r.First == 0 || r.First > r.Last || r.Last > MaxSeq || walk.Seq != r.Last {
			t.Fatalf("%d-%d, and the walk ends at %d", r.First, r.Last, walk.Seq)
		}
	})
}
