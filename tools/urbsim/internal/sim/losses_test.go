package sim

// Schedules in which a lost disk meets a cursor, a member list or retention, and
// tests that the judge excuses no more for one than the guarantees do.

import (
	"slices"
	"testing"
	"time"

	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/history"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/internal/roster"
	"github.com/urbcast/urbcast/storage"
)

func TestCursorRepeatsNothingWhenItsMemberLaterSplitsABranch(t *testing.T) {
	s := newScene(t)
	s.b.crash()
	s.acked(s.a, 3)    // e1 2-4, on a and c
	s.bounceAndSend(1) // e2 5
	s.run(time.Second)
	text := string(s.subscribers[2].reader.AppendText(nil))
	s.c.crash()
	s.wipe(s.a)
	s.a.start()
	s.b.start()
	s.run(3 * time.Second)
	s.a.clockOff = time.Hour
	s.acked(s.b, 1)
	s.acked(s.a, 1) // e3 2
	r, _ := cursor.Parse(text)
	if _, err := r.Next(s.b.view, s.b); err != nil { // one event, then it saves its cursor
		t.Fatal(err)
	}
	t.Logf("on b: %v %d", r.Record.Stream, r.Message.Seq)
	text = string(r.AppendText(nil))
	s.c.start()
	s.run(5 * time.Second)
	r, _ = cursor.Parse(text)
	for {
		step, _ := r.Next(s.b.view, s.b)
		if step != cursor.Message {
			break
		}
		if i := s.judge.owed(&r.Message).index; i <= 4 {
			t.Errorf("message %d (%v %d) comes a second time", i, r.Record.Stream, r.Message.Seq)
		}
	}
}

func TestRestoredDiskDoesNotReviveAnOldList(t *testing.T) {
	p := basicPlan(1, 3, 8)
	p.Changes = true
	s := sceneOf(t, p)
	s.run(2 * time.Second)
	backup := s.a.store.backUp()
	s.c.crash()
	s.run(3 * time.Second)
	if !s.set(roster.List{"m00", "m01"}, s.a, s.b) {
		t.Fatal("refused")
	}
	s.run(4 * time.Second)
	next := roster.List{"m00", "m01", "m03"}
	d := s.join(next)
	if !s.set(next, s.a, s.b) {
		t.Fatal("refused")
	}
	d.start()
	s.run(4 * time.Second)
	s.a.replaceDisk(backup)
	s.split(s.a, s.c)
	s.a.start()
	s.c.start()
	s.run(3 * time.Second)
	s.acked(s.b, 1)
	s.expectNoAcknowledgment(s.a, s.c)
}

func TestJudgeExcusesNoOrderForAnOldDamage(t *testing.T) {
	s := newScene(t)
	s.judge.damaged(s.c, s.c.store.entries()[0]) // the judge is told of one damaged record
	s.run(time.Minute)
	i := s.acked(s.a, 1)
	if s.subscribers[1].mayBeLate(s.judge.messages[i], false) {
		t.Error("a message sent a minute later, held by all, no one ever away, may come in any order on b")
	}
}

func TestJudgeKnowsALinkedHolderWhileAThirdIsCutOff(t *testing.T) {
	s := newScene(t)
	s.isolate(s.c, true)
	s.run(10 * time.Second)
	if !s.judge.hasSteadyHolder(s.judge.messages[0], s.b, s.now, false) {
		t.Error("a holds it and was never apart from b, yet is no steady holder")
	}
}

func TestJudgeExcusesNoGapOnceAWipedOriginHasRefilled(t *testing.T) {
	p := basicPlan(1, 3, 8)
	p.Retain = 3000
	s := sceneOf(t, p)
	s.wipe(s.a)
	s.a.start()
	s.run(5 * time.Second)
	var i int
	for range 6 {
		i = s.acked(s.a, 20)
	}
	msg := s.judge.messages[i+19]
	s.subscribers[1].gap(protocol.Hole{Stream: msg.at.Stream, Range: record.Range{First: msg.at.Seq, Last: msg.at.Seq}})
	if s.failure == nil {
		t.Errorf("a gap for a message that it has read and all members hold passes; no one was away: %v", s.judge.excused)
	}
}

func TestSlowMemberDoesNotMakeRetentionTakeTheNewest(t *testing.T) {
	p := basicPlan(1, 3, 64)
	p.Retain, p.Padding = 8<<20, 20_000
	s := sceneOf(t, p)
	s.net.rate[link{s.a.id, s.c.id}], s.net.rate[link{s.b.id, s.c.id}] = 1<<20, 1<<20
	for range 60 {
		s.a.ask(8)
		s.b.ask(8)
	}
	s.run(2 * time.Second)
	first := len(s.judge.messages)
	s.c.ask(1)
	s.run(2 * time.Second)
	i := slices.IndexFunc(s.judge.messages[first:], func(msg *message) bool { return msg.origin == s.c })
	if i < 0 || s.judge.messages[first+i].trimmers != 0 || s.failure != nil {
		t.Errorf("the message of c is number %d, and was trimmed before older ones or never sent; judge: %v", i, s.failure)
	}
}

