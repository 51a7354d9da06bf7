package record

import (
	"bytes"
	"reflect"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
)

// FuzzHeader demands that a header reads as the protobuf library reads it.
func FuzzHeader(f *testing.F) {
	header, _, _ := cutField(sample().Bytes, MaxSize)
	header = append(slices.Clip(header), tagKeys, 2, 1, 2, 15<<3|varint, 7)
	for i := range header {
		f.Add(header[:i+1])
		f.Add(slices.Concat(header[:i], []byte{header[i] ^ 0x83}, header[i+1:]))
	}
	f.Fuzz(func(t *testing.T, header []byte) {
		var pb gen.RecordHeader
		var r Record
		err := proto.Unmarshal(header, &pb)
		count, ok := r.decodeHeader(header)
		if ok != (err == nil && len(pb.After) <= MaxAllBranches) {
			t.Fatalf("readable: %v, and the library says %v", ok, err)
		}
		want := Header{Stream{Origin: pb.Origin, Epoch: pb.Epoch}, LineageOf(pb.Lineage), pb.First, pb.PrevChain, pb.Time, nil}
		for _, dep := range pb.After {
			want.After = append(want.After, Position{Stream{Origin: dep.Origin, Epoch: dep.Epoch}, dep.Seq})
		}
		if ok && (!reflect.DeepEqual(r.Header, want) || count != pb.Count || !bytes.Equal(r.keys, pb.Keys)) {
			t.Fatalf("got %+v with %d messages and keys %x, want %v", r.Header, count, r.keys, &pb)
		}
	})
}
