package peer

import (
	"bytes"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
)

func TestPartsAreWhatMarshalGives(t *testing.T) {
	small, large := []byte("small"), bytes.Repeat([]byte("L"), sharedRecord)
	for _, records := range [][][]byte{nil, {small}, {large}, {small, large, large, nil, small}, {large, small, large}} {
		for _, f := range []*gen.Frame{
			{Msg: &gen.MSG{Records: records}},
			{Msg: &gen.MSG{Records: records, Answer: &gen.Answer{Want: &gen.Want{Origin: "a"}}}, Ack: &gen.MSGack{Version: 1}, Gossip: &gen.GOSSIP{Beat: 2}, Replica: &gen.Replica{Service: "s"}},
		} {
			if want, err := proto.Marshal(f); err != nil || !bytes.Equal(slices.Concat(encode(f)...), want) {
				t.Errorf("the parts of a frame with %d records differ (%v)", len(records), err)
			}
		}
	}
	if parts := encode(&gen.Frame{Msg: &gen.MSG{Records: [][]byte{large}}, Ack: &gen.MSGack{Wants: []*gen.Want{{Origin: "\xff"}}}}); parts != nil {
		t.Errorf("a name that is not UTF-8 gave %d parts", len(parts))
	}
}

func TestChunkIsSentWithoutACopy(t *testing.T) {
	data := bytes.Repeat([]byte("L"), sharedRecord)
	m := &gen.Replica{
		Service: "s", Report: &gen.ReplicaReport{Calls: 1}, Want: &gen.SnapshotWant{Id: 2},
		Chunk: &gen.SnapshotChunk{Id: 3, Index: 4, Data: data, Snapshot: &gen.Snapshot{Size: 5}},
	}
	parts := encodeReplica(m)
	var got gen.Frame
	if err := proto.Unmarshal(slices.Concat(parts...), &got); err != nil || !proto.Equal(&got, &gen.Frame{Replica: m}) {
		t.Errorf("it arrives as %v (%v)", &got, err)
	}
	if &parts[len(parts)-1][0] != &data[0] {
		t.Error("the data was copied")
	}
}

// encode and encodeReplica copy these messages field by field, so they must learn of a new one.
func TestEncodeKnowsEveryField(t *testing.T) {
	for m, want := range map[proto.Message]int{new(gen.Frame): 4, new(gen.MSG): 3, new(gen.Replica): 4, new(gen.SnapshotChunk): 4} {
		if d := m.ProtoReflect().Descriptor(); d.Fields().Len() != want {
			t.Errorf("%s has %d fields, and %d are copied", d.Name(), d.Fields().Len(), want)
		}
	}
}
