package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/urbcast/urbcast/actors"
)

// statusCollector turns a member's status into metrics.
type statusCollector struct{ peer func() *actors.Peer }

// Describe sends nothing, which leaves the registry to check each scrape.
func (statusCollector) Describe(chan<- *prometheus.Desc) {}

func (c statusCollector) Collect(ch chan<- prometheus.Metric) {
	out := samples{ch: ch}
	var s actors.Status
	peer := c.peer()
	if peer != nil {
		s = peer.Status()
	}
	out.flag("ready", "1 if this member can broadcast and is up to date.", s.Ready)
	out.flag("can_broadcast", "1 if this member accepts broadcasts.", s.CanBroadcast)
	out.flag("current", "1 if this member is up to date.", s.Current)
	if peer == nil {
		return
	}
	out.flag("change_safe", "1 if the member list may change now.", s.ChangeSafe)
	out.gauge("window_messages", "This member's messages in flight.", s.Window.Messages)
	out.gauge("window_max_messages", "The limit on messages in flight.", s.Window.MaxMessages)
	out.gauge("window_bytes", "This member's bytes in flight.", s.Window.Bytes)
	out.gauge("window_max_bytes", "The limit on bytes in flight.", s.Window.MaxBytes)
	out.gauge("store_bytes", "Bytes in use in the store.", uint64(s.StoreBytes))
	out.gauge("retain_bytes", "The limit on retained history.", uint64(s.RetainBytes))
	out.flag("store_failing", "1 while the store cannot be written.", s.StoreError != "")
	out.gauge("subscribers", "Open subscriptions.", uint64(s.Subscribers))

	n := s.Counters
	out.counter("broadcast_total", "Messages that this member broadcast.", n.Broadcast)
	out.counter("delivered_total", "Messages delivered here, of every origin.", n.Delivered)
	out.counter("delivered_bytes_total", "Bytes delivered here.", n.DeliveredBytes)
	out.counter("commits_total", "Commits to the store.", n.Commits)
	out.counter("records_sent_total", "Records sent to other members.", n.RecordsSent)
	out.counter("payload_copies_total", "Messages put on the wire, counted once for each receiver.", n.PayloadCopies)
	out.counter("retransmissions_total", "Records sent because a member asked for them.", n.Retransmissions)
	out.counter("frames_dropped_total", "Frames that the transport dropped.", n.FramesDropped)
	out.counter("gaps_total", "Gap events given to subscribers.", n.Gaps)
	out.counter("restarts_total", "Restarts of the peer's actor.", n.Restarts)
	for kind, sent := range map[string]uint64{"msg": n.MSGSent, "msgack": n.MSGackSent, "gossip": n.GossipSent} {
		out.with("kind", kind).counter("packets_sent_total", "Protocol packets sent.", sent)
	}
	for rule, count := range s.Repairs {
		out.with("rule", rule).counter("repairs_total", "Repairs of this member's state.", count)
	}
	for _, state := range s.States {
		out := out.with("service", state.Service)
		out.flag("state_ready", "1 if the service's state is up to date and would survive a crash.", state.Ready)
		out.flag("state_differs", "1 if another replica has handled the same calls and has another state.", len(state.Differ) > 0)
		out.flag("state_save_failing", "1 while a snapshot cannot be saved.", state.SaveError != "")
		out.gauge("state_bytes", "The size of the state when it was last written out.", state.Bytes)
		out.counter("state_saves_total", "Snapshots saved.", state.Saves)
		out.counter("state_transfers_total", "Snapshots taken from another member for want of history.", state.Transfers)
		out.counter("state_repairs_total", "States replaced because they were wrong.", state.Repairs)
		out.counter("state_damaged_total", "Stored snapshots found damaged.", state.Damaged)
		out.counter("state_gaps_total", "Gaps passed because no member had the messages in any form.", state.Gaps)
	}
	for _, m := range s.Members {
		out := out.with("member", m.Name)
		out.gauge("member_lag_messages", "Messages delivered here that the member does not hold yet.", m.Lag)
		out.flag("member_trusted", "1 if the failure detector trusts the member.", m.Trusted)
		out.flag("member_linked", "1 if the member and this one hear each other.", m.Linked)
		out.flag("member_pacing", "1 if the member takes part in flow control.", m.Pacing)
		out.flag("member_degraded", "1 if the member cannot write to its store.", m.Degraded)
		out.flag("member_problem", "1 if a setting differs or the connection fails; status says which.", m.Problem != "")
	}
}

// samples sends values that share their labels.
type samples struct {
	ch     chan<- prometheus.Metric
	labels prometheus.Labels
}

func (s samples) with(label, value string) samples {
	return samples{s.ch, prometheus.Labels{label: value}}
}

func (s samples) send(kind prometheus.ValueType, name, help string, value uint64) {
	s.ch <- prometheus.MustNewConstMetric(prometheus.NewDesc(namespace+name, help, nil, s.labels), kind, float64(value))
}

func (s samples) counter(name, help string, value uint64) {
	s.send(prometheus.CounterValue, name, help, value)
}

func (s samples) gauge(name, help string, value uint64) {
	s.send(prometheus.GaugeValue, name, help, value)
}

func (s samples) flag(name, help string, set bool) {
	var value uint64
	if set {
		value = 1
	}
	s.gauge(name, help, value)
}
