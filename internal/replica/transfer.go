package replica

import (
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

// offer is a snapshot that is kept for a peer. It is taken from the state and
// not from the store, so a damaged disk cannot spread.
type offer struct {
	id      uint64
	askedAt int
	*image
}

// transfer is a peer's snapshot on its way here.
type transfer struct {
	from string
	id   uint64
	// digest, unless it is 0, is the state that a vote has chosen.
	digest uint64
	// The head is nil until chunk 0 has come.
	image
	// asked counts the chunks asked for, and got those that have come.
	asked, got uint32
	// front counts those that have come with none missing before them, and staged those of them that are in the spare set.
	front, staged int
	// idle counts the ticks since one came.
	idle int
}

func (r *Replica) begin(p *peer, digest uint64) {
	r.cfg.Seed = record.Mix(r.cfg.Seed, uint64(r.now))
	r.transfer = &transfer{from: p.Name, id: r.cfg.Seed, digest: digest, asked: 1, image: image{chunks: make([][]byte, 1)}}
	r.want(0)
}

func (r *Replica) want(chunks ...uint32) {
	r.send(r.transfer.from, &gen.Replica{Want: &gen.SnapshotWant{Id: r.transfer.id, Chunks: chunks}})
}

func (r *Replica) serve(p *peer, want *gen.SnapshotWant) {
	known := p.offer != nil && p.offer.id == want.Id
	if len(want.Chunks) == 0 {
		if known {
			p.offer = nil
		}
		return
	}
	if !known && (want.Chunks[0] != 0 || !r.makeOffer(p, want.Id)) {
		return
	}
	p.offer.askedAt = r.now
	for _, i := range want.Chunks[:min(len(want.Chunks), chunksInFlight)] {
		if i < p.offer.head.Chunks {
			chunk := &gen.SnapshotChunk{Id: want.Id, Index: i, Data: p.offer.chunks[i]}
			if i == 0 {
				chunk.Snapshot = p.offer.head
			}
			r.send(p.Name, &gen.Replica{Chunk: chunk})
		}
	}
}

func (r *Replica) makeOffer(p *peer, id uint64) bool {
	p.offer = nil
	offers := 0
	for _, o := range r.peers {
		if o.offer != nil {
			offers++
		}
	}
	if offers >= maxOffers || r.reload || r.refusal != nil {
		return false
	}
	m, err := r.examine(r.cfg.ChunkSize)
	if err == nil {
		p.offer = &offer{id: id, image: m}
	}
	return err == nil
}

func (r *Replica) take(p *peer, c *gen.SnapshotChunk) {
	t := r.transfer
	if t == nil || t.from != p.Name || t.id != c.Id || c.Index >= t.asked || t.chunks[c.Index] != nil {
		return
	}
	if _, err := storage.Unseal(c.Data); err != nil || len(c.Data) > ChunkSize+storage.ChecksumSize {
		return // it is asked for again
	}
	if c.Index == 0 {
		if err := checkHead(c.Snapshot); err != nil {
			r.abandon(err)
			return
		}
		if !r.wouldDo(cursor.PointOf(c.Snapshot.Cursor)) || t.digest != 0 && t.digest != c.Snapshot.Digest {
			r.end() // it has changed since its report
			p.report = nil
			return
		}
		t.head, t.chunks = c.Snapshot, make([][]byte, c.Snapshot.Chunks)
	}
	t.chunks[c.Index], t.got, t.idle = c.Data, t.got+1, 0
	for t.front < len(t.chunks) && t.chunks[t.front] != nil {
		t.front++
	}
	var more []uint32
	for ; t.asked < t.head.Chunks && t.asked-t.got < chunksInFlight; t.asked++ {
		more = append(more, t.asked)
	}
	if len(more) > 0 {
		r.want(more...)
	}
	if t.got == t.head.Chunks {
		r.adopt(t)
	}
}

func (r *Replica) adopt(t *transfer) {
	if t.digest == 0 && r.gap != nil && !r.reload {
		// What we have passed and the state has not holds no call, and may have been trimmed.
		t.head = proto.CloneOf(t.head)
		t.head.Cursor = cursor.Join(r.view, t.head.Cursor, r.cursor())
	}
	if err := r.restore(&t.image); err != nil {
		r.reload = r.reload || errors.Is(err, errRefused)
		r.stats.Refused++
		r.abandon(err)
		return
	}
	r.end()
	r.disk.saved(r.disk.head) // its save has begun, and later calls are for the next
	r.disk.due, r.disk.retryAt, r.taken = true, 0, t
	r.refusal, r.upgrading, r.reload = nil, false, false
	if t.digest == 0 {
		r.stats.Transfers++
		r.cfg.Log.Info("the state was taken from another member", "from", t.from, "bytes", t.head.Size)
		return
	}
	r.stats.Repairs++
	r.cfg.Log.Warn("the state differed from the other replicas', and was replaced", "from", t.from, "bytes", t.head.Size)
	if _, err := r.examine(0); err == nil && r.digest != t.digest {
		r.unstable = true
		r.cfg.Log.Error("the handler writes other bytes than it restored, so its state cannot be compared")
	}
}

func (r *Replica) end() {
	r.want()
	r.transfer = nil
}

func (r *Replica) abandon(cause error) {
	r.cfg.Log.Warn("a member's snapshot could not be taken", "from", r.transfer.from, "error", cause)
	if p := r.peer(r.transfer.from); p != nil {
		p.shunnedUntil = r.now + stale + int(r.transfer.head.GetSize()/hashedPerTick)
	}
	r.end()
}

func (r *Replica) tickTransfers() {
	for _, p := range r.peers {
		if p.offer != nil && r.now-p.offer.askedAt > patience {
			p.offer = nil
		}
	}
	t := r.transfer
	if t == nil {
		return
	}
	switch t.idle++; {
	case t.idle > patience || t.idle > quiet && !slices.ContainsFunc(r.peers, func(p *peer) bool { return p.Name == t.from && p.Linked }):
		r.abandon(fmt.Errorf("it stopped sending after %d chunks", t.got))
	case t.idle == 2 || t.idle%quiet == 0:
		var missing []uint32
		for i := range t.asked {
			if t.chunks[i] == nil {
				missing = append(missing, i)
			}
		}
		r.want(missing...)
	}
}
