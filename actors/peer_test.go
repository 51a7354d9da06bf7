package actors_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/faultinject"
	"github.com/urbcast/urbcast/storage/memory"
)

func TestEveryMemberDeliversInOrder(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, func(c *actors.Config, _ *faultinject.Hooks) { c.Window = 512 })
	live := r.subscribe(1, actors.SubscribeOptions{})
	ids := r.publish(0, "m", 5000)
	if first, last := ids[0], ids[4999]; first != (actors.ID{Origin: "a", Epoch: last.Epoch, Seq: 1}) || last.Seq != 5000 {
		t.Errorf("identities run from %+v to %+v", first, last)
	}
	r.expect(live, "m", 0, 5000)
	for i := range 3 {
		r.expect(r.replay(i), "m", 0, 5000)
	}
}

func TestCursorResumesOnAnotherMemberAndAfterRestart(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, nil)
	before := r.publish(0, "m", 100)[0]
	sub := r.replay(0)
	r.expect(sub, "m", 0, 37)
	r.expect(r.subscribe(2, actors.SubscribeOptions{From: sub.Cursor()}), "m", 37, 100)
	for i := range 3 {
		r.stop(i)
	}
	for i := range 3 {
		r.start(i)
	}
	r.awaitLinks()
	if id := r.publish(0, "n", 1)[0]; id.Origin != "a" || id.Seq != 101 || id.Epoch <= before.Epoch {
		t.Errorf("after a restart of all, the next identity is %+v", id)
	}
	moved := r.subscribe(1, actors.SubscribeOptions{From: sub.Cursor()})
	r.expect(moved, "m", 37, 100)
	r.expect(moved, "n", 0, 1)
}

func TestCursorOfAnErasedClusterHidesNothing(t *testing.T) {
	t.Parallel()
	old := startRig(t, 1, nil)
	old.publish(0, "old", 10)
	from := old.subscribe(0, actors.SubscribeOptions{}).Cursor()
	r := startRig(t, 1, nil)
	r.publish(0, "new", 20)
	r.expect(r.subscribe(0, actors.SubscribeOptions{From: from}), "new", 0, 20)
}

func TestTopicsAndNoFollow(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, nil)
	big := bytes.Repeat([]byte{0xff}, actors.MaxPayload)
	payloads := [][]byte{nil, big, []byte("x"), []byte("y")}
	for i, topic := range []string{"a", "a/b", "b", "a"} {
		if _, err := r.peers[0].Broadcast(r.ctx, topic, payloads[i]); err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range []struct {
		opts actors.SubscribeOptions
		want string
	}{
		{actors.SubscribeOptions{From: actors.FromStart}, "[1 2 3 4]"},
		{actors.SubscribeOptions{From: actors.FromStart, Topic: "a"}, "[1 4]"},
		{actors.SubscribeOptions{From: actors.FromStart, Topic: "a", Prefix: true}, "[1 2 4]"},
		{actors.SubscribeOptions{}, "[]"},
	} {
		c.opts.NoFollow = true
		var got []uint64
		for sub := r.subscribe(0, c.opts); ; {
			ev, err := sub.Next(r.ctx)
			if errors.Is(err, io.EOF) {
				break
			}
			if err != nil || !bytes.Equal(ev.Payload, payloads[ev.ID.Seq-1]) {
				t.Fatalf("message %d: %d bytes, error %v", ev.ID.Seq, len(ev.Payload), err)
			}
			got = append(got, ev.ID.Seq)
		}
		if fmt.Sprint(got) != c.want {
			t.Errorf("%+v read %v, want %s", c.opts, got, c.want)
		}
	}
}

func TestBadInputIsNotAccepted(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, nil)
	p := r.peers[0]
	for _, topic := range []string{"", "a\nb", "\xff", "\u0085", strings.Repeat("x", 256)} {
		if _, err := p.Broadcast(r.ctx, topic, nil); !errors.Is(err, actors.ErrBadTopic) || !errors.Is(err, actors.ErrNotAccepted) {
			t.Errorf("topic %q: %v", topic, err)
		}
	}
	if _, err := p.Broadcast(r.ctx, "t", make([]byte, actors.MaxPayload+1)); !errors.Is(err, actors.ErrTooLarge) {
		t.Errorf("oversized payload: %v", err)
	}
	r.publish(0, "m", 1)
	good := r.subscribe(0, actors.SubscribeOptions{}).Cursor()
	for _, from := range []actors.Cursor{"tomorrow", good[:len(good)-2], "B" + good[1:]} {
		if _, err := p.Subscribe(actors.SubscribeOptions{From: from}); !errors.Is(err, actors.ErrBadCursor) {
			t.Errorf("cursor %q: %v", from, err)
		}
	}
	if st := p.Status(); st.Seq != 1 {
		t.Errorf("%d messages were broadcast, want the one good one", st.Seq)
	}
}

