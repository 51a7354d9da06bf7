package promises

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func id(origin string, epoch, seq uint64) ID { return ID{Stream{origin, epoch}, seq} }

func event(id ID, topic, data string) Event {
	return Event{Type: Message, ID: id, Topic: topic, Data: data}
}

func gap(origin string, from, to uint64) Event {
	return Event{Type: Gap, ID: id(origin, 0, 0), From: from, To: to}
}

// sound returns a history that keeps every promise. Origin a crashes with two
// messages in doubt, of which one survives, and goes on in a new epoch.
func sound() History {
	events := []Event{
		event(id("a", 0, 1), "t", "one"),
		event(id("a", 0, 2), "t", "two"),
		event(id("a", 0, 3), "t", "three"),
		event(id("a", 0, 4), "t", "in doubt"),
		event(id("a", 9, 5), "u", "again"),
		event(id("b", 0, 1), "v", "one"),
	}
	return History{
		Publications: []Publication{
			{Origin: "a", Topic: "t", Payloads: []string{"one", "two", "three", "in doubt", "lost", "refused"}, Acknowledged: 3, Unknown: 2},
			{Origin: "b", Topic: "v", Payloads: []string{"one"}, Acknowledged: 1, IDs: []ID{id("b", 0, 1)}},
			{Origin: "a", Topic: "u", Payloads: []string{"again"}, Acknowledged: 1},
		},
		Readings: []Reading{
			{Name: "x", Events: slices.Clone(events), Complete: true},
			{Name: "y", Events: slices.Clone(events), Complete: true},
		},
	}
}

type change func(h *History)

// splice replaces the events i to j of the second reading.
func splice(i, j int, with ...Event) change {
	return func(h *History) { h.Readings[1].Events = slices.Replace(h.Readings[1].Events, i, j, with...) }
}

// everywhere makes the first reading as wrong as the second, so that comparing
// them shows nothing.
func everywhere(h *History) { h.Readings[0].Events = h.Readings[1].Events }
func mayGap(h *History)     { h.Readings[1].MayGap = true }
func died(h *History)       { h.Readings[1].Complete = false }
func destroyed(h *History)  { h.Publications[1].Destroyed = true }
func forgetful(h *History)  { h.Forgetful = []string{"a"} }

