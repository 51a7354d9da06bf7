package history

import (
	"testing"
	"time"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage/memory"
)

// aging drives a history with an age limit of an hour, as a member's ticks would.
type aging struct {
	*testing.T
	h   *History
	c   protocol.Commit
	now time.Time
}

func newAging(t *testing.T) *aging {
	t.Helper()
	a := &aging{T: t, now: time.Unix(1_800_000_000, 0), h: &History{store: memory.New()}}
	a.c.Branches = []protocol.Extent{{Counters: protocol.Counters{Branch: record.Branch{Stream: streamA}}}}
	a.restart()
	return a
}

func (a *aging) restart() {
	a.h = New(a.h.store, "test", "a", 1<<30)
	a.h.LimitAge(time.Hour, func() time.Time { return a.now })
	_, err := a.h.Load(config)
	check(a.T, err)
}

// add writes a record whose origin's clock says 1970.
func (a *aging) add() {
	e := &a.c.Branches[0]
	e.Head++
	e.Delivered, e.Obsolete, a.c.Appends = e.Head, e.Head, []*record.Record{sealed(streamA, e.Head, 1, 0)}
	check(a.T, a.h.Write(&a.c))
	a.c.Appends = nil
}

// after lets the clock run, and demands the first record that is left then, or 0 for none.
func (a *aging) after(d time.Duration, want uint64) {
	a.Helper()
	for end := a.now.Add(d); !a.now.After(end); a.now = a.now.Add(10 * time.Second) {
		if a.h.Trimmable(a.c.Branches) {
			check(a.T, a.h.Write(&a.c))
		}
	}
	r, err := a.h.Read(streamA, 0)
	if check(a.T, err); r == nil {
		r = &record.Record{}
	}
	if r.First != want || a.h.Trimmable(a.c.Branches) {
		a.Fatalf("the history begins at %d, want %d; more to write: %v", r.First, want, a.h.Trimmable(a.c.Branches))
	}
}

func TestAgeCountsFromArrivalAcrossRestarts(t *testing.T) {
	a := newAging(t)
	a.add()
	a.add()
	a.after(30*time.Minute, 1)
	a.add()
	a.restart()
	a.after(29*time.Minute, 1)
	if !a.h.isSpacious() {
		t.Error("it would not take back history, although none is too old")
	}
	a.after(4*time.Minute, 3)
	if a.restart(); a.h.isSpacious() {
		t.Error("it would take back what is too old")
	}
	a.after(25*time.Minute, 3)
	a.after(4*time.Minute, 0)
}

func TestAgeWaitsForWhatIsNotObsolete(t *testing.T) {
	a := newAging(t)
	a.add()
	a.add()
	a.c.Branches[0].Obsolete = 1
	a.after(2*time.Hour, 2)
	a.c.Branches[0].Obsolete = 2
	a.after(0, 0)
}

func TestClockThatGoesBackKeepsHistoryOneAgeMore(t *testing.T) {
	a := newAging(t)
	a.add()
	a.now = a.now.AddDate(-20, 0, 0)
	a.after(59*time.Minute, 1)
	a.after(2*time.Minute, 0)
}

func TestClockThatJumpsAheadAgesNothing(t *testing.T) {
	a := newAging(t)
	a.add()
	a.after(10*time.Minute, 1)
	a.now = a.now.AddDate(20, 0, 0)
	a.add()
	a.after(10*time.Minute, 1)
	a.restart()
	a.after(38*time.Minute, 1)
	a.after(5*time.Minute, 2)
}

func TestTimeSpentStoppedCounts(t *testing.T) {
	a := newAging(t)
	a.add()
	a.now = a.now.Add(2 * time.Hour)
	a.restart()
	a.after(0, 0)
}

// A machine boots at 1970, and NTP puts its clock right a minute later.
func TestBootAt1970CostsNoHistory(t *testing.T) {
	for _, restart := range []bool{false, true} {
		t.Run("", func(t *testing.T) {
			a := newAging(t)
			a.add()
			a.after(5*time.Minute, 1)
			right := a.now
			a.now = time.Unix(10, 0)
			a.restart()
			a.after(time.Minute, 1)
			a.add()
			if a.now = right.Add(2 * time.Minute); restart {
				a.restart()
			}
			a.after(50*time.Minute, 1)
			a.after(15*time.Minute, 0)
		})
	}
}
