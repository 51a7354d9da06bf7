package history

import (
	"slices"
	"time"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

const (
	// maxSlack bounds how far below the limit a trim goes, so that not every commit trims.
	maxSlack = 1 << 20
	// maxTrim bounds one commit's trim, and so its duration, when the limit is lowered.
	maxTrim = 64 << 20
	// maxClockLead is how far ahead an origin's clock may be. A record from later
	// than that counts as the oldest, or it would never be trimmed.
	maxClockLead = time.Hour
)

// Trimmable reports whether a commit would trim the history.
func (h *History) Trimmable(streams []protocol.Extent) bool {
	return h.store.Size() > h.retain && slices.ContainsFunc(streams, func(e protocol.Extent) bool { return e.Obsolete > e.Floor })
}

// front walks the obsolete records of one stream, from the oldest.
type front struct {
	extent *protocol.Extent
	from   uint64
	ahead  []sized
	cut    bool
}

type sized struct {
	key        uint64
	size, time int64
}

// trim chooses the oldest obsolete records, by their origins' clocks, until the
// rest fits. It raises the floors of their streams.
func (h *History) trim(streams []protocol.Extent, incoming int64, now time.Time) ([]storage.Delete, error) {
	excess := h.store.Size() + incoming - h.retain
	if excess <= 0 {
		return nil, nil
	}
	excess = min(excess+min(h.retain/32, maxSlack), maxTrim)
	var fronts []*front
	for i := range streams {
		if e := &streams[i]; e.Obsolete > e.Floor && record.ValidName(e.Stream.Origin) {
			fronts = append(fronts, &front{extent: e})
		}
	}
	for live := slices.Clone(fronts); excess > 0 && len(live) > 0; {
		oldest := 0
		for i, f := range live {
			if err := h.lookAhead(f, now); err != nil {
				return nil, err
			}
			if len(f.ahead) == 0 {
				oldest = i
				break
			}
			if f.ahead[0].time < live[oldest].ahead[0].time {
				oldest = i
			}
		}
		f := live[oldest]
		if len(f.ahead) == 0 {
			// Only a hole can be left of its obsolete part. It goes last, as it frees nothing.
			live = slices.Delete(live, oldest, oldest+1)
			continue
		}
		excess -= f.ahead[0].size
		f.extent.Floor, f.cut, f.ahead = max(f.extent.Floor, f.ahead[0].key), true, f.ahead[1:]
	}
	var deletes []storage.Delete
	for _, f := range fronts {
		if excess > 0 {
			f.extent.Floor = f.extent.Obsolete
		}
		if f.cut {
			deletes = append(deletes, storage.Delete{Log: f.extent.Stream, To: f.extent.Floor})
		}
	}
	return deletes, nil
}

// lookAhead reads the sizes and times of a few more records, if none is left.
func (h *History) lookAhead(f *front, now time.Time) error {
	if len(f.ahead) > 0 {
		return nil
	}
	return h.store.Scan(f.extent.Stream, f.from, func(key uint64, value []byte) bool {
		if key > min(f.extent.Obsolete, record.MaxSeq) {
			return false
		}
		at := record.PeekTime(value)
		if at > now.Add(maxClockLead).UnixMicro() {
			at = 0
		}
		f.ahead, f.from = append(f.ahead, sized{key, int64(len(value)), at}), key+1
		return len(f.ahead) < 16
	})
}
