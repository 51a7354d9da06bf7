package peer

import (
	"slices"
	"sync/atomic"

	"google.golang.org/protobuf/encoding/protowire"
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

// sharedRecord is the size from which a record is sent from where it lies, and not copied into its frame.
const sharedRecord = 4 << 10

// The numbers of Frame.msg and MSG.records in gen/urbcast_wire.proto.
const (
	msgField     protowire.Number = 1
	recordsField protowire.Number = 2
)

// encode returns, in parts, what proto.Marshal would. It returns nothing for a
// frame with a corrupted name, which is then dropped.
func encode(f *gen.Frame) (parts [][]byte) {
	var b []byte
	if slices.ContainsFunc(f.Msg.GetRecords(), func(r []byte) bool { return len(r) >= sharedRecord }) {
		b = protowire.AppendVarint(protowire.AppendTag(b, msgField, protowire.BytesType), uint64(proto.Size(f.Msg)))
		for _, r := range f.Msg.Records {
			b = protowire.AppendVarint(protowire.AppendTag(b, recordsField, protowire.BytesType), uint64(len(r)))
			if len(r) < sharedRecord {
				b = append(b, r...)
			} else {
				parts, b = append(parts, b, r), b[len(b):]
			}
		}
		var err error
		if b, err = (proto.MarshalOptions{}).MarshalAppend(b, &gen.MSG{From: f.Msg.From, Answer: f.Msg.Answer}); err != nil {
			return nil
		}
		f = &gen.Frame{Ack: f.Ack, Gossip: f.Gossip, Replica: f.Replica}
	}
	b, err := proto.MarshalOptions{}.MarshalAppend(b, f)
	if err != nil {
		return nil
	}
	return append(parts, b)
}

// The numbers of Frame.replica, and of Replica.chunk and SnapshotChunk.data in gen/urbcast_state.proto.
const (
	replicaField protowire.Number = 4
	chunkField   protowire.Number = 4
	dataField    protowire.Number = 3
)

// encodeReplica is encode for a replica's packet. A chunk's data is sent from where
// it lies, in a second occurrence of the field, which a reader merges with the first.
func encodeReplica(m *gen.Replica) [][]byte {
	c := m.Chunk
	if len(c.GetData()) < sharedRecord {
		return encode(&gen.Frame{Replica: m})
	}
	parts := encode(&gen.Frame{Replica: &gen.Replica{
		Service: m.Service, Report: m.Report, Want: m.Want, Chunk: &gen.SnapshotChunk{Id: c.Id, Index: c.Index, Snapshot: c.Snapshot},
	}})
	if parts == nil {
		return nil
	}
	var tags []byte
	for _, field := range []protowire.Number{dataField, chunkField, replicaField} {
		tags = append(protowire.AppendVarint(protowire.AppendTag(nil, field, protowire.BytesType), uint64(len(tags)+len(c.Data))), tags...)
	}
	return append(parts, tags, c.Data)
}

func (s *sender) send(to string, f *gen.Frame, encoded *transport.Frame) {
	if !s.transport.SendFrame(to, encoded) {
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
