package sim

import (
	"fmt"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"time"

	"github.com/urbcast/urbcast/internal/dedupe"
	"github.com/urbcast/urbcast/internal/protocol"
)

// KeysResult is what a run of keyed retries has shown.
type KeysResult struct {
	// Failure is the first check that failed, or nil.
	Failure error
	// Messages counts those that clients sent, and Retried those of which more than one copy was delivered.
	Messages, Retried int
	// Waits counts the times that a subscriber had to wait for its member to sync.
	Waits int
	// Excused counts the events that a stated exception was needed for.
	Excused int
}

// keyed is a world with clients that retry under keys, and subscribers that must
// see each of their messages once.
type keyed struct {
	*world
	result  KeysResult
	clients []*client
	readers []*keyReader
	hosts   []host
	// lossy says that the run wipes and damages disks, and losses counts how often it has.
	lossy  bool
	losses int
	// quiet stops the clients from beginning another batch.
	quiet bool
}

// host is what a member keeps for keys during one start.
type host struct {
	boot  int
	index *dedupe.Index
	// scanned is the view that the index has last been shown.
	scanned *protocol.View
	// inUse says that a keyed message has been broadcast here. Other hosts index only when a subscriber makes them.
	inUse bool
}

// RunKeys plays one seed of keyed retries: load and faults, and then calm.
func RunKeys(seed uint64, trace io.Writer) (res KeysResult) {
	rng := rand.New(rand.NewPCG(seed, 0x4e7))
	plan := basicPlan(seed, pick(rng, 3, 3, 3, 3, 3, 3, 2, 5), 16)
	plan.Trusted = rng.IntN(8) == 0
	w := newWorld(plan, trace)
	k := &keyed{world: w, hosts: make([]host, plan.Members), lossy: !plan.Trusted && rng.IntN(3) == 0}
	defer func() {
		if cause := recover(); cause != nil {
			w.fail("panic: %v\n%s", cause, debug.Stack())
		}
		res, res.Failure = k.result, w.failure
	}()
	w.logf("%+v", plan)
	w.observe = k.stepped
	for _, m := range w.members {
		m.start()
		k.subscribe(m)
	}
	for range 2 {
		k.addClient()
	}
	f := newFaults(w)
	k.storm(f)
	k.quiet = true
	f.heal()
	w.runUntil("progress", settleLimit, k.pending)
	k.replay()
	w.runUntil("progress of a replay", settleLimit, k.pending)
	k.checkComplete()
	return res
}

func (k *keyed) storm(f *faults) {
	f.storms++
	k.net.loss, k.net.maxDelay, k.commitTime = pick(k.rng, 0, 0, 0, 0.1), k.millis(2, 20, 100), k.millis(2, 20, 100)
	kinds := []func(){f.crash, f.crash, f.crashAll, f.pause, f.partition, f.partition, f.cutLink, f.reconnect, f.stepClock, f.fillDisk}
	if !k.plan.Trusted {
		kinds = append(kinds, f.kill)
		// Under trusted, the promise holds for a subscriber that stays on its side of a partition.
		f.repeat(k.millis(100, 400), func() { pick(k.rng, k.readers...).resume(f.anyone()) })
	}
	if k.lossy {
		lose := func() {
			k.losses++
			pick(k.rng, f.wipe, f.wipe, f.damage)()
		}
		kinds = append(kinds, lose, lose, lose)
	}
	k.run(2 * tick)
	f.repeat(k.millis(300, 700), func() { pick(k.rng, kinds...)() })
	f.repeat(time.Second, func() { f.anyone().ask(1) })
	k.run(k.between(time.Second, 2500*time.Millisecond))
	f.storms++
}

// replay adds a subscriber that starts from the beginning, perhaps on a member that has just forgotten its index.
func (k *keyed) replay() {
	if k.failure == nil {
		m := pick(k.rng, k.live()...)
		if k.chance(0.5) {
			k.hosts[m.id] = host{}
		}
		k.subscribe(m).wake()
	}
}

func (k *keyed) hostOf(m *member) *host {
	h := &k.hosts[m.id]
	if h.boot != m.boot {
		*h = host{boot: m.boot, index: dedupe.NewIndex(dedupe.Remembered)}
	}
	return h
}

// stepped does what the peer does after a step of its actor.
func (k *keyed) stepped(m *member) {
	for _, c := range k.clients {
		c.advance(m)
	}
	h := k.hostOf(m)
	if h.scanned == m.view {
		return
	}
	h.scanned = m.view
	for _, r := range k.readers {
		if r.on == m {
			r.wake()
		}
	}
	if h.inUse && k.chance(0.5) {
		if _, err := h.index.Scan(m.view, m); err != nil {
			k.fail("%s cannot index its keys: %v", m.name, err)
		}
	}
}

// pending returns what a healed cluster has yet to finish.
func (k *keyed) pending() error {
	for _, c := range k.clients {
		if c.batch != nil {
			return fmt.Errorf("client %d waits", c.id)
		}
	}
	if err := k.unsettled(); err != nil {
		return err
	}
	for _, r := range k.readers {
		if live := k.live(); !slices.Contains(live, r.on) {
			r.resume(pick(k.rng, live...))
		}
		if err := r.behind(); err != nil {
			return err
		}
	}
	return nil
}

// checkComplete demands every message of every subscriber.
func (k *keyed) checkComplete() {
	for _, c := range k.clients {
		for _, msg := range c.sent {
			k.result.Messages++
			if m := k.live()[0]; len(slices.DeleteFunc(slices.Clone(msg.copies), func(c replica) bool { return !m.view.Shows(c.at) })) > 1 {
				k.result.Retried++
			}
			for _, r := range k.readers {
				if _, got := r.got[msg]; !got && !r.hadGapFor(msg) {
					k.fail("no loss: subscriber %d never got %v", r.id, msg)
				}
			}
		}
	}
}