func TestCheck(t *testing.T) {
	e := sound().Readings[0].Events
	for _, c := range []struct {
		name    string
		want    []Promise
		changes []change
	}{
		{"a sound history", nil, nil},
		{"origins interleaved another way", nil, []change{splice(5, 6), splice(1, 1, e[5])}},
		{"a dead member has only a prefix", nil, []change{died, splice(2, 6)}},
		{"no one has the message in doubt", nil, []change{splice(3, 4), everywhere}},
		{"an exact gap where one is allowed", nil, []change{mayGap, splice(1, 3, gap("a", 2, 3))}},
		{"a forgetful origin's old epoch comes late", nil, []change{forgetful, splice(3, 5, e[4], e[3])}},
		{"a destroyed message is missing", nil, []change{destroyed, splice(5, 6)}},
		{"a destroyed message is missing everywhere", nil, []change{destroyed, splice(5, 6), everywhere}},

		{"an invented message", []Promise{Validity}, []change{splice(6, 6, event(id("b", 0, 2), "v", "boo"))}},
		{"an altered payload", []Promise{Validity, Uniformity}, []change{splice(5, 6, event(e[5].ID, "v", "onE"))}},
		{"an altered topic", []Promise{Validity, Uniformity}, []change{splice(5, 6, event(e[5].ID, "w", "one"))}},
		{"another origin", []Promise{Validity}, []change{splice(4, 5, event(id("c", 0, 1), "u", "again")), everywhere}},
		{"a refused message", []Promise{Validity}, []change{func(h *History) { h.Publications[0].Unknown = 0 }}},

		{"a repeat", []Promise{Order, Integrity}, []change{splice(2, 2, e[1]), everywhere}},
		{"a repeat under a new identity", []Promise{Identity, Integrity}, []change{splice(6, 6, event(id("b", 0, 2), "v", "one")), everywhere}},

		{"one identity for two payloads", []Promise{Identity}, []change{func(h *History) {
			h.Publications = append(h.Publications, Publication{Origin: "b", Topic: "v", Payloads: []string{"forked"}, Unknown: 1, IDs: []ID{e[5].ID}})
		}}},
		{"a destroyed message's identity is used again", []Promise{Identity}, []change{destroyed, splice(5, 6, event(e[5].ID, "v", "new")), everywhere, func(h *History) {
			h.Publications = append(h.Publications, Publication{Origin: "b", Topic: "v", Payloads: []string{"new"}, Acknowledged: 1})
		}}},
		{"two identities for one payload", []Promise{Identity}, []change{splice(4, 5, event(id("a", 8, 5), "u", "again"))}},
		{"not the identity that was acknowledged", []Promise{Identity}, []change{splice(5, 6, event(id("b", 0, 2), "v", "one")), everywhere}},

		{"a swap", []Promise{Order}, []change{splice(1, 3, e[2], e[1])}},
		{"a swap before numbering", []Promise{Order}, []change{splice(1, 3, event(e[1].ID, "t", "three"), event(e[2].ID, "t", "two")), everywhere}},
		{"a swap within a forgetful origin's epoch", []Promise{Order}, []change{forgetful, splice(1, 3, event(e[1].ID, "t", "three"), event(e[2].ID, "t", "two")), everywhere}},
		{"an old epoch comes late", []Promise{Order}, []change{splice(3, 5, e[4], e[3])}},
		{"epochs go backwards", []Promise{Order}, []change{splice(3, 4, event(id("a", 10, 4), "t", "in doubt")), everywhere}},
		{"a number is skipped", []Promise{Order}, []change{splice(3, 4, event(id("a", 0, 5), "t", "in doubt")), everywhere}},
		{"a message in doubt is overtaken", []Promise{Order}, []change{forgetful, splice(3, 4, event(e[3].ID, "t", "lost")), everywhere}},
		{"a dead member skipped the first", []Promise{Order}, []change{died, splice(0, 1)}},

		{"a survivor lacks the last", []Promise{Uniformity}, []change{splice(5, 6)}},
		{"a survivor lacks one in doubt", []Promise{Uniformity}, []change{splice(3, 4)}},
		{"only a dead member has it", []Promise{Uniformity}, []change{died, splice(4, 4, event(id("a", 0, 5), "t", "lost"))}},
		{"everyone lacks an acknowledged one", []Promise{Durability}, []change{splice(4, 5), everywhere}},

		{"a gap with no reason", []Promise{Gaps}, []change{splice(1, 3, gap("a", 2, 3))}},
		{"a gap that is too wide", []Promise{Order, Gaps}, []change{mayGap, splice(1, 3, gap("a", 2, 4))}},
		{"a gap that is too narrow", []Promise{Order, Uniformity}, []change{mayGap, splice(1, 3, gap("a", 2, 2))}},
		{"a gap past the end", []Promise{Gaps}, []change{mayGap, splice(1, 4, gap("a", 2, math.MaxUint64))}},
		{"a gap of nothing", []Promise{Gaps}, []change{mayGap, splice(1, 1, gap("a", 2, 1))}},
		{"a repeated gap", []Promise{Order, Gaps}, []change{mayGap, splice(1, 3, gap("a", 2, 3), gap("a", 2, 3))}},

		{"nothing read to its end", []Promise{WellFormed}, []change{died, func(h *History) { h.Readings[0].Complete = false }}},
		{"more accepted than sent", []Promise{WellFormed}, []change{func(h *History) { h.Publications[1].Unknown = 1 }}},
		{"messages that cannot be told apart", []Promise{WellFormed}, []change{func(h *History) {
			h.Publications = slices.Insert(h.Publications, 0, Publication{Origin: "b", Topic: "v", Payloads: []string{"one"}})
		}}},
	} {
		t.Run(c.name, func(t *testing.T) {
			h := sound()
			for _, apply := range c.changes {
				apply(&h)
			}
			violations := Check(h)
			var got []Promise
			for _, v := range violations {
				got = append(got, v.Promise)
			}
			if !slices.Equal(got, c.want) {
				t.Errorf("got %v, want %v", violations, c.want)
			}
		})
	}
}

func TestAnyOneEditIsRejected(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		h := sound()
		events := h.Readings[1].Events
		i, k := r.IntN(len(events)), r.IntN(len(events))
		switch r.IntN(5) {
		case 0:
			splice(i, i+1)(&h)
		case 1:
			splice(k, k, events[i])(&h)
		case 2:
			events[i].Seq += 1 + r.Uint64N(3)
		case 3:
			events[i].Epoch++
		case 4:
			i, k = r.IntN(5), 1+r.IntN(4) // two of a's five
			events[i], events[(i+k)%5] = events[(i+k)%5], events[i]
		}
		if Check(h) == nil {
			t.Fatalf("accepted %+v", h.Readings[1].Events)
		}
	}
}

func TestEventReadsWhatSubPrints(t *testing.T) {
	for line, want := range map[string]Event{
		`{"type":"message","topic":"t","origin":"a","epoch":3,"seq":7,"data":"hello","cursor":"x"}`: event(id("a", 3, 7), "t", "hello"),
		`{"type":"gap","origin":"a","epoch":0,"from":1,"to":40,"cursor":"x"}`:                       gap("a", 1, 40),
	} {
		var got Event
		if err := json.Unmarshal([]byte(line), &got); err != nil || got != want {
			t.Errorf("%s: got %#v, %v", line, got, err)
		}
	}
}
