package actors_test

// Ways to lose an acknowledged message, on real peers, loopback and bbolt.

import (
	"context"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/faultinject"
)

func drain(sub *actors.Subscription) (out []string) {
	for {
		ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
		ev, err := sub.Next(ctx)
		if cancel(); err != nil {
			return out
		}
		if ev.Gap != nil {
			out = append(out, fmt.Sprintf("GAP%+v", *ev.Gap))
		} else {
			out = append(out, fmt.Sprintf("%d/%d=%s", ev.ID.Epoch, ev.ID.Seq, ev.Payload))
		}
	}
}

func noErr(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func safe(st actors.Status) bool { return st.ChangeSafe }

// a is restored from its own backup; c, which is down, is removed by a restart with the new list.
func TestFaultRemovalByRestartReusesIdentities(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, nil)
	all := r.configs[0].Members
	r.publish(0, "first", 1)
	r.expect(r.replay(1), "first", 0, 1)
	r.stop(0)
	backup := t.TempDir() + "/a"
	noErr(t, os.CopyFS(backup, os.DirFS(r.configs[0].Dir)))
	r.start(0)
	r.awaitLinks()
	r.stop(1)
	old := r.publish(0, "old", 3)
	onC := r.replay(2)
	t.Log("on c:", drain(onC))
	cursor := onC.Cursor()
	r.stop(2)
	r.stop(0)
	r.configs[0].Dir = backup
	r.configs[0].Members, r.configs[1].Members = all[:2], all[:2]
	r.start(0)
	r.start(1)
	fresh := r.publish(0, "new", 4)
	t.Logf("acknowledged: old0=%+v new0=%+v", old[0], fresh[0])
	t.Log("c's subscriber resumes on b:", drain(r.subscribe(1, actors.SubscribeOptions{From: cursor})))
	for i := range 2 {
		r.await(i, "safe", safe)
		noErr(t, r.peers[i].SetMembers(r.ctx, all))
	}
	r.start(2)
	r.awaitLinks()
	for i := range 3 {
		t.Logf("c is added again; replay on %d: %v", i, drain(r.replay(i)))
	}
	if old[0] == fresh[0] {
		t.Error("one identity, two acknowledged payloads")
	}
}

// The same through SetMembers, each step when ChangeSafe: a is wiped, and b knows nothing of it.
func TestFaultRemovalBySetMembersReusesEpochZero(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, nil)
	all := r.configs[0].Members
	r.stop(1)
	time.Sleep(100 * time.Millisecond)
	r.start(1)
	r.awaitLinks()
	r.hooks[1].Isolate(true)
	old := r.publish(0, "old", 3)
	r.expect(r.replay(2), "old", 0, 3)
	r.stop(2)
	r.stop(0)
	noErr(t, os.RemoveAll(r.configs[0].Dir))
	r.hooks[1].Isolate(false)
	r.start(0)
	r.await(0, "safe", safe)
	for i := range 2 {
		r.await(i, "b", func(st actors.Status) bool { return st.Ready })
		noErr(t, r.peers[i].SetMembers(r.ctx, all[:2]))
	}
	fresh := r.publish(0, "new", 4)
	t.Logf("acknowledged: old0=%+v new0=%+v", old[0], fresh[0])
	for i := range 2 {
		r.await(i, "safe", safe)
	}
	for i := range 2 {
		noErr(t, r.peers[i].SetMembers(r.ctx, all))
	}
	r.start(2)
	r.awaitLinks()
	for i := range 3 {
		t.Logf("c is added again; replay on %d: %v", i, drain(r.replay(i)))
	}
	if old[0] == fresh[0] {
		t.Error("one identity, two acknowledged payloads")
	}
}

func TestFaultGapThoughALinkedMemberHasIt(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, func(c *actors.Config, _ *faultinject.Hooks) {
		if c.Name == "c" {
			c.Retain = 1 << 20
		}
	})
	for range 12 {
		_, err := r.peers[0].Broadcast(r.ctx, "t", make([]byte, 1<<20))
		noErr(t, err)
	}
	time.Sleep(time.Second)
	onB, onC := r.next(r.replay(1)), r.next(r.replay(2))
	if onC.Gap != nil && onB.Gap == nil {
		t.Errorf("c gives the gap %+v; b, which is linked, serves %+v", *onC.Gap, onB.ID)
	}
}

// No lost disk: c is down, and a restarts 32 times.
func TestFaultCrashLoopErasesHistory(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, nil)
	onC := r.replay(2)
	r.publish(0, "seen", 1)
	r.expect(onC, "seen", 0, 1)
	r.stop(2)
	r.publish(0, "kept", 1000)
	began := time.Now()
	for range 32 {
		r.stop(0)
		r.start(0)
		r.publish(0, "x", 1)
	}
	took := time.Since(began)
	r.start(2)
	st := r.peers[1].Status()
	ev := r.next(r.subscribe(2, actors.SubscribeOptions{From: onC.Cursor()}))
	if ev.Gap != nil {
		t.Errorf("after %v, with %d of %d bytes retained: gap %+v; on b, which never stopped: %+v", took, st.StoreBytes, st.RetainBytes, *ev.Gap, r.next(r.replay(1)).Gap)
	}
}

// One lost disk, right clocks: no gap at all.
func TestFaultRetireSilentLoss(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, nil)
	r.publish(0, "first", 1)
	onB := r.replay(1)
	r.expect(onB, "first", 0, 1)
	r.stop(1)
	r.publish(0, "acked", 3)
	r.expect(r.replay(2), "first", 0, 1)
	r.stop(2)
	r.stop(0)
	noErr(t, os.RemoveAll(r.configs[0].Dir))
	r.start(1)
	sub := r.subscribe(1, actors.SubscribeOptions{From: onB.Cursor()})
	for range 32 {
		r.stop(0)
		r.start(0)
		r.publish(0, "x", 1)
		r.expect(sub, "x", 0, 1)
	}
	r.start(2)
	r.awaitLinks()
	if rest := drain(sub); len(rest) == 0 {
		t.Errorf("b's subscriber got neither the 3 acknowledged messages nor a gap; replay on c begins %v", drain(r.replay(2))[:2])
	}
}
