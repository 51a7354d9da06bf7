package peer

import (
	"errors"
	"log/slog"
	"runtime/debug"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/internal/transport"
	"github.com/urbcast/urbcast/membership"
	"github.com/urbcast/urbcast/storage"
)

const (
	// scrubPause is the time between two steps of the scrub.
	scrubPause = time.Second
	// minShare is the least that a small Retain cuts the window down to, in bytes.
	minShare = 1 << 20
	// maxUnstepped is how many messages a busy actor handles before it acts on them.
	maxUnstepped = 64
	// A commit takes one in commitsPerWindow of the window's bytes from the outbox, or minCommit if that is more.
	commitsPerWindow = 8
	minCommit        = 2 << 20
	// shortRound is the longest that a pack is kept open for the delivery of those before it.
	shortRound = 5 * time.Millisecond
	// crowdMemory is how many lone messages in a row show that there is no one to wait for.
	crowdMemory = 8
)

// core is the peer's actor: it drives the protocol, and never waits for the
// disk, the network or a subscriber. A restart replaces node, and keeps the rest.
type core struct {
	cfg      *Config
	log      *slog.Logger
	mailbox  *mailbox
	outbox   *outbox
	feed     *Feed
	disk     *disk
	sender   *sender
	detector *membership.Detector
	health   *health
	watchdog *watchdog
	states   *states

	settings protocol.Config
	// contacts is the addresses that the transport and the detector have.
	contacts map[string]string

	// node is nil until the store has been loaded.
	node *protocol.Node
	// storeErr is why the last commit or load failed, and scrubErr the last step of the scrub.
	storeErr, scrubErr error
	// reported is what health was last told.
	reported Condition
	// round is the round of Sync that is under way, if any.
	round *round
	// tickedAt is when the last tick came. After a long pause, the member is
	// not up to date until the round awake has ended.
	tickedAt time.Time
	awake    *round
	// inFlight holds the packs that the protocol has taken, in order.
	inFlight []*Pack
	// crowded is above 0 unless each of the last crowdMemory packs had one message.
	crowded int
	// lastRound is how long the last pack took from the outbox to its delivery.
	lastRound time.Duration

	// job is what the disk is doing, if anything.
	job        *job
	jobTicks   int
	trimDue    bool
	scrubbedAt time.Time
	scrubPause time.Duration

	unstepped int
	// crashed is set from a panic until the restart, and installing while a node is made.
	crashed, installing bool
	tally               tally
}

var _ gen.PeerMailbox = (*core)(nil)

// Receive implements actor.Actor.
func (c *core) Receive(ctx actor.Context) {
	defer func() {
		if cause := recover(); cause != nil {
			c.log.Error("the peer's actor panicked, and restarts from the store", "cause", cause, "stack", string(debug.Stack()))
			c.crashed = true
			panic(cause)
		}
	}()
	switch m := ctx.Message().(type) {
	case *actor.Started:
		if c.crashed {
			c.restart()
		}
	case *actor.Stopped:
		defer close(c.mailbox.stopped)
		c.stop()
		return
	case actor.AutoReceiveMessage:
		return
	case frameEnd:
		c.mailbox.waiting.Add(-1)
		c.mailbox.release(m)
	case *call:
		c.mailbox.waiting.Add(-1)
		m.serve(c)
	case *answer:
		c.mailbox.waiting.Add(-1)
		c.answered(m)
	case *gen.Tick, *gen.Flush, *gen.Committed:
		c.mailbox.waiting.Add(-1)
		gen.DispatchPeer(c, m)
	default:
		c.mailbox.waiting.Add(-1)
		if c.node != nil {
			gen.DispatchPeer(c, m)
		}
	}
	if c.unstepped++; c.node != nil && (c.mailbox.waiting.Load() <= 0 || c.unstepped >= maxUnstepped) {
		c.step()
	}
}

