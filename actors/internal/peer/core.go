package peer

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"runtime/debug"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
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

	settings protocol.Config
	members  []Member

	// node is nil while the store cannot be loaded.
	node     *protocol.Node
	storeErr error
	// inFlight holds the packs that the protocol has taken, in order.
	inFlight []*Pack

	// job is what the disk is doing, if anything.
	job        *job
	trimDue    bool
	scrubbedAt time.Time
	scrubPause time.Duration

	unstepped int
	// crashed is set from a panic until the restart, and loading while the store is loaded.
	crashed, loading bool
	tally            tally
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
		defer close(m.done)
		m.run(c)
	default:
		c.mailbox.waiting.Add(-1)
		if _, tick := m.(*gen.Tick); c.node != nil || tick {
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
	c.node.Missing(protocol.Hole{Stream: record.Stream{Origin: m.Origin, Epoch: m.Epoch}, Range: record.RangeOf(m.Range)})
}

func (c *core) OnTick(*gen.Tick) {
	c.mailbox.ticking.Store(false)
	if c.node == nil {
		if c.reload(); c.node == nil {
			return
		}
	}
	var readings []protocol.Reading
	for _, r := range c.detector.Sample() {
		readings = append(readings, protocol.Reading(r))
	}
	c.node.Tick(readings)
	c.trimDue = c.storeErr == nil
	c.noteChanges()
}

func (c *core) OnFlush(*gen.Flush) {
	c.mailbox.flushing.Store(false)
	c.sendPackets()
}

func (c *core) OnCommitted(*gen.Committed) {
	if c.job == nil || !c.job.ended() {
		return // it is of a job that a restart has already waited for
	}
	j := c.job
	c.job = nil
	switch {
	case errors.Is(j.err, storage.ErrReset):
		c.log.Warn("the store was damaged, and refills from the other members")
		c.reload()
	case j.commit != nil:
		c.node.Committed(j.commit, j.err == nil)
		c.noteCommit(j)
	case j.err != nil:
		c.tally.warnOnce(c.log, "the scrub failed", j.err)
	default:
		c.node.Scrubbed(j.findings)
	}
}

// step acts on all that the protocol has been told.
func (c *core) step() {
	c.unstepped = 0
	out := c.node.Advance()
	if c.cfg.FlushInterval == 0 {
		c.sendPackets()
	}
	if out.Changed {
		c.feed.publish(c.node.View(), out.Delivered)
		c.tally.countDelivered(out.Delivered)
	}
	c.completePacks()
	for _, read := range out.Reads {
		c.disk.offerRead(read)
	}
	// Packs stay open while the disk is busy, so a commit takes all that came during the last.
	if c.job == nil {
		c.outbox.take(c.broadcast)
		c.startJob()
	}
	c.outbox.setRoom(c.room())
}

func (c *core) startJob() {
	if now := time.Now(); now.Sub(c.scrubbedAt) >= c.scrubPause && c.storeErr == nil && c.trimDue {
		c.scrubbedAt, c.job = now, c.disk.begin(&job{scrub: c.node.Extents()})
		return
	}
	force := c.trimDue && c.disk.history.Trimmable(c.node.Extents())
	c.trimDue = false
	if commit := c.node.NextCommit(force); commit != nil {
		c.job = c.disk.begin(&job{commit: commit})
	}
}

func (c *core) sendPackets() {
	encoded := map[*gen.Frame][]byte{}
	for _, packet := range c.node.Packets() {
		if encoded[packet.Frame] == nil {
			encoded[packet.Frame] = encode(packet.Frame)
		}
		c.sender.send(packet.To, packet.Frame, encoded[packet.Frame])
	}
}

// load makes a new node from the store.
func (c *core) load() error {
	c.disk.committing.Lock()
	stored, err := c.disk.history.Load(c.settings)
	c.disk.committing.Unlock()
	if c.node, c.storeErr = nil, err; err != nil {
		return err
	}
	c.node, c.tally.seen = protocol.New(c.settings, stored, rand.Uint64()), protocol.Repairs{}
	c.scrubbedAt = time.Now()
	c.feed.publish(c.node.View(), nil)
	return nil
}

// restart follows a panic.
func (c *core) restart() {
	c.crashed, c.node, c.storeErr = false, nil, errRestarting
	c.tally.restarts++
	c.mailbox.ticking.Store(false)
	// A panic while loading is tried again at the next tick, not in a tight loop.
	if !c.loading {
		c.reload()
	}
}

// reload starts again from the store. It is the one place where the actor waits
// for the disk: a write in flight decides what there is to load.
func (c *core) reload() {
	if c.job != nil {
		<-c.job.done
		c.job = nil
	}
	c.mailbox.flushing.Store(false)
	c.loading = true
	err := c.load()
	c.loading = false
	if err != nil {
		c.tally.warnOnce(c.log, "cannot load the store; trying again", err)
		c.outbox.setRoom(c.room())
		return
	}
	c.requeueUnwritten()
}

// stop writes the counters, so that the next start need not find them out again.
func (c *core) stop() {
	defer c.failPacks(ErrClosed)
	defer close(c.disk.jobs)
	if c.job != nil {
		<-c.job.done
		if c.node != nil && !c.crashed {
			c.OnCommitted(nil)
		}
	}
	if c.node == nil || c.crashed {
		return
	}
	c.node.Advance()
	c.completePacks()
	if c.node.Unsaved() {
		j := c.disk.begin(&job{commit: c.node.NextCommit(true)})
		if <-j.done; j.err != nil {
			c.log.Warn("could not write the counters; the next start will recover them", "error", j.err)
		}
	}
}

func (c *core) scramble(seed uint64) {
	if c.node != nil {
		c.log.Warn("scrambling the protocol's state, as asked", "seed", seed)
		c.node.Scramble(protocol.NewChaos(seed, c.settings, time.Now()))
	}
}

// room returns what the outbox may hold, or why it may hold nothing.
func (c *core) room() (protocol.Load, error) {
	if c.node == nil {
		return protocol.Load{}, fmt.Errorf("the store cannot be read: %w", c.storeErr)
	}
	switch c.node.Obstacle() {
	case protocol.NoObstacle:
		// What is in flight cannot be trimmed, so it must be a small part of the history.
		room, share := c.node.Room(), uint64(max(c.cfg.Retain/4, minShare))
		room.Bytes -= min(room.Bytes, c.settings.WindowBytes-min(c.settings.WindowBytes, share))
		return room, nil
	case protocol.Removed:
		return protocol.Load{}, errRemoved
	case protocol.Degraded:
		return protocol.Load{}, degraded{c.storeErr}
	case protocol.NoQuorum:
		return protocol.Load{}, noQuorum{c.node.Writers(), len(c.members)}
	default:
		return protocol.Load{}, errLearning
	}
}

// Why a member is not ready. The errors are comparable, so that a change shows.
var (
	errStarting   = errors.New("the member is starting")
	errRestarting = errors.New("loading it made the member panic")
	errRemoved    = errors.New("this member has been removed from the member list")
	errLearning   = errors.New("the member is learning from its peers what it broadcast before")
)

type noQuorum struct{ reached, members int }

func (e noQuorum) Error() string {
	return fmt.Sprintf("no quorum: %d of %d members are reachable and able to write, and a majority is %d", e.reached, e.members, e.members/2+1)
}

type degraded struct{ cause error }

func (e degraded) Error() string {
	if e.cause == nil {
		return "the member cannot write to its store"
	}
	return "the member cannot write to its store: " + e.cause.Error()
}
