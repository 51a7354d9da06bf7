package peer

import (
	"log/slog"
	"time"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/internal/roster"
)

const maxRepairLog = 100

// tally is the actor's counts, and what it has logged, so that it logs only changes.
type tally struct {
	broadcast, delivered, deliveredBytes, retransmitted, commits, restarts uint64

	// repairs is the total since Start, and seen the part of the present node that is in it.
	repairs, seen protocol.Repairs
	repairLog     []Repair

	canBroadcast, current bool
	peers                 map[string]peerNote
	warning               string
	inForce               roster.List
}

type peerNote struct {
	linked, degraded bool
	disagreement     string
}

func (t *tally) countDelivered(records []*record.Record) {
	for _, r := range records {
		t.delivered += r.Count()
		t.deliveredBytes += uint64(len(r.Bytes))
	}
}

// warnOnce logs an error unless it is the one that was logged last.
func (t *tally) warnOnce(log *slog.Logger, what string, err error) {
	if text := what + err.Error(); text != t.warning {
		t.warning = text
		log.Error(what, "error", err)
	}
}

func (t *tally) noteRepairs(log *slog.Logger, now protocol.Repairs) {
	for i, total := range now {
		if count, rule := total-t.seen[i], protocol.Rule(i).String(); count > 0 {
			t.repairs[i] += count
			t.repairLog = append(t.repairLog[max(len(t.repairLog)+1-maxRepairLog, 0):], Repair{time.Now(), rule, count})
			log.Warn("repaired the state", "rule", rule, "count", count)
		}
	}
	t.seen = now
}

func (c *core) noteCommit(j *job) {
	switch {
	case j.err == nil:
		if c.storeErr != nil {
			c.log.Info("the store can be written again")
		}
		c.storeErr = nil
		c.tally.commits++
		c.markWritten(j.commit)
	case errorText(j.err) != errorText(c.storeErr):
		c.storeErr = j.err
		c.log.Error("cannot write to the store, so this member acknowledges nothing until it can", "error", j.err)
	}
}

// noteChanges logs what has changed since the last tick.
func (c *core) noteChanges() {
	t := &c.tally
	t.noteRepairs(c.log, c.node.Repairs())
	peers := make(map[string]peerNote, len(t.peers))
	for _, p := range c.node.Peers() {
		was, now := t.peers[p.Name], peerNote{p.Linked, p.Degraded, disagreement(c.settings.Settings, p.Settings)}
		peers[p.Name] = now
		if now.linked && !was.linked {
			c.log.Info("linked to a member", "peer", p.Name)
		} else if was.linked && !now.linked {
			c.log.Warn("lost the link to a member", "peer", p.Name)
		}
		if now.degraded && !was.degraded {
			c.log.Warn("a member cannot write to its store", "peer", p.Name)
		}
		if now.disagreement != "" && now.disagreement != was.disagreement {
			c.log.Warn("a member disagrees on a shared setting", "peer", p.Name, "setting", now.disagreement)
		}
	}
	t.peers = peers
	obstacle, behind := c.reported.Obstacle, c.reported.Behind
	if obstacle == nil && !t.canBroadcast {
		c.log.Info("ready to broadcast")
	} else if obstacle != nil && t.canBroadcast {
		c.log.Warn("not ready to broadcast", "reason", obstacle.Error())
	}
	if behind == nil && !t.current {
		c.log.Info("up to date")
	} else if behind != nil && t.current && obstacle == nil {
		c.log.Warn("fell behind", "reason", behind.Error())
	}
	t.canBroadcast, t.current = obstacle == nil, behind == nil
}

func (c *core) counters() Counters {
	t, sent := &c.tally, c.sender
	return Counters{
		Broadcast: t.broadcast, Delivered: t.delivered, DeliveredBytes: t.deliveredBytes,
		MSGSent: sent.msg.Load(), MSGackSent: sent.ack.Load(), GossipSent: sent.gossip.Load(),
		RecordsSent: sent.records.Load(), PayloadCopies: sent.copies.Load(), Retransmissions: t.retransmitted,
		Commits: t.commits, Restarts: t.restarts, FramesDropped: sent.dropped.Load(),
	}
}
