package dedupe

import (
	"errors"

	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// Filter tells which of one reader's messages repeat one that it has passed.
type Filter struct {
	index  *Index
	reader *cursor.Reader
	wants  func(topic string) bool

	// open says that the index has seen all that is behind the reader. That stays
	// true, as the filter adds what the reader comes to.
	open bool
	// synced is set by Synced, and needsSync by a Next that waits for it.
	synced, needsSync bool

	record *record.Record
	twins  []twin
}

// NewFilter returns a filter for a reader that cares only about some topics.
func NewFilter(x *Index, r *cursor.Reader, wants func(topic string) bool) *Filter {
	return &Filter{index: x, reader: r, wants: wants}
}

var errHeld = errors.New("a keyed message must wait")

// Next takes the place of the reader's own.
func (f *Filter) Next(v *protocol.View, src cursor.Source) (cursor.Step, error) {
	if f.needsSync = false; !f.open {
		src = gate{src, f, v}
	}
	step, err := f.reader.Next(v, src)
	if errors.Is(err, errHeld) {
		return cursor.Wait, nil
	}
	return step, err
}

// NeedsSync reports whether Next waits because the cursor has passed something that
// the member lacks, which may be a copy. A Sync either brings that, or shows that it
// will not come.
func (f *Filter) NeedsSync() bool { return f.needsSync }

// Synced says that the views given from now on follow a Sync that began after the filter was made.
func (f *Filter) Synced() { f.synced = true }

// gate is a source that gives no keyed message before the filter can judge it.
type gate struct {
	cursor.Source
	filter *Filter
	view   *protocol.View
}

func (g gate) Read(s record.Stream, seq uint64) (*record.Record, error) {
	r, err := g.Source.Read(s, seq)
	f := g.filter
	if r == nil || err != nil || f.open || !r.HasKeys() || r.First > seq || !f.wantsAny(r) {
		return r, err
	}
	if f.needsSync = f.reader.IsAhead() && !f.synced; f.needsSync {
		return nil, errHeld
	}
	for more := true; !f.index.covers(g.view, f.reader); {
		if !more {
			return nil, errHeld
		}
		if more, err = f.index.Scan(g.view, g.Source); err != nil {
			return nil, err
		}
	}
	f.open = true
	return r, nil
}

func (f *Filter) wantsAny(r *record.Record) bool {
	for walk := r.Messages(); walk.Next(); {
		if f.wants(walk.Topic) {
			return true
		}
	}
	return false
}

// IsRepeat reports whether the reader has passed another copy of its current
// message. It must be asked of every message that is wanted.
func (f *Filter) IsRepeat() bool { return f.reader.Record.HasKeys() && f.hasPassedTwin() }

func (f *Filter) hasPassedTwin() bool {
	r, seq := f.reader, f.reader.Message.Seq
	if f.record != r.Record {
		f.record, f.twins = r.Record, f.index.twins(f.twins[:0], r.Record)
	}
	for len(f.twins) > 0 && f.twins[0].Last < seq {
		f.twins = f.twins[1:]
	}
	for _, t := range f.twins {
		if t.from > seq {
			break
		}
		if t.Has(seq) && r.HasPassed(record.Position{Stream: t.other.Stream, Seq: t.other.Seq + seq - t.First}) {
			return true
		}
	}
	return false
}