func TestBadConfigNamesTheCause(t *testing.T) {
	t.Parallel()
	for list, want := range map[string]string{
		"": "empty", "a=h:1,a=h:2": `duplicate member name "a"`, "a=h:1,h:2": "has no name", "=h:1": "has no name",
		"a=h": "host:port", "a=h:99999": "65535", "a b=h:1": "letters", "a=h:1,b=h:1": "same address",
	} {
		if _, err := actors.ParseMembers(list); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("members %q: error %v, want one with %q", list, err, want)
		}
	}
	for want, spoil := range map[string]func(*actors.Config){
		"not among the members": func(c *actors.Config) { c.Name = "z" },
		"window -1":             func(c *actors.Config) { c.Window = -1 },
		"retain":                func(c *actors.Config) { c.Retain = 5 },
		"set Dir or Store":      func(c *actors.Config) { c.Dir = "" },
		"cluster name":          func(c *actors.Config) { c.Cluster = "a/b" },
		"flush interval":        func(c *actors.Config) { c.FlushInterval = time.Hour },
	} {
		cfg := newRig(t, 1, nil).configs[0]
		spoil(&cfg)
		if _, err := actors.Start(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want one with %q", err, want)
		}
	}
}

// keptOpen lets one memory store outlive a peer.
type keptOpen struct{ *memory.Store }

func (keptOpen) Close() error { return nil }

func TestAnotherMembersStoreIsRefused(t *testing.T) {
	t.Parallel()
	store := keptOpen{memory.New()}
	r := newRig(t, 2, func(c *actors.Config, _ *faultinject.Hooks) { c.Store = store })
	r.start(0)
	r.stop(0)
	if _, err := actors.Start(r.ctx, r.configs[1]); err == nil || !strings.Contains(err.Error(), `belongs to member "a"`) {
		t.Errorf("error %v", err)
	}
}

func TestMinorityRefusesAndFullWindowBlocks(t *testing.T) {
	t.Parallel()
	stores := map[string]*faultyStore{}
	r := newRig(t, 3, func(c *actors.Config, _ *faultinject.Hooks) {
		stores[c.Name] = &faultyStore{Store: memory.New()}
		c.Window, c.Store = 4, stores[c.Name]
	})
	r.start(0)
	p := r.peers[0]
	if _, err := p.Broadcast(r.ctx, "t", []byte("refused")); !errors.Is(err, actors.ErrNotAccepted) || !strings.Contains(err.Error(), "1 of 3") {
		t.Fatalf("alone: %v", err)
	}
	r.start(1)
	r.publish(0, "first", 1)
	r.await(0, "an empty window", func(st actors.Status) bool { return st.Window.Messages == 0 })

	stores["b"].stall.Lock()
	var last actors.Receipt
	for k := range 4 {
		var err error
		if last, err = p.BroadcastAsync(r.ctx, "t", fmt.Appendf(nil, "m%d", k)); err != nil {
			t.Fatal(err)
		}
	}
	brief, cancel := context.WithTimeout(r.ctx, 50*time.Millisecond)
	defer cancel()
	if _, err := p.BroadcastAsync(brief, "t", []byte("refused")); !errors.Is(err, actors.ErrNotAccepted) || !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("with a full window: %v", err)
	}
	if _, err := last.Wait(brief); !errors.Is(err, actors.ErrOutcomeUnknown) {
		t.Errorf("with no acknowledgment: %v", err)
	}
	stores["b"].stall.Unlock()
	r.publish(0, "last", 1)
	sub := r.replay(1)
	r.expect(sub, "first", 0, 1)
	r.expect(sub, "m", 0, 4)
	r.expect(sub, "last", 0, 1)
}

func TestCloseLeavesNothingBehind(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	r := startRig(t, 3, nil)
	r.publish(0, "m", 10)
	p, sub := r.peers[0], r.subscribe(0, actors.SubscribeOptions{})
	woken := make(chan error)
	go func() {
		_, err := sub.Next(r.ctx)
		woken <- err
	}()
	for i := range 3 {
		r.stop(i)
	}
	_, refused := p.Broadcast(r.ctx, "t", nil)
	for _, err := range []error{<-woken, refused, p.WaitReady(r.ctx), p.SetMembers(r.ctx, r.configs[0].Members)} {
		if !errors.Is(err, actors.ErrClosed) {
			t.Errorf("after Close: %v", err)
		}
	}
	if err := p.Close(); err != nil || p.Status().Ready {
		t.Errorf("second Close: %v, status %+v", err, p.Status())
	}
}

func TestStatusNamesTheSettingThatDiffers(t *testing.T) {
	t.Parallel()
	r := startRig(t, 2, func(c *actors.Config, _ *faultinject.Hooks) { c.Window = int(c.Name[0]) })
	if got := r.peers[0].Status().Members[1].Problem; got != `window differs: "97" here, "98" there` {
		t.Errorf("problem %q", got)
	}
}
