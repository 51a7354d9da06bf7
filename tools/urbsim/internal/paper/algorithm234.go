package paper

import "math/bits"

// variant tells Algorithms 2, 3 and 4 apart. Each changes a few lines of the
// one before it.
type variant uint8

const (
	// algorithm2 has no MSGack and delivers at a majority. As printed, a node
	// never sends to one that it has heard from, so on links that lose nothing
	// the origin hears from no one: it sends for ever and does not deliver.
	algorithm2 variant = iota
	// algorithm3 acknowledges, and sends to and waits for the trusted nodes.
	algorithm3
	// algorithm4 also sends again only once the receiver's HB has grown.
	algorithm4
)

// diffuser runs one Diffuse task for each message that it has ever seen.
type diffuser struct {
	port
	variant variant
	seq     int64
	tasks   []*record
	byID    map[identity]*record
}

func newDiffuser(p port, v variant) process {
	return &diffuser{port: p, variant: v, byID: map[identity]*record{}}
}

func (d *diffuser) urbBroadcast(m payload) bool {
	d.seq++
	d.send(d.i, packet{kind: kindMSG, msg: m, identity: identity{d.i, d.seq}})
	return true
}

func (d *diffuser) arrive(p packet) {
	task := d.byID[p.identity]
	switch {
	case p.kind == kindMSG:
		if task != nil {
			task.recBy |= setOf(p.from)
		} else {
			d.activate(newRecord(p.msg, p.identity, setOf(d.i, p.from), d.n()))
		}
		if d.variant != algorithm2 {
			d.send(p.from, packet{kind: kindMSGack, identity: p.identity})
		}
	case p.kind == kindMSGack && d.variant != algorithm2 && task != nil:
		task.recBy |= setOf(p.from)
	}
}

func (d *diffuser) activate(task *record) {
	d.tasks = append(d.tasks, task)
	d.byID[task.identity] = task
}

func (d *diffuser) doForever() {
	for _, task := range d.tasks {
		for j := range d.n() {
			if !task.recBy.has(j) && d.sendsTo(j, task) {
				d.send(j, packet{kind: kindMSG, msg: task.msg, identity: task.identity})
			}
		}
		if d.variant == algorithm4 {
			copy(task.prevHB, d.hb())
		}
		if d.deliverable(task) && !task.delivered {
			task.delivered = true
			d.urbDeliver(task.msg)
		}
	}
}

func (d *diffuser) sendsTo(j int, task *record) bool {
	switch d.variant {
	case algorithm2:
		return true
	case algorithm3:
		return d.trusted().has(j)
	default:
		return d.trusted().has(j) && task.prevHB[j] < d.hb()[j]
	}
}

func (d *diffuser) deliverable(task *record) bool {
	if d.variant == algorithm2 {
		t := (d.n() - 1) / 2
		return bits.OnesCount64(uint64(task.recBy)) >= t+1
	}
	return d.trusted().subsetOf(task.recBy)
}

func (d *diffuser) records() int { return len(d.tasks) }

func (d *diffuser) scramble(s *scrambler) {
	s.counter(&d.seq)
	tasks := s.records(d.tasks)
	d.tasks = nil
	clear(d.byID)
	for _, task := range tasks {
		if d.byID[task.identity] == nil { // recBy[m] has one entry for each m
			d.activate(task)
		}
	}
}
