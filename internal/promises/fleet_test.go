package promises

import (
	"slices"
	"testing"
)

func TestCheckFleet(t *testing.T) {
	at := func(origin string, seq uint64, data string) Event {
		return Event{Type: Message, ID: ID{Stream{Origin: origin}, seq}, Topic: "t", Data: data}
	}
	one, two, three := at("a", 1, "1"), at("a", 2, "2"), at("a", 3, "3")
	for want, events := range map[Promise][]Event{
		"":         {at("b", 7, "1"), two, three},
		Integrity:  {one, two, at("b", 7, "1"), three},
		Order:      {two, one, three},
		Durability: {one},
		Uniformity: {one, two},
		Validity:   {one, two, three, at("a", 4, "4")},
		Identity:   {one, at("a", 1, "2"), three},
		Gaps:       {one, two, three, {Type: Gap, From: 9, To: 9}},
	} {
		got := CheckFleet(Fleet{
			Publications: []Publication{{Topic: "t", Payloads: []string{"1", "2", "3", "4"}, Acknowledged: 2, Unknown: 1}},
			Readings:     []Reading{{Name: "sound", Events: []Event{one, two, three}}, {Name: "judged", Events: events, Complete: true}},
		})
		if want == "" && got != nil || want != "" && !slices.ContainsFunc(got, func(v Violation) bool { return v.Promise == want }) {
			t.Errorf("want %q broken, got %v", want, got)
		}
	}
}
