package replica

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/storage"
)

// disk is how the stored snapshot differs from the state.
type disk struct {
	// head is nil if the store has no usable snapshot. odd is the set of chunks that is in use; the other is spare.
	head *gen.Snapshot
	odd  bool

	// Since the last save began: whether the state has changed, how many bytes of
	// history were passed, and for how many ticks there has been something to save.
	changed bool
	passed  uint64
	age     int
	// due says that the stored snapshot and the history do not add up to the state.
	due bool

	// saving is the head that is being written, and savingDue what due was before.
	saving    *gen.Snapshot
	savingDue bool
	// staging says that it is the same snapshot, and only the spare set changes.
	staging bool
	err     error
	retryAt int
	// scrubbed counts the steps of the scrub.
	scrubbed uint32
}

func (d *disk) saved(head *gen.Snapshot) { d.head, d.changed, d.passed, d.age = head, false, 0, 0 }

// isSaveDue makes the bytes saved no more than the bytes read, but for a trickle,
// and a fraction of them where the history has room for that.
func (r *Replica) isSaveDue(closing bool) bool {
	d, pressing := &r.disk, r.disk.passed >= uint64(min(r.cfg.Retain/4, maxUnsaved))
	switch {
	case d.saving != nil || r.reload || r.refusal != nil || r.upgrading || r.now < d.retryAt && !closing:
		return false
	case d.due:
		return true
	case d.passed == 0 && !d.changed:
		return false
	case !d.changed:
		return pressing || d.age >= quiet || closing
	case closing:
		return pressing || r.size <= maxUnsaved/4
	}
	worthIt := max(r.size, min(readPerSaved*r.size, uint64(r.cfg.Retain/2)))
	return pressing && (d.passed >= worthIt || r.isQuiet()) || d.age >= min(quiet+int(r.size/savedPerTick), maxSavePause)
}

// NextSave returns the commits that are due, if any. Only the last commit of a save
// makes it the stored snapshot, so a crash before that leaves the old one whole.
func (r *Replica) NextSave(closing bool) []Batch {
	d := &r.disk
	if !r.isSaveDue(closing) {
		return r.nextStage(closing)
	}
	var (
		batches []Batch
		head    *gen.Snapshot
		err     error
	)
	taken := r.taken
	if r.taken = nil; d.due || d.changed {
		batches, head, err = r.planSave(taken)
	} else {
		head = proto.CloneOf(d.head)
		head.Cursor, head.Hold = r.cursor(), r.hold.cursor
		batches = []Batch{{[]storage.Value{headValue(r.cfg.Service, head)}, footprint(head)}}
	}
	if err != nil {
		if !errors.Is(err, errCorrupted) {
			r.saveFailed(err)
		}
		return nil
	}
	d.saving, d.savingDue, d.due = head, d.due, false
	if taken == nil {
		d.saved(d.head)
	}
	return batches
}

// planSave saves a snapshot that was taken from a peer, or with none the state.
func (r *Replica) planSave(taken *transfer) (batches []Batch, head *gen.Snapshot, err error) {
	d, service := &r.disk, r.cfg.Service
	// A save that failed may have been committed, so only the store knows which set is in use.
	old, err := readHead(r.store, service)
	if err != nil && !errors.Is(err, storage.ErrDamaged) {
		return nil, nil, err
	}
	if old != nil {
		d.odd = old.Odd
	}
	var m *image
	staged, perBatch := 0, r.cfg.ChunksPerBatch
	if taken != nil {
		if m, perBatch = &taken.image, takenFactor*perBatch; old != nil && proto.Equal(old, d.head) {
			staged = taken.staged
		}
	} else if m, err = r.examine(r.cfg.ChunkSize); err != nil {
		return nil, nil, err
	}
	r.unstage()
	head = proto.CloneOf(m.head)
	head.Odd, head.Spare, head.Version, head.Hold = !d.odd, 0, r.cfg.Version, r.hold.cursor
	leftOver, err := countChunks(r.store, service, head.Odd, head.Chunks)
	if err != nil {
		return nil, nil, err
	}
	outdated, err := countChunks(r.store, service, d.odd, min(old.GetChunks(), maxChunks))
	if err != nil {
		return nil, nil, err
	}
	batches, written := r.planSpare(old, m.chunks[:len(m.chunks)-1], staged, perBatch)
	values := appendChunks(nil, service, head.Odd, m.chunks, written)
	values = appendRemovals(appendRemovals(values, service, head.Odd, head.Chunks, leftOver), service, d.odd, 0, outdated)
	return append(batches, Batch{append(values, headValue(service, head)), footprint(head)}), head, nil
}

// Saved reports the outcome of the last NextSave.
func (r *Replica) Saved(err error) {
	d := &r.disk
	if err != nil {
		d.changed, d.due = true, d.due || d.savingDue
		r.unstage()
		r.saveFailed(err)
	} else if d.head, d.odd = d.saving, d.saving.Odd; !d.staging {
		d.err = nil
		r.stats.Saves++
	}
	d.saving, d.savingDue, d.staging = nil, false, false
}

func (r *Replica) saveFailed(err error) {
	if r.disk.err == nil {
		r.cfg.Log.Error("cannot save a snapshot; trying again", "error", err)
	}
	r.disk.err, r.disk.retryAt = fmt.Errorf("cannot save a snapshot: %w", err), r.now+quiet+int(r.size/hashedPerTick)
}

// scrub reads the head and one chunk, so that damage is mended while the state is still in memory.
func (r *Replica) scrub() {
	d := &r.disk
	if d.head == nil || d.saving != nil || d.due || d.err != nil {
		return
	}
	d.scrubbed++
	head, err := readHead(r.store, r.cfg.Service)
	if err == nil && !proto.Equal(head, d.head) {
		err = fmt.Errorf("%w: it is not the one that was saved", storage.ErrDamaged)
	}
	if err == nil {
		var chunk []byte
		if chunk, err = r.store.Get(ChunkName(r.cfg.Service, head.Odd, d.scrubbed%head.Chunks)); err == nil {
			_, err = storage.Unseal(chunk)
		}
	}
	if errors.Is(err, storage.ErrDamaged) {
		d.due = true
		r.stats.Damaged++
		r.cfg.Log.Warn("the stored snapshot is damaged, and is saved again", "error", err)
	}
}
