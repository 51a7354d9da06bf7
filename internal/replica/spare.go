package replica

import (
	"cmp"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/storage"
)

// planSpare returns the full batches that put chunks into the spare set, which has the first
// few already, and how many it then has. With each the stored head, if there is one, is
// told what lies beside it, for a start after a crash.
func (r *Replica) planSpare(stored *gen.Snapshot, chunks [][]byte, written, perBatch int) ([]Batch, int) {
	var batches []Batch
	head := cmp.Or(stored, proto.CloneOf(r.disk.head), &gen.Snapshot{})
	for ; written+perBatch <= len(chunks); written += perBatch {
		values := appendChunks(nil, r.cfg.Service, !r.disk.odd, chunks[:written+perBatch], written)
		head.Spare = max(head.Spare, uint64(written+perBatch)*uint64(len(chunks[0])+chunkOverhead))
		if stored != nil && stored.Format <= Format {
			values = append(values, headValue(r.cfg.Service, head))
		}
		batches = append(batches, Batch{values, footprint(head)})
	}
	return batches, written
}

// nextStage returns commits that leave the stored snapshot as it is. They put a transfer's chunks
// into the spare set while the rest are on their way, or empty a set that nothing will complete.
func (r *Replica) nextStage(closing bool) (batches []Batch) {
	d, t, perBatch := &r.disk, r.transfer, takenFactor*r.cfg.ChunksPerBatch
	if d.saving != nil || d.head == nil || r.now < d.retryAt || r.reload || r.taken != nil {
		return nil
	}
	if closing {
		t = nil
	}
	orphaned := d.head.Spare != 0 && (t == nil || t.staged == 0)
	if !orphaned && (d.err != nil || t == nil || t.front < t.staged+perBatch) {
		return nil
	}
	head, err := readHead(r.store, r.cfg.Service)
	if err != nil || !proto.Equal(head, d.head) {
		r.unstage()
		return nil // the store has lost something, which the scrub mends
	}
	if orphaned {
		count, err := countChunks(r.store, r.cfg.Service, !d.odd, 0)
		if err != nil {
			return nil
		}
		r.unstage()
		head.Spare = 0
		values := appendRemovals([]storage.Value{headValue(r.cfg.Service, head)}, r.cfg.Service, !d.odd, 0, count)
		batches = []Batch{{values, footprint(head)}}
	} else {
		batches, t.staged = r.planSpare(head, t.chunks[:t.front], t.staged, perBatch)
	}
	d.saving, d.staging = head, true
	return batches
}

// unstage stops counting on what is in the spare set.
func (r *Replica) unstage() {
	for _, t := range []*transfer{r.transfer, r.taken} {
		if t != nil {
			t.staged = 0
		}
	}
}
