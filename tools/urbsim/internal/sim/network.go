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

// network is the state of the links. Each packet has its own delay, so they
// reorder, except on a link with a rate, which is a queue.
type network struct {
	minDelay, maxDelay time.Duration
	loss, duplication  float64
	// A packet sent before lostBefore is lost if it has not arrived by lostAfter.
	lostBefore, lostAfter time.Duration
	cut                   map[link]bool
	// suspected holds the false suspicions: from does not trust to.
	suspected map[link]bool
	// rate holds the bytes a second of the slow links, and busy when each has sent all that it has.
	rate map[link]int
	busy map[link]time.Duration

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
	if to == nil || w.net.isCut(from, to) || w.chance(w.net.loss) || w.plan.Changes && (!from.admits(to) || !to.admits(from)) {
		return
	}
	w.carry(from, to, p.Frame)
	if w.chance(w.net.duplication) {
		w.carry(from, to, p.Frame)
	}
}

func (n *network) isCut(from, to *member) bool { return len(n.cut) > 0 && n.cut[link{from.id, to.id}] }

// delay returns when a frame that is sent now arrives.
func (w *world) delay(l link, f *gen.Frame) time.Duration {
	rate := w.net.rate[l]
	if rate == 0 {
		return w.between(w.net.minDelay, w.net.maxDelay)
	}
	w.net.busy[l] = max(w.net.busy[l], w.now) + time.Duration(proto.Size(f))*time.Second/time.Duration(rate)
	return w.net.busy[l] - w.now + w.net.minDelay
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
		to.stepSoon()
	}
	w.after(w.delay(link{from.id, to.id}, f), arrive)
}

func describe(f *gen.Frame) string {
	var b strings.Builder
	for _, sealed := range f.Msg.GetRecords() {
		if r, err := record.Parse(sealed); err == nil {
			fmt.Fprintf(&b, " MSG(%v %d-%d)", r.Stream, r.First, r.Last)
		}
	}
	if f.Msg.GetAnswer() != nil {
		b.WriteString(" (an answer)")
	}
	for _, r := range f.Ack.GetReports() {
		fmt.Fprintf(&b, " ack({%s %d} to %d: floor %d holes %v delivered %d held %d source %q)", r.Origin, r.Epoch, r.LastEpoch, r.Floor, r.Holes, r.Delivered, r.Held, r.Source)
	}
	for _, want := range f.Ack.GetWants() {
		fmt.Fprintf(&b, " want({%s %d} %v)", want.Origin, want.Epoch, want.Ranges)
	}
	return b.String()
}

// readings plays the failure detector. Like SWIM, it trusts a member that can
// be reached through a third.
func (w *world) readings(m *member) []protocol.Reading {
	up := func(o *member) bool { return o.node != nil && o.pausedUntil <= w.now }
	joined := func(a, b *member) bool { return !w.net.isCut(a, b) && !w.net.isCut(b, a) }
	readings := make([]protocol.Reading, 0, len(w.members))
	for _, o := range w.members {
		r := protocol.Reading{Name: o.name}
		if up(o) && joined(m, o) {
			r.Trusted, r.Receiving = true, w.net.busy[link{o.id, m.id}] > w.now
		} else if up(o) {
			r.Trusted = slices.ContainsFunc(w.members, func(via *member) bool { return via != m && via != o && up(via) && joined(m, via) && joined(via, o) })
		}
		r.Trusted = r.Trusted && !w.net.suspected[link{m.id, o.id}]
		readings = append(readings, r)
	}
	return readings
}
