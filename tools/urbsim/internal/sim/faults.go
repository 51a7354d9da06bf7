package sim

import (
	"slices"
	"time"

	"github.com/urbcast/urbcast/internal/history"
	"github.com/urbcast/urbcast/storage"
)

// faults is the schedule of all that the promises must survive.
type faults struct {
	w *world
	// victims may lose their disks or die for good. Under the majority rule they
	// are a minority; any member may crash and come back.
	victims []*member
	backups map[*member]*disk
	// storms counts the storms, so that one's events end with it.
	storms int
}

func newFaults(w *world) *faults {
	f := &faults{w: w, backups: map[*member]*disk{}}
	most := (w.plan.Members - 1) / 2
	if w.plan.Trusted && !w.plan.Corrupt {
		most = w.plan.Members - 1
	}
	if w.plan.Changes {
		most = min(most, 1)
	}
	for _, i := range w.rng.Perm(w.plan.Members)[:pick(w.rng, 0, most, most, w.rng.IntN(most+1))] {
		f.victims = append(f.victims, w.members[i])
	}
	return f
}

// storm runs load and a random choice of the kinds of fault.
func (f *faults) storm(length time.Duration) {
	w := f.w
	f.storms++
	// Some storms spare the network, so that the judge has less to excuse.
	if w.chance(0.7) {
		w.net.loss, w.net.duplication = pick(w.rng, 0, 0, 0.02, 0.3), pick(w.rng, 0, 0, 0.1)
		w.net.minDelay, w.net.maxDelay = time.Millisecond, w.millis(2, 20, 20, 100, 600)
		w.commitTime = w.millis(2, 2, 20, 20, 20, 200, 200, 3000)
	} else {
		w.net.minDelay, w.net.maxDelay = time.Millisecond, 20*time.Millisecond
	}
	rarely := pick(w.rng, 0.4, 0.4, 0.7)
	kinds := slices.DeleteFunc([]func(){
		f.crash, f.crash, f.crashAll, f.crashLoop, f.kill, f.pause, f.partition, f.partition, f.cutLink, f.reconnect, f.reconnect,
		f.suspect, f.throttle, f.stepClock, f.fillDisk, f.wipe, f.backUp, f.rollBack, f.damage, f.moveSubscriber, f.moveSubscriber, f.sync,
	}, func(func()) bool { return w.chance(rarely) })
	f.repeat(w.millis(50, 100, 200, 300), func() {
		if m := pick(w.rng, w.members...); len(m.waiting) < 4 {
			m.ask(pick(w.rng, 1, 1, 1, 3, 8))
		}
	})
	if len(kinds) > 0 {
		f.repeat(w.millis(200, 500, 1500), func() {
			w.judge.noteDisturbances()
			pick(w.rng, kinds...)()
		})
	}
	if w.plan.Changes {
		f.repeat(w.millis(300, 1000), f.changeMembers)
		length *= 2
	}
	w.run(length)
	f.storms++
}

func (f *faults) repeat(mean time.Duration, run func()) {
	f.during(f.w.between(0, 2*mean), func() {
		run()
		f.repeat(mean, run)
	})
}

// during runs an event unless the storm has ended by then.
func (f *faults) during(d time.Duration, run func()) {
	storm := f.storms
	f.w.after(d, func() {
		if f.storms == storm {
			run()
		}
	})
}

// heal ends every fault but death.
func (f *faults) heal() {
	w := f.w
	w.logf("the faults end")
	w.judge.noteDisturbances()
	f.reconnect()
	left := w.commitTime
	w.net.loss, w.net.duplication, w.net.maxDelay, w.commitTime = 0, 0, min(w.net.maxDelay, 100*time.Millisecond), 20*time.Millisecond
	for _, m := range w.members {
		m.full = false
		m.start()
	}
	w.run(max(f.longestPause(), left))
	w.judge.noteDisturbances()
}

func (f *faults) longestPause() (left time.Duration) {
	for _, m := range f.w.members {
		left = max(left, m.pausedUntil-f.w.now)
	}
	return left
}

func (f *faults) anyone() *member { return pick(f.w.rng, f.w.members...) }

func (f *faults) bounce(m *member) {
	m.crash()
	f.during(f.w.between(time.Millisecond, pick(f.w.rng, 50*time.Millisecond, 3*time.Second)), m.start)
}

func (f *faults) crash() { f.bounce(f.anyone()) }

func (f *faults) crashAll() {
	for _, m := range f.w.members {
		f.bounce(m)
	}
}

// crashLoop restarts a member again and again, each time soon after it has broadcast.
func (f *faults) crashLoop() {
	m, life := f.anyone(), f.w.millis(100, 400, 1300)
	for i := range 2 + f.w.rng.IntN(8) {
		f.during(time.Duration(i)*life, func() {
			m.crash()
			m.start()
			m.ask(1)
		})
	}
}

func (f *faults) throttle() { f.throttleTo(f.anyone()) }

