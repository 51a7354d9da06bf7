package promises

import "slices"

// Fleet is all that some clients sent and saw, each through any members. Their
// messages are retried under keys, so one may have several identities and origins.
type Fleet struct {
	// Publications need only Topic, Payloads, Acknowledged and Unknown.
	Publications []Publication
	// Readings begin at the start. None may have a gap: the history is retained.
	Readings []Reading
}

// CheckFleet returns the promises that a fleet's history breaks.
func CheckFleet(f Fleet) []Violation {
	j := judge{History: History{Publications: f.Publications}, byContent: map[content]*message{}, byID: map[ID]*message{}}
	if !slices.ContainsFunc(f.Readings, func(r Reading) bool { return r.Complete }) {
		j.broken(WellFormed, "no reading is complete")
	}
	j.listMessages()
	shown := make([][]bool, len(f.Readings))
	for i, r := range f.Readings {
		shown[i] = j.walk(r)
	}
	for i, r := range f.Readings {
		for _, m := range j.messages {
			switch {
			case !r.Complete || shown[i][m.rank]:
			case m.acknowledged:
				j.broken(Durability, "%s lacks %v, which was acknowledged", r.Name, m)
			case m.seenBy != "":
				j.broken(Uniformity, "%s lacks %v, which %s has", r.Name, m, m.seenBy)
			}
		}
	}
	return j.violations
}

// walk checks one reading of a fleet, and returns which messages it has.
func (j *judge) walk(r Reading) []bool {
	shown := make([]bool, len(j.messages))
	for _, e := range r.Events {
		m := j.byContent[content{e.Topic, e.Data}]
		switch other := j.byID[e.ID]; {
		case e.Type == Gap:
			j.broken(Gaps, "%s has a gap from %v to %d", r.Name, ID{e.Stream, e.From}, e.To)
			continue
		case m == nil || m.refused:
			j.broken(Validity, "%s has %v, %.60q on %s, which was never accepted", r.Name, e.ID, e.Data, e.Topic)
			continue
		case shown[m.rank]:
			j.broken(Integrity, "%s has %v twice", r.Name, m)
		case m.previous != nil && !shown[m.previous.rank]:
			j.broken(Order, "%s has %v without the message before it", r.Name, m)
		case other != nil && other != m:
			j.broken(Identity, "%v names %v, but for %s it names %v", e.ID, other, r.Name, m)
		}
		shown[m.rank], m.seenBy, j.byID[e.ID] = true, r.Name, m
	}
	return shown
}
