package cursor

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

// shelf is a source with one-message records.
type shelf struct {
	records []*record.Record
	missing []protocol.Hole
	beat    uint64
	whole   bool
}

func (s *shelf) add(stream record.Stream, seq uint64) {
	var pack record.Pack
	pack.Add("t", nil)
	s.records = append(s.records, record.New(record.Header{Stream: stream, First: seq}, &pack))
}

func (s *shelf) Read(stream record.Stream, seq uint64) (*record.Record, error) {
	if i := slices.IndexFunc(s.records, func(r *record.Record) bool { return r.Stream == stream && r.Last >= seq }); i >= 0 {
		return s.records[i], nil
	}
	return nil, nil
}

func (s *shelf) Missing(h protocol.Hole, _ bool) { s.missing = append(s.missing, h) }

func drain(t *testing.T, r *Reader, src *shelf, branches ...protocol.BranchView) string {
	t.Helper()
	var events []string
	src.beat++
	for i := range branches {
		branches[i].Echo, branches[i].Horizon = src.beat, branches[i].Delivered
	}
	for v := (&protocol.View{Branches: slices.Clone(branches), Informed: true, Whole: src.whole, Beat: src.beat}); ; {
		switch step, err := r.Next(v, src); {
		case err != nil:
			t.Fatal(err)
		case step == Message:
			events = append(events, fmt.Sprintf("%d.%d", r.Record.Stream.Epoch, r.Message.Seq))
		case step == Gap:
			events = append(events, fmt.Sprintf("gap(%d.%v)", r.Gap.Stream.Epoch, r.Gap.Range))
		default:
			return strings.Join(events, " ")
		}
	}
}

// logOf returns a branch of origin a, and shelves its messages. The numbers are each
// epoch's number and base, and then where the branch ends.
func (s *shelf) logOf(numbers ...uint64) protocol.BranchView {
	b := record.Branch{Stream: record.Stream{Origin: "a", Epoch: numbers[0]}, Lineage: record.Lineage{Base: numbers[1], Tag: 5}}
	for i := 2; i+2 < len(numbers); i += 2 {
		b.Later = append(b.Later, record.Epoch{Number: numbers[i], Base: numbers[i+1]})
	}
	end := numbers[len(numbers)-1]
	for seq := b.Lineage.Base + 1; seq <= end; seq++ {
		s.add(b.Position(seq).Stream, seq)
	}
	return protocol.BranchView{Counters: protocol.Counters{Branch: b, Floor: b.Lineage.Base, Delivered: end}}
}

func TestBranchWhosePastIsMissingInPartBeginsWithAGap(t *testing.T) {
	var src shelf
	// The third message of the first epoch is gone, and so is all of the second.
	parent, child := src.logOf(1, 0, 2), following(2, src.logOf(3, 4, 5))
	parent.Later = []record.Epoch{{Number: 2, Base: 3}}
	if got, want := drain(t, &Reader{}, &src, parent, child), "1.1 1.2 gap(1.3-3) gap(2.4-4) 3.5"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if step, _ := new(Reader).Next(&protocol.View{Branches: []protocol.BranchView{child}}, &src); step != Wait {
		t.Errorf("step %d before the members have said what they have", step)
	}
}

func TestCursorRepeatsNothingOnAMemberThatLacksAnEpochInTheMiddle(t *testing.T) {
	var src shelf
	r, whole := &Reader{}, src.logOf(1, 0, 2, 2, 3, 3, 4)
	drain(t, r, &src, whole)
	if got := drain(t, r, &src, src.logOf(1, 0, 2), following(2, src.logOf(3, 3, 4))) + drain(t, r, &src, whole); got != "" {
		t.Errorf("it gets %s", got)
	}
}

func TestCursorRepeatsNothingOnAMemberThatHasSplitTheLogElsewhere(t *testing.T) {
	var src shelf
	r := &Reader{}
	drain(t, r, &src, src.logOf(1, 0, 2), following(1, src.logOf(2, 2, 3, 3, 4, 4, 5)))
	if got := drain(t, r, &src, src.logOf(1, 0, 2, 2, 3), following(3, src.logOf(4, 4, 5))); got != "" {
		t.Errorf("it gets %s", got)
	}
}

