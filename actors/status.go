package actors

import (
	"maps"
	"time"
)

// Status is a member's view of itself and of the cluster.
type Status struct {
	Name    string `json:"name"`
	Cluster string `json:"cluster"`
	// Ready is CanBroadcast, Current and that all States are ready. If it is false, Reason says what is missing.
	Ready bool `json:"ready"`
	// CanBroadcast says that the member accepts broadcasts.
	CanBroadcast bool `json:"can_broadcast"`
	// Current says that it is up to date: see [Peer.Current].
	Current bool   `json:"current"`
	Reason  string `json:"reason,omitempty"`
	Quorum  Quorum `json:"quorum"`
	Order   Order  `json:"order"`
	// Epoch and Seq are those of the member's last broadcast.
	Epoch  uint64       `json:"epoch"`
	Seq    uint64       `json:"seq"`
	Window WindowStatus `json:"window"`
	// Members is sorted by name, and includes this member.
	Members []MemberStatus `json:"members"`
	Streams []StreamStatus `json:"streams"`
	// ChangeSafe says that a member may be added or removed now. If not,
	// ChangeReason says why.
	ChangeSafe   bool   `json:"change_safe"`
	ChangeReason string `json:"change_reason,omitempty"`
	StoreBytes   int64  `json:"store_bytes"`
	RetainBytes  int64  `json:"retain_bytes"`
	// StoreError is why the store cannot be written or read.
	StoreError  string   `json:"store_error,omitempty"`
	Subscribers int      `json:"subscribers"`
	Counters    Counters `json:"counters"`
	// Repairs counts how often each repair rule has acted since Start, by name.
	Repairs map[string]uint64 `json:"repairs"`
	// RepairLog holds the last 100 repairs, oldest first.
	RepairLog []Repair `json:"repair_log"`
	// States has an entry for each running service that has snapshots, sorted by name.
	States []StateStatus `json:"states"`
}

// WindowStatus is how much of its window a member's own broadcasts take.
type WindowStatus struct {
	Messages    uint64 `json:"messages"`
	MaxMessages uint64 `json:"max_messages"`
	Bytes       uint64 `json:"bytes"`
	MaxBytes    uint64 `json:"max_bytes"`
}

// MemberStatus is what one member knows of another, or of itself.
type MemberStatus struct {
	Name string `json:"name"`
	Addr string `json:"addr"`
	Self bool   `json:"self"`
	// Trusted says that the failure detector holds it to be alive.
	Trusted bool `json:"trusted"`
	// Linked says that the two members hear each other.
	Linked bool `json:"linked"`
	// Pacing says that it is in flow control: broadcasts go no faster than it does.
	Pacing bool `json:"pacing"`
	// Degraded says that it cannot write to its store.
	Degraded bool `json:"degraded"`
	// Lag counts the delivered messages that it does not hold yet.
	Lag uint64 `json:"lag"`
	// Trusts lists the members that it trusts.
	Trusts []string `json:"trusts"`
	// Problem names a setting that differs, or why the connection fails.
	Problem string `json:"problem,omitempty"`
}

// StreamStatus is how far a member has come with an origin's log, or with one branch
// of it if the origin has lost messages. Epoch is that of the message at Held.
type StreamStatus struct {
	Origin string `json:"origin"`
	Epoch  uint64 `json:"epoch"`
	// Floor is the position before the oldest message retained.
	Floor     uint64 `json:"floor"`
	Delivered uint64 `json:"delivered"`
	// Held is the last message on disk.
	Held uint64 `json:"held"`
}

// Counters count what a member has done since Start.
type Counters struct {
	// Broadcast counts its own messages that it has delivered.
	Broadcast uint64 `json:"broadcast"`
	// Delivered counts the messages of every origin, and DeliveredBytes the size of their records.
	Delivered      uint64 `json:"delivered"`
	DeliveredBytes uint64 `json:"delivered_bytes"`
	MSGSent        uint64 `json:"msg_sent"`
	MSGackSent     uint64 `json:"msgack_sent"`
	GossipSent     uint64 `json:"gossip_sent"`
	RecordsSent    uint64 `json:"records_sent"`
	// PayloadCopies counts the messages in the records sent.
	PayloadCopies uint64 `json:"payload_copies"`
	// Retransmissions counts the records sent from the store, to a peer that lacked them.
	Retransmissions uint64 `json:"retransmissions"`
	Commits         uint64 `json:"commits"`
	// Gaps counts the gap events given to subscribers.
	Gaps uint64 `json:"gaps"`
	// Restarts counts the restarts of the peer's actor after a panic.
	Restarts uint64 `json:"restarts"`
	// FramesDropped counts the frames that found no connection or a full queue.
	FramesDropped uint64 `json:"frames_dropped"`
}

// Repair is an entry of the repair log: a rule acted Count times.
type Repair struct {
	Time  time.Time `json:"time"`
	Rule  string    `json:"rule"`
	Count uint64    `json:"count"`
}

// Status returns the member's present state. If the member's actor is stuck, it
// returns within ten seconds with little but the Reason.
func (p *Peer) Status() Status {
	s := p.engine.Status()
	c := s.Counters
	st := Status{
		Name: p.cfg.Name, Cluster: p.cfg.Cluster, Quorum: p.cfg.Quorum, Order: p.cfg.Order,
		Ready: s.Reason() == nil, CanBroadcast: s.Obstacle == nil, Current: s.Behind == nil, Reason: errorText(s.Reason()),
		Epoch: s.Last.Stream.Epoch, Seq: s.Last.Seq, Window: WindowStatus(s.Window),
		ChangeSafe: s.Unsettled == nil, ChangeReason: errorText(s.Unsettled),
		StoreBytes: s.StoreBytes, RetainBytes: p.engine.Retain(), StoreError: errorText(s.StoreErr),
		Subscribers: int(p.subscribers.Load()),
		Counters: Counters{
			Broadcast: c.Broadcast, Delivered: c.Delivered, DeliveredBytes: c.DeliveredBytes,
			MSGSent: c.MSGSent, MSGackSent: c.MSGackSent, GossipSent: c.GossipSent,
			RecordsSent: c.RecordsSent, PayloadCopies: c.PayloadCopies, Retransmissions: c.Retransmissions,
			Commits: c.Commits, Gaps: p.gaps.Load(), Restarts: c.Restarts, FramesDropped: c.FramesDropped,
		},
		Members: []MemberStatus{}, Streams: []StreamStatus{}, Repairs: map[string]uint64{}, RepairLog: []Repair{},
	}
	for _, m := range s.Members {
		st.Members = append(st.Members, MemberStatus(m))
	}
	for _, stream := range s.Streams {
		st.Streams = append(st.Streams, StreamStatus(stream))
	}
	st.States = p.stateStatuses()
	maps.Copy(st.Repairs, s.Repairs)
	for _, r := range s.RepairLog {
		st.RepairLog = append(st.RepairLog, Repair(r))
	}
	return st
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
