package peer

import (
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/internal/transport"
)

// sender passes frames to the transport and counts them.
type sender struct {
	transport *transport.Transport

	msg, ack, gossip, records, copies, dropped atomic.Uint64
}

// encode returns nothing for a frame with a corrupted name, which is then dropped.
func encode(f *gen.Frame) []byte {
	data, err := proto.Marshal(f)
	if err != nil {
		return nil
	}
	return data
}

func (s *sender) send(to string, f *gen.Frame, data []byte) {
	if !s.transport.Send(to, data) {
		s.dropped.Add(1)
		return
	}
	s.count(f)
}

func (s *sender) count(f *gen.Frame) {
	if f.Ack != nil {
		s.ack.Add(1)
	}
	if f.Gossip != nil {
		s.gossip.Add(1)
	}
	if f.Msg == nil {
		return
	}
	s.msg.Add(1)
	s.records.Add(uint64(len(f.Msg.Records)))
	for _, sealed := range f.Msg.Records {
		s.copies.Add(record.PeekCount(sealed))
	}
}
