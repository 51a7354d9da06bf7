package actors

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

// MaxSelection bounds the topics and prefixes of one subscription, together.
const MaxSelection = 256

// Selection is some topics, and the topics that begin with some prefixes.
type Selection struct{ Topics, Prefixes []string }

// Selection returns all that Topic, Prefix and Select choose. If that is empty, every topic is chosen.
func (o SubscribeOptions) Selection() (all Selection) {
	if o.Select != nil {
		all = Selection{slices.Clone(o.Select.Topics), slices.Clone(o.Select.Prefixes)}
	}
	switch {
	case o.Topic == "":
	case o.Prefix:
		all.Prefixes = append(all.Prefixes, o.Topic)
	default:
		all.Topics = append(all.Topics, o.Topic)
	}
	return all
}

// Check reports what is wrong with the options, apart from the text of a cursor.
func (o SubscribeOptions) Check() error {
	all := o.Selection()
	if count := len(all.Topics) + len(all.Prefixes); count > MaxSelection {
		return fmt.Errorf("%w: there are %d topics and prefixes, and the limit is %d", ErrBadTopic, count, MaxSelection)
	}
	for _, topic := range slices.Concat(all.Topics, all.Prefixes) {
		if err := CheckTopic(topic); err != nil {
			return err
		}
	}
	switch {
	case o.Progress < 0:
		return fmt.Errorf("the progress period %v is negative", o.Progress)
	case o.From == FromNow && !o.Since.IsZero():
		return fmt.Errorf("%w: both now and a time to start from: give one", ErrBadCursor)
	}
	return nil
}

// selector applies a selection. Neighbours mostly share a topic, so it keeps its last answer.
type selector struct {
	Selection
	last     string
	selected bool
}

func (s *selector) selects(topic string) bool {
	if topic != s.last {
		s.last, s.selected = topic, len(s.Topics)+len(s.Prefixes) == 0 || slices.Contains(s.Topics, topic) ||
			slices.ContainsFunc(s.Prefixes, func(prefix string) bool { return strings.HasPrefix(topic, prefix) })
	}
	return s.selected
}

var errBadTime = errors.New("give a duration such as 10m, or an RFC 3339 time such as 2026-01-02T15:04:05Z, from 1970 on")

// ParseSince reads a value for SubscribeOptions.Since: an RFC 3339 time, or how long before now.
func ParseSince(text string, now time.Time) (time.Time, error) {
	if ago, err := time.ParseDuration(text); err == nil && ago >= 0 {
		return now.Add(-min(ago, now.Sub(time.Unix(0, 0)))), nil
	}
	if t, err := time.Parse(time.RFC3339, text); err == nil && t.Unix() >= 0 {
		return t, nil
	}
	return time.Time{}, fmt.Errorf("%.64q: %w", text, errBadTime)
}

// since is a start by the origins' clocks.
type since struct {
	time int64
	// view is what was delivered at Subscribe. No clock can cost a later message.
	view *protocol.View
	// passed holds the origins of which a message has been let through. All their later ones follow.
	passed map[string]bool

	last     *record.Record
	holdLast bool
}

// start bisects a branch for the last position that is known to be too old.
func (s *since) start(b *protocol.BranchView, read func(record.Stream, uint64) (*record.Record, error)) (uint64, error) {
	old := b.Lineage.Base
	for low, high := max(old, b.Floor), b.Delivered; low < high; {
		middle := low + (high-low-1)/2 + 1
		switch r, err := read(b.Position(middle).Stream, middle); {
		case err != nil:
			return 0, err
		case r != nil && r.Time < s.time:
			old, low = min(r.Last, b.Delivered), r.Last
		default:
			high = middle - 1
		}
	}
	return old, nil
}

// holds reports whether a record is too old. It catches those that start could not
// read, because another member has to lend them.
func (s *since) holds(r *record.Record) bool {
	if r != s.last {
		s.last = r
		s.holdLast = r.Time < s.time && !s.passed[r.Stream.Origin] && s.view.Shows(record.Position{Stream: r.Stream, Seq: r.Last})
		s.passed[r.Stream.Origin] = !s.holdLast
	}
	return s.holdLast
}
