package withremote

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/chatpb"
	"github.com/urbcast/urbcast/actors/remote"
)

// transcript may be read after CatchUp.
type transcript struct {
	lines  []string
	cursor actors.Cursor
	skips  []error
}

func (h *transcript) Say(d *actors.Delivery, line *chatpb.Line) {
	h.lines, h.cursor = append(h.lines, line.Text), d.Cursor
}

func (h *transcript) OnGap(*actors.Delivery, actors.Gap) { h.lines = append(h.lines, "(gap)") }

type replicated struct {
	actors.Replicated[*chatpb.Line]
}

func (*replicated) Say(*actors.Delivery, *chatpb.Line) {}

// spawn returns a function that demands all that the handler has had.
func (h *transcript) spawn(t *testing.T, host actors.Host, from actors.Cursor) (*actors.Consumer, func(...string)) {
	consumer, err := chatpb.SpawnChatOn(host, h, actors.ConsumerOptions{From: from, OnSkip: func(s actors.Skip) { h.skips = append(h.skips, s.Err) }})
	must(t, err)
	return consumer, func(want ...string) {
		t.Helper()
		if must(t, consumer.CatchUp(patient(t))); !slices.Equal(h.lines, want) {
			t.Fatalf("got %q, want %q", h.lines, want)
		}
	}
}

func TestGeneratedCodeRunsOnAPeerOrAClient(t *testing.T) {
	members := cluster(t, 3, actors.Config{Order: actors.Causal})
	a, b := members[0], members[1]
	client := connect(t, remote.Config{Retry: patience}, a.url, b.url)
	var near, far, resumed transcript
	_, wantNear := near.spawn(t, b.Peer, "")
	consumer, wantFar := far.spawn(t, client, "")
	say := func(via actors.Sender, text string) {
		_, err := chatpb.NewChatBroadcasterOn(via).Say(patient(t), &chatpb.Line{Text: text})
		must(t, err)
	}
	say(a, "one")
	say(client, "two")
	say(client.WithKey("k"), "three")
	wantFar("one", "two", "three")
	between := far.cursor

	a.crash()
	must(t, b.Sync(patient(t)))
	say(b.WithKey("k"), "three")
	say(client, "four")
	wantFar("one", "two", "three", "four")
	wantNear("one", "two", "three", "four")
	_, wantResumed := resumed.spawn(t, client, between)
	wantResumed("four")

	if _, err := chatpb.SpawnChatOn(client, &far, actors.ConsumerOptions{Name: "n"}); err == nil || !strings.Contains(err.Error(), "only a member") {
		t.Errorf("a named consumer: %v", err)
	}
	if _, err := chatpb.SpawnChatOn(client, new(replicated), actors.ConsumerOptions{}); err == nil || !strings.Contains(err.Error(), "snapshots") {
		t.Errorf("a handler with snapshots: %v", err)
	}
	must(t, client.Close())
	<-consumer.Done()
	must(t, consumer.Close())
	if _, err := chatpb.SpawnChatOn(client, &far, actors.ConsumerOptions{}); !errors.Is(err, actors.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestRPCIsCalledWithJSON(t *testing.T) {
	m := single(t)
	var h transcript
	_, want := h.spawn(t, m, "")
	// In the binary form, this is a line break and then JSON.
	lookalike := `"text":"` + strings.Repeat("x", '{'-10) + `"}`
	for _, body := range []string{`{"text":"plain"}`, "\ufeff \r\n{\"text\": \"saved\"}\r\n", `{"txet":"misspelt"}`, `{"text":`, `{}`, "\n{" + lookalike} {
		if status, reply := post(t, m.url+"/v1/topics/urbcast.example.Chat/Say", body); status != http.StatusOK {
			t.Fatal(status, reply)
		}
	}
	want("plain", "saved", "", lookalike)
	if len(h.skips) != 2 || !errors.Is(h.skips[0], actors.ErrUndecodable) || !strings.Contains(h.skips[0].Error(), "txet") {
		t.Errorf("skips: %v", h.skips)
	}
}