// throttleTo makes the links to one member slow.
func (f *faults) throttleTo(to *member) {
	rate := (2000 + 4*f.w.plan.Padding) * pick(f.w.rng, 2, 10) * len(f.w.members)
	f.w.logf("the links to %s carry %d bytes a second", to.name, rate)
	for _, from := range f.w.members {
		f.w.net.rate[link{from.id, to.id}] = rate
	}
}

// to1970 sets a clock back to the start of its count.
const to1970 = -1_800_000_000 * time.Second

func (f *faults) stepClock() {
	m := f.anyone()
	m.clockOff = pick(f.w.rng, to1970-f.w.now, 200*365*24*time.Hour, -5*time.Minute, 2*time.Hour, m.clockOff-time.Second)
	f.w.logf("the clock of %s is off by %v", m.name, m.clockOff)
}

// sync has a member sync, and demands that it then shows all that was acknowledged before.
func (f *faults) sync() {
	if m, called := f.anyone(), f.w.now; m.node != nil && f.w.list.Has(m.name) {
		m.sync(func() { f.w.judge.demandShown("sync", m, called) })
	}
}

func (f *faults) victim(strike func(*member)) {
	if len(f.victims) > 0 {
		strike(pick(f.w.rng, f.victims...))
	}
}

func (f *faults) kill() {
	if f.w.plan.Changes {
		return // the operators might leave it no majority
	}
	f.victim(func(m *member) {
		f.w.logf("%s dies for good", m.name)
		m.crash()
		m.gone = true
	})
}

func (f *faults) pause() {
	if m := f.anyone(); m.node != nil && m.pausedUntil <= f.w.now {
		m.pausedUntil = f.w.now + f.w.between(0, 3*time.Second)
		f.w.logf("%s pauses until %v", m.name, m.pausedUntil)
	}
}

// partition splits the members in two, both ways or one way.
func (f *faults) partition() {
	w := f.w
	side, oneWay := w.rng.Uint64(), w.chance(0.3)
	w.logf("partition %b, one way: %v", side&(1<<len(w.members)-1), oneWay)
	for _, a := range w.members {
		for _, b := range w.members {
			w.net.cut[link{a.id, b.id}] = side>>a.id&1 != side>>b.id&1 && (!oneWay || side>>a.id&1 == 0)
		}
	}
}

func (f *faults) cutLink() {
	a, b := f.anyone(), f.anyone()
	f.w.logf("%s and %s are cut apart", a.name, b.name)
	f.w.net.cut[link{a.id, b.id}], f.w.net.cut[link{b.id, a.id}] = true, true
}

func (f *faults) reconnect() {
	f.w.logf("the links and the detectors are sound")
	clear(f.w.net.cut)
	clear(f.w.net.suspected)
	clear(f.w.net.rate)
}

func (f *faults) suspect() {
	a, b := f.anyone(), f.anyone()
	f.w.logf("%s wrongly suspects %s", a.name, b.name)
	f.w.net.suspected[link{a.id, b.id}] = true
}

func (f *faults) fillDisk() {
	m := f.anyone()
	m.full = !m.full
	f.w.logf("the disk of %s is full: %v", m.name, m.full)
}

func (f *faults) wipe() { f.victim(func(m *member) { f.replaceDisk(m, "wiped", newDisk(m)) }) }

func (f *faults) backUp() { f.victim(func(m *member) { f.backups[m] = m.store.backUp() }) }

func (f *faults) rollBack() {
	f.victim(func(m *member) {
		if backup := f.backups[m]; backup != nil {
			f.replaceDisk(m, "rolled back", backup.backUp())
		}
	})
}

func (f *faults) replaceDisk(m *member, how string, with *disk) {
	f.bounce(m)
	f.w.logf("the disk of %s is %s", m.name, how)
	if f.w.plan.Changes {
		m.list = f.w.newestList()
	}
	m.replaceDisk(with)
}

// damage breaks the checksum of one record or named value.
func (f *faults) damage() {
	f.victim(func(m *member) {
		var b storage.Batch
		if all := m.store.entries(); len(all) > 0 && f.w.chance(0.8) {
			put := pick(f.w.rng, all...)
			f.w.judge.damaged(m, put)
			put.Value = slices.Clone(put.Value)
			put.Value[f.w.rng.IntN(len(put.Value))]++
			b.Puts = append(b.Puts, put)
			f.w.logf("the record of %v that ends at %d is damaged on %s", put.Log, put.Key, m.name)
		} else {
			name := pick(f.w.rng, history.ValueNames...)
			if name == rosterName && f.w.plan.Changes {
				return // that is a wipe, as far as the list goes
			}
			b.Values = append(b.Values, storage.Value{Name: name, Data: []byte("damaged")})
			f.w.logf("the value %q of %s is damaged", name, m.name)
		}
		must(m.store.Store.Commit(b))
	})
}

func (f *faults) moveSubscriber() { pick(f.w.rng, f.w.subscribers...).resume(f.anyone()) }
