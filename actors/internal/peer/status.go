package peer

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// Status is what the actor knows. actors.Status documents the fields, and its
// parts convert to those below.
type Status struct {
	Condition
	// Unsettled is why the member list may not change.
	Unsettled error

	Last       record.Position
	Window     WindowStatus
	Members    []MemberStatus
	Streams    []StreamStatus
	StoreBytes int64
	StoreErr   error
	Counters   Counters
	Repairs    map[string]uint64
	RepairLog  []Repair
}

// WindowStatus is how much of its window a member's own broadcasts take.
type WindowStatus struct{ Messages, MaxMessages, Bytes, MaxBytes uint64 }

// MemberStatus is what one member knows of another, or of itself.
type MemberStatus struct {
	Name, Addr                              string
	Self, Trusted, Linked, Pacing, Degraded bool
	Lag                                     uint64
	Trusts                                  []string
	Problem                                 string
}

// StreamStatus is how far a member has come with one branch of an origin's log.
type StreamStatus struct {
	Origin                        string
	Epoch, Floor, Delivered, Held uint64
}

// Counters count what a member has done since Start.
type Counters struct {
	Broadcast, Delivered, DeliveredBytes        uint64
	MSGSent, MSGackSent, GossipSent             uint64
	RecordsSent, PayloadCopies, Retransmissions uint64
	Commits, Restarts, FramesDropped            uint64
}

// Repair is an entry of the repair log.
type Repair struct {
	Time  time.Time
	Rule  string
	Count uint64
}

// Status asks the actor for its state. If that gives no answer, it has only the reason.
func (p *Peer) Status() Status {
	ctx, cancel := context.WithTimeout(context.Background(), 2*p.watchdog.limit)
	defer cancel()
	var st Status
	problems := p.transport.Problems()
	if err := p.call(ctx, func(c *core) { st = c.status(problems) }); err != nil {
		st = Status{Condition: Condition{Obstacle: err, Behind: err}, Unsettled: err}
	}
	if !p.Closed() {
		st.StoreBytes = p.store.Size()
	}
	return st
}

func (c *core) status(problems map[string]string) Status {
	condition, _ := c.health.watch()
	st := Status{Condition: condition, Unsettled: condition.Obstacle, StoreErr: cmp.Or(c.storeErr, c.scrubErr), Counters: c.counters(), Repairs: map[string]uint64{}}
	if c.node == nil {
		return st
	}
	c.tally.noteRepairs(c.log, c.node.Repairs())
	for rule, count := range c.tally.repairs {
		st.Repairs[protocol.Rule(rule).String()] = count
	}
	used := c.node.Used()
	st.RepairLog, st.Last, st.Unsettled = slices.Clone(c.tally.repairLog), c.node.Last(), c.node.Unsettled()
	st.Window = WindowStatus{used.Messages, c.settings.Window, used.Bytes, c.settings.WindowBytes}
	for _, b := range c.node.View().Branches {
		floor := b.Floor
		if hole, ok := b.Holes.Covering(floor + 1); ok {
			floor = hole.Last
		}
		st.Streams = append(st.Streams, StreamStatus{b.Stream.Origin, b.Position(b.Held).Stream.Epoch, floor, b.Delivered, b.Held})
	}

	peers, trusts := c.node.Peers(), []string{}
	for _, m := range c.members() {
		ms := MemberStatus{Name: m.Name, Addr: m.Addr, Trusts: []string{}, Problem: cmp.Or(problems[m.Name], "it is not in the list in force yet")}
		if m.Name == c.cfg.Name {
			ms = MemberStatus{Name: m.Name, Addr: m.Addr, Self: true, Trusted: true, Linked: true, Pacing: true, Degraded: c.storeErr != nil, Lag: c.node.Lag()}
		} else if i := slices.IndexFunc(peers, func(p protocol.PeerStatus) bool { return p.Name == m.Name }); i >= 0 {
			p := peers[i]
			ms = MemberStatus{
				Name: m.Name, Addr: m.Addr, Trusted: p.Trusted, Linked: p.Linked, Pacing: p.Pacing, Degraded: p.Degraded, Lag: p.Lag,
				Trusts: append([]string{}, p.Trusts...), Problem: cmp.Or(disagreement(c.settings.Settings, p.Settings), problems[m.Name]),
			}
		}
		if st.Members = append(st.Members, ms); ms.Trusted {
			trusts = append(trusts, m.Name)
		}
	}
	if i := slices.IndexFunc(st.Members, func(m MemberStatus) bool { return m.Self }); i >= 0 {
		st.Members[i].Trusts = trusts
	}
	return st
}

// disagreement names the settings in which a peer differs from this member.
func disagreement(ours, theirs protocol.Settings) string {
	if theirs.Members == nil {
		return ""
	}
	var differences []string
	differs := func(setting, here, there string) {
		if here != there {
			differences = append(differences, fmt.Sprintf("%s differs: %q here, %q there", setting, here, there))
		}
	}
	rule := func(s protocol.Settings) string {
		if s.TrustedQuorum {
			return "trusted"
		}
		return "majority"
	}
	differs("members", strings.Join(ours.Members, ","), strings.Join(theirs.Members, ","))
	differs("quorum", rule(ours), rule(theirs))
	differs("window", fmt.Sprint(ours.Window), fmt.Sprint(theirs.Window))
	differs("window-bytes", fmt.Sprint(ours.WindowBytes), fmt.Sprint(theirs.WindowBytes))
	return strings.Join(differences, "; ")
}