// OnMSG implements gen.PeerMailbox, as do the methods after it.
func (c *core) OnMSG(m *gen.MSG)       { c.node.OnMSG(m.From, m) }
func (c *core) OnMSGack(m *gen.MSGack) { c.node.OnMSGack(m.From, m) }
func (c *core) OnGOSSIP(m *gen.GOSSIP) { c.node.OnGOSSIP(m.From, m) }
func (c *core) OnLink(m *gen.Link)     { c.node.Link(m.Member, m.Up) }

// OnBroadcast has only to wake the actor: each step looks at the outbox.
func (c *core) OnBroadcast(*gen.Broadcast) {}

func (c *core) OnMissing(m *gen.Want) {
	for _, r := range record.RangesOf(m.Ranges) {
		c.node.Missing(protocol.Hole{Stream: record.Stream{Origin: m.Origin, Epoch: m.Epoch}, Range: r}, m.Known)
	}
}

func (c *core) answered(a *answer) {
	close(a.taken)
	if c.node != nil {
		c.tally.retransmitted += uint64(len(a.Records))
		c.node.Answered(a.read, a.Answer)
	}
}

func (c *core) OnTick(*gen.Tick) {
	c.mailbox.ticking.Store(false)
	c.watchdog.actorIdle.Store(0)
	paused := !c.tickedAt.IsZero() && time.Since(c.tickedAt) > c.watchdog.limit
	if c.tickedAt = time.Now(); c.node == nil {
		c.reload()
		return
	}
	if paused {
		c.awake = c.mailbox.joinRound()
	}
	c.noteHungJob()
	var readings []protocol.Reading
	for _, r := range c.detector.Sample() {
		readings = append(readings, protocol.Reading{Name: r.Name, Trusted: r.Trusted, Receiving: c.sender.transport.Receiving(r.Name)})
	}
	if c.unstepped > 0 {
		c.step() // a tick drops the records that wait and that no report has announced yet
	}
	c.node.Tick(readings)
	c.states.tick(c.node)
	c.trimDue = c.storeErr == nil
	c.updateContacts()
	c.noteChanges()
}

// noteHungJob takes a job that a stall holds up for a failed commit, so that the
// other members stop waiting for this one.
func (c *core) noteHungJob() {
	if c.job == nil {
		return
	}
	c.jobTicks++
	if condition, _ := c.health.watch(); condition.Stall != nil && c.jobTicks > 1 {
		c.storeErr = condition.Stall
		c.node.Stalled()
	}
}

func (c *core) OnFlush(*gen.Flush) {
	c.mailbox.flushing.Store(false)
	if c.node != nil {
		c.sendPackets()
	}
}

func (c *core) OnCommitted(*gen.Committed) {
	if c.job == nil || !isClosed(c.job.done) {
		return
	}
	j := c.job
	c.job, c.jobTicks = nil, 0
	switch {
	case j.load != nil:
		c.loaded(j)
	case c.node == nil:
		c.reload() // it has waited for this job, which decides what there is to load
	case errors.Is(j.err, storage.ErrReset):
		c.log.Warn("the store was damaged, and refills from the other members")
		c.reload()
	case j.commit != nil:
		c.node.Committed(j.commit, j.err == nil)
		if c.noteCommit(j); j.commit.Roster != nil {
			c.updateContacts()
		}
	case j.err != nil:
		c.scrubErr = j.err
		c.tally.warnOnce(c.log, "the scrub failed", j.err)
	default:
		c.scrubErr = nil
		c.node.Scrubbed(j.findings)
	}
}

