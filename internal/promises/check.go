package promises

import (
	"fmt"
	"slices"
)

// Check returns the promises that the history breaks.
func Check(h History) []Violation {
	j := judge{History: h, byContent: map[content]*message{}, byID: map[ID]*message{}}
	if !slices.ContainsFunc(h.Readings, func(r Reading) bool { return r.Complete }) {
		j.broken(WellFormed, "no reading is complete")
	}
	j.listMessages()
	for _, r := range h.Readings {
		j.identify(r)
	}
	for _, r := range h.Readings {
		j.checkOrder(r)
		j.checkCoverage(r)
	}
	for _, m := range j.messages {
		if m.acknowledged && !m.destroyed && m.seenBy == "" {
			j.broken(Durability, "%v was acknowledged, and no one has it", m)
		}
	}
	return j.violations
}

type content struct{ topic, payload string }

// message is one payload of a publication.
type message struct {
	content
	origin                string
	rank                  int      // its place among all messages
	previous              *message // in its publication
	acknowledged, refused bool
	destroyed             bool
	id                    ID     // zero until known
	seenBy                string // the first reading that has it
}

func (m *message) String() string { return fmt.Sprintf("%.60q on %s", m.payload, m.topic) }

type judge struct {
	History
	messages   []*message
	byContent  map[content]*message
	byID       map[ID]*message
	violations []Violation
}

func (j *judge) broken(p Promise, format string, args ...any) {
	if i := slices.IndexFunc(j.violations, func(v Violation) bool { return v.Promise == p }); i >= 0 {
		j.violations[i].Count++
		return
	}
	j.violations = append(j.violations, Violation{p, fmt.Sprintf(format, args...), 1})
}

func (j *judge) listMessages() {
	for _, p := range j.Publications {
		if max(p.Acknowledged+p.Unknown, len(p.IDs)) > len(p.Payloads) {
			j.broken(WellFormed, "more messages on %s were accepted than were sent", p.Topic)
		}
		var previous *message
		for i, payload := range p.Payloads {
			m := &message{
				content: content{p.Topic, payload}, origin: p.Origin, rank: len(j.messages), previous: previous,
				destroyed: p.Destroyed, acknowledged: i < p.Acknowledged, refused: i >= p.Acknowledged+p.Unknown,
			}
			if j.byContent[m.content] != nil {
				j.broken(WellFormed, "%v was sent twice", m)
			}
			j.messages, j.byContent[m.content], previous = append(j.messages, m), m, m
			if i < len(p.IDs) {
				j.pair(m, p.IDs[i], "its publisher")
			}
		}
	}
}

// identify matches a reading's messages with what was sent.
func (j *judge) identify(r Reading) {
	for _, e := range r.Events {
		if e.Type == Gap {
			continue
		}
		m := j.byContent[content{e.Topic, e.Data}]
		switch {
		case m == nil || e.Type != Message:
			j.broken(Validity, "%s has %v, %.60q on %s, which no one sent", r.Name, e.ID, e.Data, e.Topic)
			continue
		case m.refused:
			j.broken(Validity, "%s has %v, which was not accepted", r.Name, m)
		case m.origin != e.Origin:
			j.broken(Validity, "%s has %v as %v, but %s sent it", r.Name, m, e.ID, m.origin)
		}
		j.pair(m, e.ID, r.Name)
		if m.seenBy == "" {
			m.seenBy = r.Name
		}
	}
}

func (j *judge) pair(m *message, id ID, witness string) {
	if other := j.byID[id]; other != nil && other != m {
		j.broken(Identity, "%v names %v, but for %s it names %v", id, other, witness, m)
	}
	if m.id != (ID{}) && m.id != id {
		j.broken(Identity, "%v is %v, but for %s it is %v", m, m.id, witness, id)
	}
	m.id, j.byID[id] = id, m
}

// checkOrder judges order twice: by the numbers that the cluster gave, and by
// what the publishers did.
func (j *judge) checkOrder(r Reading) {
	position := map[Stream]uint64{}
	epoch := map[string]uint64{}
	latest := map[Stream]*message{}
	for _, e := range r.Events {
		first, last := e.Span()
		if at, ok := position[e.Stream]; ok && first != at+1 {
			j.broken(Order, "%s goes from %v to %d", r.Name, ID{e.Stream, at}, first)
		}
		position[e.Stream] = last

		scope := e.Stream
		if !slices.Contains(j.Forgetful, e.Origin) {
			if e.Epoch < epoch[e.Origin] {
				j.broken(Order, "%s has %v after epoch %d", r.Name, ID{e.Stream, first}, epoch[e.Origin])
			}
			epoch[e.Origin], scope.Epoch = e.Epoch, 0
		}
		m := j.byContent[content{e.Topic, e.Data}]
		if m == nil {
			continue
		}
		if before := latest[scope]; before != nil && before.rank > m.rank {
			j.broken(Order, "%s has %v after %v", r.Name, m, before)
		}
		if m.previous != nil && m.previous.seenBy == "" {
			j.broken(Order, "%s has %v, and no one has the message before it", r.Name, m)
		}
		latest[scope] = m
	}
}

// checkCoverage demands that a reading account for each message at most once,
// by showing it or by a gap, and a complete one exactly once.
func (j *judge) checkCoverage(r Reading) {
	shown, skipped := make([]bool, len(j.messages)), make([]bool, len(j.messages))
	for _, e := range r.Events {
		if e.Type == Gap {
			j.checkGap(r, e, skipped)
		} else if m := j.byContent[content{e.Topic, e.Data}]; m != nil {
			if shown[m.rank] {
				j.broken(Integrity, "%s has %v twice", r.Name, m)
			}
			shown[m.rank] = true
		}
	}
	has := func(m *message) bool { return shown[m.rank] || skipped[m.rank] }
	for _, m := range j.messages {
		switch {
		case shown[m.rank] && skipped[m.rank]:
			j.broken(Gaps, "%s has %v, and also a gap that names it", r.Name, m.id)
		case has(m) && m.previous != nil && !has(m.previous) && !slices.Contains(j.Forgetful, m.origin):
			j.broken(Order, "%s has %v without the message before it", r.Name, m.id)
		case !has(m) && r.Complete && !m.destroyed && m.seenBy != "":
			j.broken(Uniformity, "%s lacks %v, %v, which %s has", r.Name, m.id, m, m.seenBy)
		}
	}
}

func (j *judge) checkGap(r Reading, e Event, skipped []bool) {
	if !r.MayGap || e.From > e.To {
		j.broken(Gaps, "%s has a gap from %v to %d", r.Name, ID{e.Stream, e.From}, e.To)
	}
	for id := (ID{e.Stream, e.From}); id.Seq <= e.To; id.Seq++ {
		m := j.byID[id]
		if m == nil {
			j.broken(Gaps, "%s has a gap that names %v, which no one saw", r.Name, id)
			return
		}
		if skipped[m.rank] {
			j.broken(Gaps, "%s has two gaps that name %v", r.Name, id)
		}
		skipped[m.rank] = true
	}
}
