package protocol

import (
	"slices"
	"time"

	"github.com/urbcast/urbcast/internal/record"
)

// TickPeriod is how often a driver calls Tick.
const TickPeriod = 250 * time.Millisecond

// Timeouts, in ticks.
const (
	// patience is how long a member may be silent, or make no progress, before
	// the others stop counting on it.
	patience = 6
	// grace is how long after a member has appeared we wait for the rest, before
	// deciding something without them.
	grace = 4
	// retryAfter is the least time between a Want and its repetition.
	retryAfter = 2
	// relayAfter is how long a member waits for the origin to send what a third
	// member already holds.
	relayAfter = 2
	// maxEchoAge is how old an echo of our heartbeat may be, and still show that
	// its sender has heard from this start of ours.
	maxEchoAge = 1024
)

// Bounds on the tables of one stream, and on what is sent.
const (
	// maxRecords is a window's third measure. It keeps walks over a buffer short
	// when each message is a record of its own.
	maxRecords  = 2048
	maxRanges   = 64      // holes, lost ranges, and ranges that one peer lacks
	maxAnswer   = 2 << 20 // bytes of records at which an answer is full
	maxVerified = 1 << 20 // bytes of buffered records verified at each tick
	maxPending  = 256     // answers waiting to be sent to one peer

	// maxMSGSize is the bytes of new records at which a MSG is full. A frame is
	// copied and checksummed several times, so it should fit the processor's cache.
	maxMSGSize = 240 << 10
)

// Config is the part of a node that faults do not change: the paper's constants.
type Config struct {
	Self string
	Settings
	// SeqLimit is the sequence number that an epoch does not pass.
	SeqLimit uint64
}

// Settings are what the members of a cluster must agree on.
type Settings struct {
	// Members is the paper's set P, sorted.
	Members []string
	// TrustedQuorum selects the paper's delivery rule in place of a majority.
	TrustedQuorum bool
	// Window and WindowBytes are the paper's bufferUnitSize, for each origin.
	Window, WindowBytes uint64
}

func (c *Config) majority() int { return len(c.Members)/2 + 1 }

func (c *Config) isMember(name string) bool { return slices.Contains(c.Members, name) }

// MaxPack returns the most messages that one record may hold.
func (c *Config) MaxPack() uint64 { return min(c.Window, c.SeqLimit) }

// answerLimit returns how much answers one Want.
func (c *Config) answerLimit() Load {
	return Load{c.Window, min(c.WindowBytes, maxAnswer), maxRecords / 2}
}

// Load is an amount of a window.
type Load struct{ Messages, Bytes, Records uint64 }

// Add counts a record in.
func (l *Load) Add(r *record.Record) {
	l.Records++
	l.Messages += r.Count()
	l.Bytes += uint64(len(r.Bytes))
}

// Reaches reports whether the load is at the limit in any measure.
func (l Load) Reaches(limit Load) bool {
	return l.Messages >= limit.Messages || l.Bytes >= limit.Bytes || l.Records >= limit.Records
}

func loadOf(records []*record.Record) (l Load) {
	for _, r := range records {
		l.Add(r)
	}
	return l
}

// windows returns k windows.
func (c *Config) windows(k uint64) Load { return Load{k * c.Window, k * c.WindowBytes, k * maxRecords} }