// step acts on all that the protocol has been told.
func (c *core) step() {
	c.unstepped = 0
	c.beginRound()
	out := c.node.Advance()
	if c.cfg.FlushInterval == 0 {
		c.sendPackets()
	}
	if out.Changed {
		c.feed.publish(c.node.View(), out.Delivered, out.Borrowed)
		c.tally.countDelivered(out.Delivered)
	}
	if c.endRound() && c.mailbox.nextRound.Load() != nil {
		c.mailbox.post(&gen.Broadcast{}) // one more step, for the round that had to wait
	}
	c.completePacks()
	for _, read := range out.Reads {
		c.disk.offerRead(read)
	}
	// Packs stay open while the disk is busy, so a commit takes what came during the last.
	if c.job == nil {
		c.takePacks()
		c.startJob()
	}
	c.report()
}

func (c *core) startJob() {
	if c.trimDue && c.storeErr == nil && c.isScrubDue() {
		c.scrubbedAt, c.job = time.Now(), c.disk.begin(&job{scrub: c.node.Survey()})
		return
	}
	force := c.trimDue && c.disk.history.Trimmable(c.states.restrain(c.node.Extents()))
	c.trimDue = false
	if commit := c.node.NextCommit(force); commit != nil {
		c.states.restrain(commit.Branches)
		c.job = c.disk.begin(&job{commit: commit})
	}
}

func (c *core) isScrubDue() bool {
	since := time.Since(c.scrubbedAt)
	return since >= c.scrubPause || c.node.ScrubDue() && since >= c.scrubPause/5
}

func (c *core) sendPackets() {
	encoded := map[*gen.Frame]*transport.Frame{}
	for _, packet := range c.node.Packets() {
		if encoded[packet.Frame] == nil {
			encoded[packet.Frame] = transport.NewFrame(encode(packet.Frame)...)
		}
		c.sender.send(packet.To, packet.Frame, encoded[packet.Frame])
	}
}

func (c *core) scramble(seed uint64) {
	if c.node != nil {
		c.log.Warn("scrambling the protocol's state, as asked", "seed", seed)
		c.node.Scramble(protocol.NewChaos(seed, c.settings, time.Now()))
	}
}

// report tells the outbox, the subscribers and health how the member is.
func (c *core) report() {
	room, obstacle := c.room()
	c.outbox.setRoom(room, obstacle)
	if now := (Condition{Obstacle: obstacle, Behind: c.behind()}); now != c.reported {
		c.reported = now
		c.health.report(now.Obstacle, now.Behind)
	}
	if c.reported.Behind == nil {
		c.feed.reachMilestone()
	}
}

// behind returns why the member is not up to date, or nil.
func (c *core) behind() error {
	if c.node == nil {
		return errLoading
	}
	if err := c.node.Behind(); err != nil {
		return catchingUp{err}
	}
	if c.awake != nil && !isClosed(c.awake.done) {
		return catchingUp{errPaused}
	}
	return nil
}

// room returns what the outbox may hold, or why it may hold nothing.
func (c *core) room() (protocol.Load, error) {
	if c.node == nil && c.storeErr == nil {
		return protocol.Load{}, errLoading
	}
	if c.node == nil {
		return protocol.Load{}, storeFailure{"read", c.storeErr.Error()}
	}
	switch c.node.Obstacle() {
	case protocol.NoObstacle:
		if c.states.pressed {
			return protocol.Load{}, nil
		}
		// What is in flight cannot be trimmed, so all origins together may have half the history in flight.
		room, share := c.node.Room(), uint64(max(c.cfg.Retain/int64(2*max(len(c.node.Members()), 2)), minShare))
		room.Bytes -= min(room.Bytes, c.settings.WindowBytes-min(c.settings.WindowBytes, share))
		return room, nil
	case protocol.Removed:
		return protocol.Load{}, errRemoved
	case protocol.Degraded:
		return protocol.Load{}, storeFailure{"write to", errorText(c.storeErr)}
	case protocol.NoQuorum:
		return protocol.Load{}, noQuorum{c.node.Writers(), len(c.node.Members())}
	case protocol.Astray:
		return protocol.Load{}, errAstray
	case protocol.Branched:
		return protocol.Load{}, errBranched
	default:
		return protocol.Load{}, errLearning
	}
}
