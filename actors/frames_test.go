package actors_test

import (
	"encoding/hex"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

var recordFrames = flag.Bool("record-frames", false, "write "+framesFile+" anew, which is wrong once that format is released")

// framesFile is what b sent to a as they founded a cluster and b broadcast, in hex, one frame a line.
const framesFile = "testdata/format2-frames"

// bareNode is a member of {a, b} with a disk that takes no time.
type bareNode struct {
	*protocol.Node
	other     string
	delivered []string
}

func newBareNode(self, other string) *bareNode {
	settings := protocol.Settings{Members: []string{"a", "b"}, Window: 8, WindowBytes: 1 << 20}
	cfg := protocol.Config{Self: self, Settings: settings, SeqLimit: record.MaxSeq, Addresses: map[string]string{"a": "a:1", "b": "b:1"}}
	return &bareNode{Node: protocol.New(cfg, protocol.Stored{}, uint64(self[0])<<40), other: other}
}

// step takes some frames and a tick, and returns the answers.
func (n *bareNode) step(frames ...*gen.Frame) (answers []*gen.Frame) {
	n.Tick([]protocol.Reading{{Name: n.other, Trusted: true}})
	for _, f := range frames {
		if f.Msg != nil {
			n.OnMSG(n.other, f.Msg)
		}
		if f.Ack != nil {
			n.OnMSGack(n.other, f.Ack)
		}
		if f.Gossip != nil {
			n.OnGOSSIP(n.other, f.Gossip)
		}
	}
	for range 2 {
		for _, r := range n.Advance().Delivered {
			for m := r.Messages(); m.Next(); {
				n.delivered = append(n.delivered, string(m.Payload))
			}
		}
		if c := n.NextCommit(false); c != nil {
			n.Committed(c, true)
		}
	}
	for _, p := range n.Packets() {
		answers = append(answers, p.Frame)
	}
	return answers
}

func writeFrames(t *testing.T) {
	a, b := newBareNode("a", "b"), newBareNode("b", "a")
	var text []byte
	var toB []*gen.Frame
	for round, sent := 0, 0; round < 10; round++ {
		var pack record.Pack
		if pack.Add("t", fmt.Append(nil, "w", sent)); sent < 3 && b.Broadcast(&pack, true, time.Unix(1_800_000_000, 0)) != nil {
			sent++
		}
		toA := b.step(toB...)
		for _, f := range toA {
			data, err := proto.Marshal(f)
			noError(t, err)
			text = fmt.Appendf(text, "%x\n", data)
		}
		toB = a.step(toA...)
	}
	noError(t, os.WriteFile(framesFile, text, 0o600))
}

func TestFormat2Frames(t *testing.T) {
	if *recordFrames {
		writeFrames(t)
	}
	text, err := os.ReadFile(framesFile)
	noError(t, err)
	a := newBareNode("a", "b")
	for _, line := range strings.Fields(string(text)) {
		data, err := hex.DecodeString(line)
		noError(t, err)
		var frame gen.Frame
		noError(t, proto.Unmarshal(data, &frame))
		a.step(&frame)
	}
	if !slices.Equal(a.delivered, []string{"w0", "w1", "w2"}) || a.Obstacle() != protocol.NoObstacle {
		t.Errorf("a has delivered %q, and has the obstacle %d", a.delivered, a.Obstacle())
	}
}
