package cursor

import (
	"fmt"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

func TestCursorInLostEpochsRepeatsNoTailThatTurnsUp(t *testing.T) {
	var src shelf
	r := &Reader{}
	drain(t, r, &src, src.logOf(1, 0, 7, 4, 8, 5, 6))
	// The origin has lost all but two messages, and gone on from there.
	kept, fresh := src.logOf(1, 0, 2), following(1, src.logOf(9, 2, 3))
	kept.Linked, fresh.Linked = true, true
	got := drain(t, r, &src, kept, fresh) + drain(t, r, &src, kept, fresh)
	kept.Delivered = 4
	r, _ = Parse(string(r.AppendText(nil)))
	if got += " " + drain(t, r, &src, kept, fresh) + drain(t, r, &src, kept, fresh); strings.Contains(got, " 1.3") || !strings.Contains(got, "gap(1.3-4)") {
		t.Errorf("it gets %s", got)
	}
}

func TestCursorInLostEpochsRepeatsNothingWhenAHolderReturns(t *testing.T) {
	for _, fork := range []bool{false, true} {
		for _, resume := range []bool{false, true} {
			src, r := &shelf{}, &Reader{}
			drain(t, r, src, src.logOf(1, 0, 7, 4, 8, 5, 6))
			view := []protocol.BranchView{src.logOf(1, 0, 2), following(1, src.logOf(9, 2, 3))}
			if view[0].Linked, view[1].Linked = true, true; !fork {
				view = view[:1]
			}
			drain(t, r, src, view...)
			drain(t, r, src, view...)
			if view[0].Delivered = 4; resume {
				r = resumed(t, r)
			}
			if got := drain(t, r, src, view...) + drain(t, r, src, view...); got != "gap(1.3-4)" {
				t.Errorf("fork %v, resumed %v: it gets %s", fork, resume, got)
			}
		}
	}
}

func TestCursorInEpochsThatNoMemberHasHidesNoLaterOne(t *testing.T) {
	src, r := &shelf{}, &Reader{}
	drain(t, r, src, src.logOf(1, 0, 10, 1, 11, 7, 8))
	kept := src.logOf(1, 0, 1)
	kept.Linked, src.whole = true, true
	if got := drain(t, r, src, kept) + drain(t, r, src, kept); got != "gap(1.1-1)" {
		t.Errorf("it gets %s", got)
	}
	if got := drain(t, resumed(t, r), src, src.logOf(1, 0, 8, 1, 3)); got != "8.2 8.3" {
		t.Errorf("once the origin has come and gone, it gets %s", got)
	}
}

// The origin has lost epochs 10 and 11, and the reader has seen it broadcast in 8.
func TestCursorInLostEpochsReadsAllThatFollowsAFreshOne(t *testing.T) {
	src, r := &shelf{}, &Reader{}
	drain(t, r, src, src.logOf(1, 0, 10, 1, 11, 7, 8))
	open := src.logOf(1, 0, 8, 1, 2)
	open.Linked, open.Open = true, true
	drain(t, r, src, open)
	drain(t, r, src, open)
	if got := drain(t, resumed(t, r), src, src.logOf(1, 0, 8, 1, 3), following(8, src.logOf(9, 3, 4))); got != "8.3 9.4" {
		t.Errorf("it gets %s", got)
	}
}

// The origin forgot a tail that the reader has seen, and went on from position 2 in epoch 9.
func TestCursorInAForgottenTail(t *testing.T) {
	for name, test := range map[string]struct {
		tail []uint64
		want string
	}{
		"of the same epoch":  {[]uint64{1, 0, 4}, "9.3 9.4 9.5"},
		"of the next epoch":  {[]uint64{1, 0, 10, 2, 4}, "9.3 9.4 9.5"},
		"of unknown lineage": {[]uint64{1, 0, 10, 2, 11, 3, 4}, "gap(1.1-2) gap(9.3-3) 9.4 9.5"},
	} {
		t.Run(name, func(t *testing.T) {
			src, r := &shelf{}, &Reader{}
			tail := src.logOf(test.tail...)
			drain(t, r, src, tail)
			r = resumed(t, r)
			other := src.logOf(1, 0, 9, 2, 5)
			other.Linked = true
			if got := strings.TrimSpace(drain(t, r, src, other) + " " + drain(t, r, src, other)); got != test.want {
				t.Errorf("on a member without the tail it read %s, want %s", got, test.want)
			}
			if got := drain(t, resumed(t, r), src, tail, following(1, src.logOf(9, 2, 6))); got != "9.6" {
				t.Errorf("once the tail had turned up it read %s", got)
			}
		})
	}
}

// The origin has lost epochs 10 and 11, and gone on in 9, which might have come before them.
func TestUnsureCursorReadsNothingAfterWhatDependsOnIt(t *testing.T) {
	for name, test := range map[string]struct {
		linked bool
		want   string
	}{
		"the origin answers": {true, "gap(1.1-1) 9.2 9.3 20.1"},
		"the origin is away": {false, "20.1 gap(1.1-1) gap(9.2-2) 9.3"},
	} {
		t.Run(name, func(t *testing.T) {
			src, r := &shelf{}, &Reader{}
			drain(t, r, src, src.logOf(1, 0, 10, 1, 11, 3, 4))
			log, dependent := src.logOf(1, 0, 9, 1, 3), protocol.BranchView{}
			dependent.Stream, dependent.Delivered = record.Stream{Origin: "b", Epoch: 20}, 1
			var pack record.Pack
			pack.Add("t", nil)
			src.records = append(src.records, record.New(record.Header{Stream: dependent.Stream, First: 1, After: []record.Position{log.Position(2)}}, &pack))

			log.Linked, log.Open = test.linked, test.linked
			got := drain(t, r, src, log, dependent)
			r, log.Linked, log.Open = resumed(t, r), true, true
			if got = strings.TrimSpace(got + " " + drain(t, r, src, log, dependent) + drain(t, r, src, log, dependent)); got != test.want {
				t.Errorf("it read %s, want %s", got, test.want)
			}
		})
	}
}

// A client polls with bounded reads. The origin has lost 10 and 11, and broadcasts in 8.
func TestPollingReaderSeesAFreshEpoch(t *testing.T) {
	src, r := &shelf{whole: true}, &Reader{}
	drain(t, r, src, src.logOf(1, 0, 10, 1, 11, 50, 51))
	open := src.logOf(1, 0, 8, 1, 3)
	open.Linked, open.Open, open.Horizon = true, true, 3
	var got []string
	beat := uint64(10)
	view := func() *protocol.View {
		beat++
		open.Echo = beat
		return &protocol.View{Branches: []protocol.BranchView{open}, Beat: beat, Informed: true, Whole: true, Current: true}
	}
	for range 20 {
		r = resumed(t, r)
		v := view()
		r.Bound(v)
		for step, n := Wait, 0; step != End; n++ {
			switch step, _ = r.Next(v, src); {
			case n > 50:
				t.Fatal("hangs")
			case step == Message:
				got = append(got, fmt.Sprint(r.Record.Stream.Epoch, ".", r.Message.Seq))
			case step == Wait:
				v = view()
			}
		}
	}
	if strings.Join(got, " ") != "8.2 8.3" {
		t.Errorf("20 polls read %v", got)
	}
}

// The origin lost 10 and 11, wrote 8.2-4, lost 8.4, went on in 12, and is away.
func TestEnteringABranchSkipsNothingInSilence(t *testing.T) {
	src, r := &shelf{}, &Reader{}
	drain(t, r, src, src.logOf(1, 0, 10, 1, 11, 7, 8))
	parent, child := src.logOf(1, 0, 8, 1, 4), following(8, src.logOf(12, 3, 4))
	got := drain(t, r, src, parent, child) + "|" + drain(t, r, src, parent, child)
	r, parent.Linked, child.Linked = resumed(t, r), true, true
	for range 4 {
		got += "|" + drain(t, r, src, parent, child)
	}
	if !strings.Contains(got, "8.2") {
		t.Errorf("neither 8.2 nor a gap for it: %s", got)
	}
}

func TestCursorRepeatsNothingWhileTheTagsOfALogDiffer(t *testing.T) {
	const e = record.MinEpoch
	src, r := &shelf{}, &Reader{}
	drain(t, r, src, src.logOf(e, 0, e+1, 2, e+2, 3, e+3, 4, 5))
	repaired := following(e, src.logOf(e+1, 2, 3))
	repaired.Lineage.Tag++
	if got := drain(t, r, src, src.logOf(e, 0, 2), repaired); got != "" {
		t.Errorf("it gets %s", got)
	}
}