func TestWipedMemberBroadcastsWhileItRefills(t *testing.T) {
	for _, mode := range []string{"other wiped", "origin wiped", "origin wiped, c away", "origin wiped, trusted"} {
		p := basicPlan(1, 3, 65536)
		p.WindowBytes, p.Padding, p.Trusted = 16<<20, 1000, mode == "origin wiped, trusted"
		s := sceneOf(t, p)
		for range 100 {
			s.a.ask(200)
		}
		s.runUntil("load", 4000, s.unsettled)
		s.subscribers = nil
		s.judge.suspend()
		s.net.minDelay, s.net.maxDelay = 100*time.Millisecond, 100*time.Millisecond
		m := s.a
		if mode == "other wiped" {
			m = s.b
		}
		if mode == "origin wiped, c away" {
			s.c.crash()
		}
		for _, o := range s.members {
			s.net.rate[link{o.id, m.id}] = 4 << 20
		}
		s.wipe(m)
		m.start()
		began := s.now
		cycles := s.runUntil("recovery", 4000, m.busy)
		for m.node.Behind() != nil && s.now-began < time.Minute && s.failure == nil {
			s.run(50 * time.Millisecond)
		}
		t.Logf("%s: can broadcast after %d cycles; ready after %v with %d MB at 4 MiB/s; %v", mode, cycles, s.now-began, m.store.Size()>>20, s.failure)
		if cycles > recoveryLimit || m.node.Behind() != nil || s.failure != nil {
			t.Error("over the limit")
		}
	}
}

func TestSubscriberCrossesManyUnlistedHolesAtOnce(t *testing.T) {
	s := newScene(t)
	for range 3000 {
		s.a.ask(1)
	}
	s.runUntil("the history", settleLimit, s.unsettled)
	s.net.minDelay, s.net.maxDelay = 100*time.Millisecond, 110*time.Millisecond
	var cuts storage.Batch
	for i, e := range s.c.store.entries() {
		if i%50 == 25 {
			s.judge.damaged(s.c, e)
			cuts.Deletes = append(cuts.Deletes, storage.Delete{Log: e.Log, From: e.Key, To: e.Key})
		}
	}
	must(s.c.store.Store.Commit(cuts))
	s.runUntil("the replay", 3, s.subscribe(s.c).behind)
	s.expectAll(3000)
}

func TestCursorInLostEpochsRepeatsNothingThatItsMemberRefills(t *testing.T) {
	s := newScene(t)
	s.c.crash()
	s.bounceAndSend(2)
	s.b.crash()
	s.wipe(s.a)
	s.c.start()
	s.run(3 * time.Second)
	s.a.start()
	for len(s.a.view.Branches) == 0 || !s.a.view.Informed {
		s.run(time.Millisecond)
	}
	s.a.full = true // it has heard of the first message, and cannot store it yet
	s.run(2 * time.Second)
	s.a.full = false
	s.run(2 * time.Second)
	s.b.start()
	s.verdict(0)
}

func TestDamagedFirstRecordIsNotTakenForDelivered(t *testing.T) {
	s := sceneOf(t, basicPlan(1, 5, 8))
	for _, m := range s.members[2:] {
		s.isolate(m, true)
	}
	s.b.ask(1)
	s.b.ask(1)
	s.run(tick / 2)
	s.a.crash()
	first := s.a.store.entries()[1]
	s.judge.damaged(s.a, first)
	first.Value = []byte("damaged")
	must(s.a.store.Store.Commit(storage.Batch{Puts: []storage.Put{first}, Values: history.CountersValues(nil)}))
	s.a.start()
	s.run(3 * time.Second)
	for _, m := range s.members[2:] {
		s.isolate(m, false)
	}
	s.verdict(1)
}

func TestSubscriberBorrowsManyEpochsAtOnce(t *testing.T) {
	s := newScene(t)
	s.bounceAndSend(20)
	s.c.crash()
	s.plan.Retain = 500
	s.c.start()
	s.runUntil("the trim", settleLimit, s.unsettled)
	if s.run(time.Second); s.c.view.Branches[0].Floor < 10 {
		t.Fatalf("setup: %+v", s.c.view.Branches)
	}
	s.net.minDelay, s.net.maxDelay = 100*time.Millisecond, 110*time.Millisecond
	late := s.subscribe(s.c)
	if s.runUntil("the replay", 3, late.behind); s.failure != nil || len(late.got) != 21 {
		t.Errorf("it has %d messages: %v", len(late.got), s.failure)
	}
}
