package withremote

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/remote"
)

// wantRead demands the same of a peer and a client.
func wantRead(t *testing.T, m *member, opts actors.SubscribeOptions, want ...string) {
	t.Helper()
	opts.NoFollow = true
	near, err := m.Subscribe(opts)
	must(t, err)
	far, err := connect(t, remote.Config{}, m.url).Subscribe(patient(t), opts)
	must(t, err)
	for _, sub := range []actors.Events{near, far} {
		var got []string
		ev, err := sub.Next(patient(t))
		for ; err == nil; ev, err = sub.Next(patient(t)) {
			if ev.Gap != nil {
				ev.Payload = []byte("(gap)")
			}
			got = append(got, string(ev.Payload))
		}
		if must(t, sub.Close()); !errors.Is(err, io.EOF) || !slices.Equal(got, want) {
			t.Fatalf("%T: got %.20q and %v, want %.20q", sub, got, err, want)
		}
	}
}

func TestSeveralTopicsAndPrefixes(t *testing.T) {
	m := single(t)
	for _, topic := range []string{"a", "ab", "b", "c/1", "c", "d&e", "a"} {
		m.say(t, topic, topic)
	}
	choice := &actors.Selection{Topics: []string{"a", "c/1", "a"}, Prefixes: []string{"c/"}}
	wantRead(t, m, actors.SubscribeOptions{From: actors.FromStart, Topic: "d&e", Select: choice}, "a", "c/1", "d&e", "a")
}

func TestSinceStartsAtEachMessage(t *testing.T) {
	members := cluster(t, 3, actors.Config{Order: actors.Causal})
	var sent []string
	for i := range 12 {
		sent = append(sent, fmt.Sprint(i))
		must(t, members[i%2].Sync(patient(t)))
		members[i%2].say(t, "t", sent[i])
	}
	m := members[2]
	must(t, m.Sync(patient(t)))
	events := m.events(t)
	for i, ev := range events {
		wantRead(t, m, actors.SubscribeOptions{Since: ev.Time}, sent[i:]...)
	}
	wantRead(t, m, actors.SubscribeOptions{Since: time.Now().Add(time.Hour)})

	sub, err := m.Subscribe(actors.SubscribeOptions{Since: events[9].Time})
	must(t, err)
	defer sub.Close()
	wantRead(t, m, actors.SubscribeOptions{From: sub.Cursor(), Since: events[2].Time}, sent[9:]...)
}

func TestSinceGivesAGapOnlyIfHistoryIsTooShort(t *testing.T) {
	m := cluster(t, 1, actors.Config{Retain: 1 << 20})[0]
	began := time.Now()
	m.say(t, "old", slices.Repeat([]string{strings.Repeat("x", 100<<10)}, 100)...) // more than a member has in memory
	await(t, "a trim", func() bool { return m.Status().Streams[0].Floor > 0 })
	m.say(t, "old", "small")
	between := time.Now().Add(time.Microsecond)
	await(t, "the clock to move", func() bool { return time.Now().After(between) })
	m.say(t, "t", "new")
	wantRead(t, m, actors.SubscribeOptions{Topic: "t", Since: between}, "new")
	wantRead(t, m, actors.SubscribeOptions{Topic: "t", Since: began}, "(gap)", "new")
}
