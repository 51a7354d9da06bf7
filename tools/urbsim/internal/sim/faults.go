package sim

import (
	"slices"
	"time"

	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

// faults is the schedule of all that the promises must survive.
type faults struct {
	w *world
	// victims may lose their disks or die for good. Under the majority rule they
	// are a minority; any member may crash and come back.
	victims []*member
	backups map[*member]*memory.Store
	// storms counts the storms, so that one's events end with it.
	storms int
}

func newFaults(w *world) *faults {
	f := &faults{w: w, backups: map[*member]*memory.Store{}}
	most := (w.plan.Members - 1) / 2
	if w.plan.Trusted && !w.plan.Corrupt {
		most = w.plan.Members - 1
	}
	if !w.plan.Changes {
		for _, i := range w.rng.Perm(w.plan.Members)[:pick(w.rng, 0, most, most, w.rng.IntN(most+1))] {
			f.victims = append(f.victims, w.members[i])
		}
	}
	return f
}

// storm runs load and a random choice of the kinds of fault.
func (f *faults) storm(length time.Duration) {
	w := f.w
	f.storms++
	w.net.loss, w.net.duplication = pick(w.rng, 0, 0, 0.02, 0.3), pick(w.rng, 0, 0, 0.1)
	w.net.minDelay, w.net.maxDelay = time.Millisecond, w.millis(2, 20, 20, 100, 600)
	w.commitTime = w.millis(2, 20, 200)
	kinds := slices.DeleteFunc([]func(){
		f.crash, f.crash, f.crashAll, f.kill, f.pause, f.partition, f.partition, f.cutLink, f.reconnect, f.reconnect,
		f.suspect, f.fillDisk, f.wipe, f.backUp, f.rollBack, f.damage, f.moveSubscriber,
	}, func(func()) bool { return w.chance(0.4) })
	f.repeat(w.millis(30, 100, 100, 300), func() {
		if m := pick(w.rng, w.members...); len(m.waiting) < 4 {
			m.ask(pick(w.rng, 1, 1, 1, 3, 8))
		}
	})
	if len(kinds) > 0 {
		f.repeat(w.millis(200, 500, 1500), func() { pick(w.rng, kinds...)() })
	}
	if w.plan.Changes {
		f.repeat(2*tick, f.changeMembers)
		length *= 2
	}
	w.run(length)
	f.storms++
}

func (f *faults) repeat(mean time.Duration, run func()) {
	storm := f.storms
	f.w.after(f.w.between(0, 2*mean), func() {
		if f.storms == storm {
			run()
			f.repeat(mean, run)
		}
	})
}

// heal ends every fault but death.
func (f *faults) heal() {
	w := f.w
	w.logf("the faults end")
	f.reconnect()
	w.net.loss, w.net.duplication, w.net.maxDelay, w.commitTime = 0, 0, min(w.net.maxDelay, 100*time.Millisecond), 20*time.Millisecond
	for _, m := range w.members {
		if m.full = false; slices.Contains(w.list, m.name) {
			if len(m.list) == 2 && len(w.list) == 1 {
				// Its only peer is about to be stopped, and so cannot vouch for the change.
				m.crash()
				m.list = w.list
			}
			m.start()
		} else {
			m.crash()
			m.gone = true
		}
	}
	w.run(f.longestPause())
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
	f.w.after(f.w.between(time.Millisecond, pick(f.w.rng, 50*time.Millisecond, 3*time.Second)), m.start)
}

func (f *faults) crash() { f.bounce(f.anyone()) }

func (f *faults) crashAll() {
	for _, m := range f.w.members {
		f.bounce(m)
	}
}

func (f *faults) victim(strike func(*member)) {
	if len(f.victims) > 0 {
		strike(pick(f.w.rng, f.victims...))
	}
}

func (f *faults) kill() {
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

func (f *faults) wipe() { f.victim(func(m *member) { f.replaceDisk(m, "wiped", memory.New()) }) }

func (f *faults) backUp() { f.victim(func(m *member) { f.backups[m] = copyStore(m.store) }) }

func (f *faults) rollBack() {
	f.victim(func(m *member) {
		if backup := f.backups[m]; backup != nil {
			f.replaceDisk(m, "rolled back", copyStore(backup))
		}
	})
}

func (f *faults) replaceDisk(m *member, how string, with *memory.Store) {
	f.bounce(m)
	f.w.logf("the disk of %s is %s", m.name, how)
	m.store = with
	f.w.judge.forgets(m)
}

// damage breaks the checksum of one record or of the counters.
func (f *faults) damage() {
	f.victim(func(m *member) {
		var b storage.Batch
		if all := entries(m.store); len(all) > 0 && f.w.chance(0.8) {
			put := pick(f.w.rng, all...)
			put.Value = slices.Clone(put.Value)
			put.Value[f.w.rng.IntN(len(put.Value))]++
			b.Puts = append(b.Puts, put)
			f.w.logf("the record of %v that ends at %d is damaged on %s", put.Log, put.Key, m.name)
			f.w.judge.damaged(m, put.Log, put.Key)
		} else {
			b.Values = append(b.Values, storage.Value{Name: countersName, Data: []byte("damaged")})
			f.w.logf("the counters of %s are damaged", m.name)
		}
		must(m.store.Commit(b))
		f.w.judge.forgets(m)
	})
}

func (f *faults) moveSubscriber() { pick(f.w.rng, f.w.subscribers...).resume(f.anyone()) }

// changeMembers plays an operator, who adds or removes a member once one says
// that it is safe. The others take the new list when they can.
func (f *faults) changeMembers() {
	w := f.w
	via := f.anyone()
	if via.node == nil || !slices.Contains(w.list, via.name) || slices.ContainsFunc(w.live(), func(m *member) bool { return !slices.Equal(m.list, w.list) }) {
		return
	}
	list, grow := slices.Clone(w.list), len(w.list) == 1 || len(w.list) <= w.plan.Members && w.chance(0.6)
	if grow {
		list = append(list, memberName(len(w.members)))
	} else {
		i := w.rng.IntN(len(list))
		list = slices.Delete(list, i, i+1)
	}
	if len(w.members) > 40 || via.node.SetMembers(list) != nil {
		return
	}
	w.logf("%s takes the new list %v", via.name, list)
	w.formerList, w.list, via.list = w.list, list, list
	if grow {
		m := w.addMember()
		w.after(w.between(0, time.Second), m.start)
		w.subscribe(m)
	}
}
