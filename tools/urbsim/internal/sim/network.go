package sim

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// link is one direction between two members, by id.
type link struct{ from, to int }

// network is the state of the links. Each packet has its own delay, so they reorder.
type network struct {
	minDelay, maxDelay time.Duration
	loss, duplication  float64
	// A packet sent before lostBefore is lost if it has not arrived by lostAfter.
	lostBefore, lostAfter time.Duration
	cut                   map[link]bool
	// suspected holds the false suspicions: from does not trust to.
	suspected map[link]bool

	traffic
	// weigh makes traffic count bytes and payloads too, which is slow.
	weigh bool
}

// traffic counts what is sent. A packet that carries MSG or MSGack is data.
type traffic struct {
	packets, data, copies, dataBytes int
}

func (w *world) send(from *member, p protocol.Packet) {
	w.net.count(p.Frame)
	to := w.member(p.To)
	if to == nil || w.net.cut[link{from.id, to.id}] || w.chance(w.net.loss) {
		return
	}
	w.carry(from, to, p.Frame)
	if w.chance(w.net.duplication) {
		w.carry(from, to, p.Frame)
	}
}

func (n *network) count(f *gen.Frame) {
	n.packets++
	if f.Msg != nil || f.Ack != nil {
		n.data++
	}
	if n.weigh {
		n.dataBytes += proto.Size(&gen.Frame{Msg: f.Msg, Ack: f.Ack})
		for _, sealed := range f.Msg.GetRecords() {
			n.copies += int(record.PeekCount(sealed))
		}
	}
}

// carry brings a frame to a member. As with the real transport, no frame of a
// member's old start arrives once its new one is running.
func (w *world) carry(from, to *member, f *gen.Frame) {
	boot, sent := from.boot, w.now
	var arrive func()
	arrive = func() {
		if to.node == nil || from.boot != boot || sent < w.net.lostBefore && w.now > w.net.lostAfter {
			return
		}
		if wait := to.pausedUntil - w.now; wait > 0 {
			w.after(wait, arrive)
			return
		}
		if w.trace != nil && (f.Msg != nil || f.Ack != nil) {
			w.logf("%s <- %s:%s", to.name, from.name, describe(f))
		}
		if f.Msg != nil {
			to.node.OnMSG(from.name, f.Msg)
		}
		if f.Ack != nil {
			to.node.OnMSGack(from.name, f.Ack)
		}
		if f.Gossip != nil {
			to.node.OnGOSSIP(from.name, f.Gossip)
		}
		to.step()
	}
	w.after(w.between(w.net.minDelay, w.net.maxDelay), arrive)
}

func describe(f *gen.Frame) string {
	var b strings.Builder
	for _, sealed := range f.Msg.GetRecords() {
		if r, err := record.Parse(sealed); err == nil {
			fmt.Fprintf(&b, " MSG(%v %d-%d)", r.Stream, r.First, r.Last)
		}
	}
	for _, r := range f.Msg.GetAnswer().GetLacks() {
		fmt.Fprintf(&b, " lacks(%v)", record.RangeOf(r))
	}
	for _, r := range f.Ack.GetReports() {
		fmt.Fprintf(&b, " ack({%s %d} held %d delivered %d)", r.Origin, r.Epoch, r.Held, r.Delivered)
	}
	for _, want := range f.Ack.GetWants() {
		fmt.Fprintf(&b, " want({%s %d} from %d)", want.Origin, want.Epoch, want.Range.GetFirst())
	}
	return b.String()
}

// readings plays the failure detectors. Like SWIM, they trust a member that can
// be reached through a third.
func (w *world) readings(m *member) []protocol.Reading {
	up := func(o *member) bool { return o.node != nil && o.pausedUntil <= w.now }
	joined := func(a, b *member) bool { return !w.net.cut[link{a.id, b.id}] && !w.net.cut[link{b.id, a.id}] }
	readings := make([]protocol.Reading, 0, len(w.members))
	for _, o := range w.members {
		r := protocol.Reading{Name: o.name}
		if up(o) && joined(m, o) {
			r.Trusted, r.Heartbeat = true, uint64(w.now/time.Second)
		} else if up(o) {
			r.Trusted = slices.ContainsFunc(w.members, func(via *member) bool { return via != m && via != o && up(via) && joined(m, via) && joined(via, o) })
		}
		r.Trusted = r.Trusted && !w.net.suspected[link{m.id, o.id}]
		readings = append(readings, r)
	}
	return readings
}
