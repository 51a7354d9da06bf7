package kv_test

import (
	"bytes"
	"iter"
	"maps"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/kv"
)

func TestMapOutlivesHistoryAbsenceAndEveryDisk(t *testing.T) {
	r, want := newRig(t, 3, kv.Options{}), map[string]string{}
	r.fill(0, 9000, want) // several chunks
	r.Stop(2)
	r.fill(1, 100, want)
	check(t, r.maps[1].Delete(r.ctx, "0/0"))
	delete(want, "0/0")
	r.noise(0)
	r.start(2)
	r.expect(2, want)
	for i := range 3 {
		r.wipe(i)
		if s := r.state(i); s.Transfers == 0 || s.Gaps > 0 || s.Saves == 0 {
			t.Errorf("a wiped member is ready with %+v", s)
		}
		r.expect(i, want)
		r.fill(i, 10, want)
	}
	for i := range 3 {
		r.Stop(i)
	}
	for i := range 3 {
		r.start(i)
	}
	for i := range 3 {
		r.expect(i, want)
	}
}

func TestMemberWaitsForTheOnlyOneWithTheState(t *testing.T) {
	r, want := newRig(t, 3, kv.Options{}), map[string]string{}
	r.Stop(2)
	r.fill(0, 10, want)
	r.noise(0)
	check(t, r.maps[1].Close())
	check(t, r.Peer(1).DeleteState(kv.Service))
	r.Stop(0)
	r.start(2)
	r.eventually("c names a", func() bool { return strings.Contains(r.Peer(2).Status().Reason, "which a may have") })
	r.start(0)
	r.expect(2, want)
}

func TestScrambledReplicaIsRepaired(t *testing.T) {
	r, want := newRig(t, 3, kv.Options{}), map[string]string{}
	r.fill(1, 50, want)
	r.expect(0, want)
	r.hooks[0].ScrambleMap(1) // the first by name, so a tie would go its way
	r.fill(1, 1, want)
	r.eventually("a is repaired", func() bool { s := r.state(0); return s.Repairs > 0 && len(s.Agree) == 2 })
	for i := range 3 {
		r.expect(i, want)
	}
	if b, c := r.state(1), r.state(2); b.Repairs+c.Repairs > 0 {
		t.Errorf("a sound replica was replaced: %+v, %+v", b, c)
	}
}

func TestDeletedKeysTakeNoRoomAndThenNothingIsWritten(t *testing.T) {
	r := newRig(t, 3, kv.Options{})
	check(t, r.maps[0].Put(r.ctx, "k", []byte("v")))
	check(t, r.maps[1].Delete(r.ctx, "k"))
	for i := range 3 {
		_, err := r.maps[i].Get(r.ctx, "k")
		r.refused(err, kv.ErrNotFound)
		r.eventually("the key is swept", func() bool { return r.maps[i].Usage() == kv.Usage{} })
	}
	// Each digest takes a second of quiet, which is also when a small state is saved.
	r.eventually("all agree", func() bool { return len(r.state(0).Agree) == 2 })
	before := r.Peer(0).Status()
	r.eventually("some ticks pass", func() bool { return r.Peer(0).Status().Counters.GossipSent > before.Counters.GossipSent+8 })
	before = r.Peer(0).Status()
	r.eventually("more ticks pass", func() bool { return r.Peer(0).Status().Counters.GossipSent > before.Counters.GossipSent+16 })
	if after := r.Peer(0).Status(); after.Counters.Commits != before.Counters.Commits || after.States[0].Saves != before.States[0].Saves {
		t.Errorf("an idle member wrote: %+v, then %+v", before, after)
	}
}

func TestLimitsRefusePutsAndNotDeletes(t *testing.T) {
	r := newRig(t, 2, kv.Options{MaxKeys: 2, MaxBytes: kv.MaxValue + 1000})
	m, key := r.maps[0], strings.Repeat("k", 255)
	largest := bytes.Repeat([]byte{0xff}, kv.MaxValue)
	check(t, m.Put(r.ctx, key, largest))
	if got, err := r.maps[1].Get(r.ctx, key); err != nil || !bytes.Equal(got, largest) {
		t.Fatalf("the largest value came back as %d bytes, %v", len(got), err)
	}
	r.refused(m.Put(r.ctx, "a", append(largest, 0)), actors.ErrNotAccepted, actors.ErrTooLarge)
	r.refused(m.Put(r.ctx, "a", make([]byte, 1000)), actors.ErrNotAccepted, kv.ErrFull)
	check(t, m.Put(r.ctx, "a", nil))
	r.refused(m.Put(r.ctx, "b", nil), actors.ErrNotAccepted, kv.ErrFull)
	for _, bad := range []string{"", key + "k", "a\n", "\xff"} {
		r.refused(m.Put(r.ctx, bad, nil), actors.ErrNotAccepted, kv.ErrBadKey)
	}
	check(t, m.Delete(r.ctx, key))
	check(t, m.Put(r.ctx, "b", []byte("b")))
	r.expect(1, map[string]string{"a": "", "b": "b"})
}

func TestWithoutAQuorumOnlyStaleReadsWork(t *testing.T) {
	r := newRig(t, 2, kv.Options{})
	check(t, r.maps[0].Put(r.ctx, "k", []byte("v")))
	r.expect(0, map[string]string{"k": "v"})
	r.Stop(1)
	r.refused(r.maps[0].Put(r.ctx, "k", nil), actors.ErrNotAccepted, actors.ErrNoQuorum)
	_, err := r.maps[0].Get(r.ctx, "k")
	r.refused(err, actors.ErrNoQuorum)
	if got, err := r.maps[0].GetStale("k"); err != nil || string(got) != "v" {
		t.Errorf("a stale read gave %q, %v", got, err)
	}
	r.Stop(0)
	r.refused(r.maps[0].Put(r.ctx, "k", nil), actors.ErrNotAccepted, actors.ErrClosed)
}

func TestWatcherThatFallsBehindIsGivenTheDifference(t *testing.T) {
	r := newRig(t, 1, kv.Options{})
	m, copied := r.maps[0], map[string]int{}
	next, stop := iter.Pull2(m.Watch(r.ctx, "w/"))
	defer stop()
	expect := func(want string) {
		t.Helper()
		var got []string
		for len(got) < len(strings.Fields(want)) {
			c, err, _ := next()
			switch check(t, err); {
			case c.Synced:
				got = append(got, "synced")
			case c.Deleted:
				got = append(got, "-"+c.Key)
				delete(copied, c.Key)
			default:
				got, copied[c.Key] = append(got, c.Key), len(c.Value)
			}
		}
		if strings.Join(got, " ") != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
	for _, key := range []string{"w/b", "w/a", "other", "w/same"} {
		check(t, m.Put(r.ctx, key, nil))
	}
	expect("w/a w/b w/same synced")
	check(t, m.Delete(r.ctx, "w/a"))
	check(t, m.Put(r.ctx, "w/c", nil))
	expect("-w/a w/c")
	check(t, m.Delete(r.ctx, "w/b"))
	for n := range 6 {
		check(t, m.Put(r.ctx, "w/c", make([]byte, kv.MaxValue-n)))
	}
	_, err := m.List(r.ctx, "")
	check(t, err)
	expect("w/c -w/b synced")
	if want := map[string]int{"w/c": kv.MaxValue - 5, "w/same": 0}; !maps.Equal(copied, want) {
		t.Errorf("the copy is %v, want %v", copied, want)
	}
}
