package bolt

import (
	"testing"

	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

func TestLongJournalDoesNotTakeTheReserve(t *testing.T) {
	onVolume(t, func(dir string) {
		s, _ := open(t, dir)
		_, _ = s.Fit(1<<30, false)
		next := fillUp(t, s, memory.New())
		must(t, s.Commit(storage.Batch{Deletes: []storage.Delete{{Log: logA, To: 30}}}))
		t.Log("after the trim the reserve has", s.dir.taken(reserveFile))
		for i := range uint64(shortCapacity + 1) {
			must(t, s.Commit(appendBatch(next+i, 1, 100)))
		}
		if s.journal.size == longJournal && s.dir.taken(reserveFile) < reserveSize {
			v, _ := s.dir.volume()
			t.Errorf("the journal was lengthened: the reserve has %d bytes, and %d are free", s.dir.taken(reserveFile), v.free)
		}
	})
}
