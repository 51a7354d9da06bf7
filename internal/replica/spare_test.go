package replica

import (
	"errors"
	"io"
	"log/slog"
	"testing"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

// text is a handler whose state is a string.
type text struct {
	stateless
	state   string
	refuses string
}

func (h *text) Save(w io.Writer) error {
	_, err := io.WriteString(w, h.state)
	return err
}

func (h *text) Restore(r io.Reader) error {
	data, err := io.ReadAll(r)
	if h.state = string(data); h.refuses != "" && h.state == h.refuses {
		return errors.New("refused")
	}
	return err
}

const (
	ownState = "0123456789"
	// With chunks of a byte, and one to a batch, a transfer of this is staged four chunks at a time.
	peerState = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
)

// taker is a replica that has saved ownState, and is taking peerState.
type taker struct {
	*testing.T
	*Replica
	source *Replica
	text   *text
	values *memory.Store
	at     *protocol.View
	// written counts the chunks that were committed.
	written int
}

func (k *taker) start(self, other string, h Handler, store Values) *Replica {
	k.Helper()
	cfg := Config{Self: self, Service: "s", Retain: 1 << 20, Log: slog.New(slog.DiscardHandler), ChunkSize: 1, ChunksPerBatch: 1}
	r, err := New(cfg, h, store, k.at, []Member{{other, true}})
	k.must(err)
	return r
}

func (k *taker) must(err error) {
	k.Helper()
	if err != nil {
		k.Fatal(err)
	}
}

// halfTaken returns one that has staged a part of the transfer.
func halfTaken(t *testing.T) *taker {
	k := &taker{T: t, text: &text{state: ownState}, values: memory.New(), at: viewUpTo(0)}
	k.Replica, k.source = k.start("a", "b", k.text, k.values), k.start("b", "a", &text{state: peerState}, memory.New())
	k.save()
	k.begin(k.peer("b"), 0)
	for k.written = 0; k.written < 2*len(ownState); k.save() {
		if !k.exchange() {
			t.Fatalf("%d chunks were written before the last had come", k.written)
		}
	}
	return k
}

// exchange makes one round trip, and reports whether the transfer goes on.
func (k *taker) exchange() bool {
	for _, p := range k.Packets() {
		k.source.Receive("a", p.Message)
	}
	for _, p := range k.source.Packets() {
		k.Receive("b", p.Message)
	}
	return k.transfer != nil
}

func (k *taker) finish() {
	for k.exchange() {
		k.save()
	}
	k.save()
}

func (k *taker) save() {
	_, err := k.Step(k.at)
	k.must(err)
	for batches := k.NextSave(false); batches != nil; batches = k.NextSave(false) {
		k.commit(batches)
		k.Saved(nil)
	}
}

func (k *taker) commit(batches []Batch) {
	for _, b := range batches {
		k.must(k.values.Commit(storage.Batch{Values: b.Values}))
		for _, v := range b.Values {
			if v.Name != HeadName("s") && v.Data != nil {
				k.written++
			}
		}
		// With no head, a start cannot tell.
		if _, bytes, err := Stored(k.values, "s"); err != nil || bytes != 0 && bytes != b.Footprint || b.Footprint < int64(k.chunks()*chunkOverhead) {
			k.Fatalf("%d chunks count as %d bytes, and after a start as %d (%v)", k.chunks(), b.Footprint, bytes, err)
		}
	}
}

func (k *taker) chunks() (count int) {
	for i := range 2 * len(peerState) {
		data, err := k.values.Get(ChunkName("s", i%2 == 1, uint32(i/2)))
		if k.must(err); data != nil {
			count++
		}
	}
	return count
}

// expect demands that a start finds a state, and that the store has no other chunk.
func (k *taker) expect(state string) {
	k.Helper()
	found := &text{}
	if k.start("a", "b", found, k.values); found.state != state || k.chunks() != len(state) {
		k.Errorf("the store has %q and %d chunks, want %q", found.state, k.chunks(), state)
	}
}

func TestTransferIsWrittenOnceAndAsItComes(t *testing.T) {
	k := halfTaken(t)
	if k.finish(); k.written != len(peerState) || k.Stats().Saves != 2 {
		t.Errorf("%d chunks were written as %d, and there were %d saves", len(peerState), k.written, k.Stats().Saves)
	}
	k.expect(peerState)
}

func TestUnfinishedTransferLeavesTheOldSnapshotAndNothingElse(t *testing.T) {
	for name, end := range map[string]func(*taker){
		"a kill": func(k *taker) { k.Replica = k.start("a", "b", &text{}, k.values) },
		"a stop": func(k *taker) { k.commit(k.NextSave(true)) },
		"a silent source": func(k *taker) {
			for range patience + 1 {
				k.Tick(k.at, []Member{{"b", true}})
			}
		},
		"a refusal": func(k *taker) {
			k.text.refuses = peerState
			k.finish()
		},
		"a chunk of another snapshot": func(k *taker) {
			k.source.peer("a").offer.chunks[len(peerState)-1] = storage.Seal([]byte("?"))
			k.finish()
		},
	} {
		t.Run(name, func(t *testing.T) {
			k := halfTaken(t)
			end(k)
			k.save()
			k.expect(ownState)
		})
	}
}

func TestTransferIsWrittenAgainIfTheSpareSetIsInDoubt(t *testing.T) {
	for name, disturb := range map[string]func(*taker){
		"a save of its own": func(k *taker) { k.disk.due = true },
		"a failed commit": func(k *taker) {
			if k.exchange(); k.NextSave(false) == nil {
				k.Fatal("nothing was to be written")
			}
			k.Saved(errors.New("the disk is full"))
		},
		"a store that has started again empty": func(k *taker) {
			values, err := Erase(k.values, "s")
			k.must(errors.Join(err, k.values.Commit(storage.Batch{Values: values})))
		},
	} {
		t.Run(name, func(t *testing.T) {
			k := halfTaken(t)
			disturb(k)
			k.save()
			k.finish()
			k.expect(peerState)
		})
	}
}