func TestMarkOfAnotherLogHidesNothing(t *testing.T) {
	var src shelf
	r, invented := &Reader{}, src.logOf(1, 0, 2, 8, 9)
	invented.Lineage.Tag++
	drain(t, r, &src, invented)
	drain(t, r, &src, src.logOf(1, 0, 2))
	if r.HasPassed(record.Position{Stream: invented.Stream, Seq: 3}) {
		t.Error("it claims to have passed a message that it has yet to be given")
	}
}

func TestCursorRepeatsNothingWhenARepairHasChangedATag(t *testing.T) {
	const e = record.MinEpoch
	var src shelf
	r := &Reader{}
	drain(t, r, &src, src.logOf(e, 0, 2), following(e, src.logOf(e+1, 2, e+2, 3, e+3, 4, 5)))
	lagging := src.logOf(e, 0, e+1, 2, 3)
	lagging.Lineage.Tag++
	if got := drain(t, r, &src, lagging); got != "" {
		t.Errorf("on a member that lags, it gets %s", got)
	}
	r = &Reader{}
	drain(t, r, &src, lagging)
	if got := drain(t, r, &src, src.logOf(e, 0, 2), following(e, src.logOf(e+1, 2, 3))); got != "" {
		t.Errorf("on one that has split the log, it gets %s", got)
	}
}

func following(epoch uint64, b protocol.BranchView) protocol.BranchView {
	b.Lineage.PrevEpoch, b.Lineage.PrevSeq = epoch, b.Lineage.Base
	return b
}

