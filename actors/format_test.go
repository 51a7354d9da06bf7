package actors_test

import (
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
)

// testdata/format1 was written by the first release, and every later one must
// read it. Never regenerate it: a new format gets a directory of its own.
//
//   - data is the directory of member a of {a, b}, as after a crash: the last
//     message is in the journal only. The consumer "audit" has had two messages.
//   - cursor is the place after those two.
//   - frames is what b sent to a in another cluster, in hex, one frame a line.

func fixture(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile("testdata/format1/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(string(text))
}

func describeEvent(ev actors.Event) string {
	return fmt.Sprintf("%s/%d/%d %s %.14s (%d)", ev.ID.Origin, ev.ID.Epoch, ev.ID.Seq, ev.Topic, ev.Payload, len(ev.Payload))
}

func TestFormat1StoreAndCursors(t *testing.T) {
	t.Parallel()
	want := []string{
		"a/0/1 greetings one (3)", "b/0/1 greetings two (3)", "a/0/2 large xxxxxxxxxxxxxx (20000)",
		"a/0/3 é/empty  (0)", "a/1/1 greetings in the journal (14)",
	}
	r := newRig(t, 2, nil)
	if err := os.CopyFS(r.configs[0].Dir, os.DirFS("testdata/format1/data")); err != nil {
		t.Fatal(err)
	}
	r.start(0)
	for from, want := range map[actors.Cursor][]string{actors.FromStart: want, actors.Cursor(fixture(t, "cursor")): want[2:]} {
		var got []string
		sub := r.subscribe(0, actors.SubscribeOptions{From: from, NoFollow: true})
		ev, err := sub.Next(r.ctx)
		for ; err == nil; ev, err = sub.Next(r.ctx) {
			got = append(got, describeEvent(ev))
		}
		if !errors.Is(err, actors.ErrNotCurrent) || !slices.Equal(got, want) {
			t.Errorf("from %s: %q, error %v", from, got, err)
		}
	}

	handled := make(chan string, len(want))
	pid := r.peers[0].System().Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
		if d, ok := ctx.Message().(*actors.Delivery); ok {
			handled <- describeEvent(d.Event)
		}
	}))
	consumer, err := r.peers[0].SubscribePID(pid, actors.SubscribeOptions{}, actors.ConsumerOptions{Name: "audit"})
	if err != nil {
		t.Fatal(err)
	}
	if err := consumer.CatchUp(r.ctx); err != nil || len(handled) != 3 || <-handled != want[2] {
		t.Errorf("the named consumer did not resume at its cursor: %v", err)
	}
}

// The frames' wire version is refused, but the records in them are those that are stored.
func TestFormat1Records(t *testing.T) {
	var got []string
	for line := range strings.Lines(fixture(t, "frames")) {
		data, err := hex.DecodeString(strings.TrimSpace(line))
		var frame gen.Frame
		if err = errors.Join(err, proto.Unmarshal(data, &frame)); err != nil {
			t.Fatal(err)
		}
		for _, sealed := range frame.Msg.GetRecords() {
			r, err := record.Parse(sealed)
			if err != nil {
				t.Fatal(err)
			}
			for m := r.Messages(); m.Next(); {
				got = append(got, string(m.Payload))
			}
		}
	}
	if !slices.Equal(got, []string{"w0", "w1", "w2"}) {
		t.Errorf("the records hold %q", got)
	}
}
