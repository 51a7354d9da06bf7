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

// encode copies these messages field by field, so it must learn of a new one.
func TestEncodeKnowsEveryField(t *testing.T) {
	frame, msg := new(gen.Frame).ProtoReflect().Descriptor().Fields().Len(), new(gen.MSG).ProtoReflect().Descriptor().Fields().Len()
	if frame != 4 || msg != 3 {
		t.Errorf("Frame has %d fields and MSG %d", frame, msg)
	}
}