func resumed(t *testing.T, r *Reader) *Reader {
	t.Helper()
	r, err := Parse(string(r.AppendText(nil)))
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestCursorOfAnErasedClusterHidesNothingAfterAResume(t *testing.T) {
	const e, old = record.MinEpoch, record.MinEpoch + 1<<43
	for _, linked := range []bool{true, false} {
		var src shelf
		erased := src.logOf(old, 4998, old+1, 4999, old+2, 5000, 5001)
		erased.Lineage.Tag++
		r := &Reader{}
		drain(t, r, &src, erased)
		drain(t, r, &src, src.logOf(e, 0, 1))
		r = resumed(t, r)
		grown := src.logOf(e, 0, 3)
		grown.Linked = linked
		if got, want := drain(t, r, &src, grown)+drain(t, r, &src, grown), fmt.Sprintf("%d.2 %[1]d.3", e); got != want {
			t.Errorf("origin linked %v: got %q, want %q", linked, got, want)
		}
	}
}

func TestHoleIsAwaitedUntilItIsGone(t *testing.T) {
	a, src, r := record.Stream{Origin: "a"}, &shelf{}, &Reader{}
	src.add(a, 3)
	src.add(a, 6)
	v := protocol.BranchView{Counters: protocol.Counters{Branch: record.Branch{Stream: a}, Floor: 2, Delivered: 6}}
	if got := drain(t, r, src, v); got != "" {
		t.Errorf("though a peer has what retention took here, it read %s", got)
	}
	hole := record.Range{First: 4, Last: 5}
	v.Gone, src.missing = record.Ranges{{First: 1, Last: 2}}, nil
	if got := drain(t, r, src, v); got != "gap(0.1-2) 0.3" || !slices.Equal(src.missing, []protocol.Hole{{Stream: a, Range: hole}}) {
		t.Errorf("read %s, and reported %v", got, src.missing)
	}
	v.Gone = v.Gone.With(hole)
	if got := drain(t, r, src, v); got != "gap(0.4-5) 0.6" {
		t.Errorf("read %s", got)
	}
}

func TestCursorStaysSmallAndValidAcrossManyEpochs(t *testing.T) {
	follower, sleeper := &Reader{}, &Reader{}
	var numbers []uint64
	var old, all protocol.BranchView
	var src *shelf
	var calm int
	for epoch := range uint64(300) {
		src, numbers = &shelf{}, append(numbers, epoch, epoch)
		all = src.logOf(append(slices.Clone(numbers), epoch+1)...)
		if got := drain(t, follower, src, all); got != fmt.Sprint(epoch, ".", epoch+1) {
			t.Fatalf("epoch %d: read %s", epoch, got)
		}
		if follower = resumed(t, follower); epoch == 0 {
			calm = len(follower.AppendText(nil))
		}
		if epoch == 10 {
			old = all
			drain(t, sleeper, src, all)
		}
	}
	if size := len(follower.AppendText(nil)); size > 2*calm {
		t.Errorf("the cursor has grown from %d to %d bytes", calm, size)
	}
	for range 3 {
		if got := drain(t, follower, src, old); got != "" {
			t.Errorf("on a member far behind, it read: %s", got)
		}
	}
	if got := drain(t, follower, src, all); got != "" {
		t.Errorf("once that had caught up, it read: %s", got)
	}
	if got := drain(t, resumed(t, sleeper), src, all); !strings.HasPrefix(got, "11.12 12.13") {
		t.Errorf("after a long sleep it read %s", got)
	}
}

// The member has started with a's second message damaged. That of b depends on it, and has the earlier time.
func TestRecordThatLacksPartOfItsPastComesAfterTheRest(t *testing.T) {
	src, r := &shelf{}, &Reader{}
	dependent, log := protocol.BranchView{Horizon: 1}, src.logOf(1, 0, 1)
	dependent.Stream, dependent.Delivered = record.Stream{Origin: "b", Epoch: 20}, 1
	var pack record.Pack
	pack.Add("t", nil)
	src.records = append(src.records, record.New(record.Header{Stream: dependent.Stream, First: 1, Time: -1, After: []record.Position{log.Position(2)}}, &pack))
	if step, _ := new(Reader).Next(&protocol.View{Branches: []protocol.BranchView{dependent}}, src); step != Wait {
		t.Errorf("step %d before the members have said what they have", step)
	}
	if got := drain(t, r, src, log, dependent); got != "1.1 20.1" {
		t.Errorf("it gets %s", got)
	}
}

func TestRecordThatDependsOnAForgottenBranchKeepsItsTurn(t *testing.T) {
	src := &shelf{}
	dependent, log := protocol.BranchView{}, src.logOf(2, 0, 2)
	dependent.Stream, dependent.Delivered = record.Stream{Origin: "b", Epoch: 20}, 1
	var pack record.Pack
	pack.Add("t", nil)
	past := []record.Position{{Stream: record.Stream{Origin: "a", Epoch: 1}, Seq: 5}}
	src.records = append(src.records, record.New(record.Header{Stream: dependent.Stream, First: 1, Time: -1, After: past}, &pack))
	if got := drain(t, &Reader{}, src, log, dependent); got != "20.1 2.1 2.2" {
		t.Errorf("it gets %s", got)
	}
}

func TestTailThatTurnsUpLateIsReadOnce(t *testing.T) {
	src, r := &shelf{}, &Reader{}
	drain(t, r, src, src.logOf(1, 0, 9, 2, 12, 4, 5))
	if got := drain(t, resumed(t, r), src, src.logOf(1, 0, 4), following(1, src.logOf(9, 2, 12, 4, 5))); got != "1.3 1.4" {
		t.Errorf("read %s", got)
	}
}

func TestBoundedReaderDoesNotEndWhileItsMemberRefills(t *testing.T) {
	src, r := &shelf{}, &Reader{}
	full := &protocol.View{Branches: []protocol.BranchView{src.logOf(0, 0, 1)}}
	r.Bound(full)
	for i, v := range []*protocol.View{{}, full, full} {
		if step, err := r.Next(v, src); err != nil || step != []Step{Wait, Message, End}[i] {
			t.Errorf("call %d: step %d, error %v", i, step, err)
		}
	}
}

func TestNewerFormatSaysSo(t *testing.T) {
	if _, err := Parse(base64.RawURLEncoding.EncodeToString(storage.Seal([]byte{format + 1}))); err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("error %v", err)
	}
}

// FuzzParse tries its input as text, and sealed, so that the parser behind the checksum is reached.
func FuzzParse(f *testing.F) {
	f.Add([]byte{format})
	f.Add([]byte{format, hasOrigin | hasPrev, 1, 'a', 9, 7, 1, 2, 3, 4, 2, 3, hasDoubt, 12, 1, 0, 0, 0, 0, 10, 1})
	f.Add([]byte{1, 1, 'a', 2, 0, 7, 1, 2, 3, 4, 9, 0x80, 1, 0, 0, 0, 0, 1, 'b', 1, 0, 0, 0, 0, 0, 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, text := range []string{string(data), base64.RawURLEncoding.EncodeToString(storage.Seal(slices.Clone(data)))} {
			r, err := Parse(text)
			if err != nil {
				continue
			}
			again, err := Parse(string(r.AppendText(nil)))
			if err != nil || !slices.Equal(r.at.loose, again.at.loose) {
				t.Fatalf("%q does not survive being written again: %v", text, err)
			}
		}
	})
}
