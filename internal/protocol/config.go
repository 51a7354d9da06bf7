package protocol

import (
	"math"
	"time"

	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/internal/roster"
)

// TickPeriod is how often a driver calls Tick.
const TickPeriod = 250 * time.Millisecond

// Timeouts, in ticks.
const (
	// patience is how long a member may be silent, or make no progress, before
	// the others stop counting on it. For one that Θ suspects, it is half that.
	patience = 6
	// grace is how long after a quorum has formed we wait for the other members,
	// before deciding something without them.
	grace = 4
	// maxStall is how long a source may send nothing of what it has before another is tried.
	maxStall = 20
	// readTimeout is how long a read of the store may take before it is asked for again.
	readTimeout = 3
	// staleAge is how far behind the others a member may fall and still be up to
	// date. To become so, it must be within patience.
	staleAge = 16
	// maxEchoAge is how old an echo of our heartbeat may be, and still show that
	// its sender has heard from this start of ours.
	maxEchoAge = 1024
)

// Bounds on what is buffered and sent.
const (
	// MaxWindowRecords is a window's third measure, whatever the settings. It keeps
	// walks over a buffer short when each message is a record of its own.
	MaxWindowRecords = 2048

	// A peer may have in flight what it acknowledged in the last second and
	// minFlight more, up to maxFlight. So a link is kept busy, and its queue short.
	minFlight = 1 << 20
	maxFlight = 16 << 20
	// MaxFlightRecords bounds the records of one branch in flight to one peer.
	MaxFlightRecords = 8192

	// MaxBorrowedBytes and MaxBorrowedRecords bound what subscribers are lent at a time, of all branches.
	MaxBorrowedBytes   = 4 << 20
	MaxBorrowedRecords = 8192

	maxAnswer   = 2 << 20 // bytes of records at which a read of the store is full
	maxVerified = 1 << 20 // bytes of buffered records verified at each tick
	maxPending  = 256     // reads and Wants that wait for the driver

	// maxMSGSize is the bytes of records at which a MSG is full. A frame is copied
	// and checksummed several times, so it should fit the processor's cache.
	maxMSGSize = 240 << 10

	// An origin's branches that retention has emptied are forgotten once it has
	// manyBranches. With tooManyBranches it opens no epoch.
	manyBranches    = record.MaxBranches / 4
	tooManyBranches = record.MaxBranches * 3 / 4
)

// Config is the part of a node that faults do not change: the paper's constants.
type Config struct {
	Self string
	Settings
	// Addresses says where the Members are. The node only passes it on.
	Addresses map[string]string
	// SeqLimit is the sequence number that an epoch does not pass.
	SeqLimit uint64
}

// Settings are what the members of a cluster must agree on.
type Settings struct {
	// Members is the list that the operator has given. The paper's set P is the
	// list in force, which follows once a majority has been given the same.
	Members roster.List
	// TrustedQuorum selects the paper's delivery rule in place of a majority.
	TrustedQuorum bool
	// Window and WindowBytes are the paper's bufferUnitSize, for each origin.
	Window, WindowBytes uint64
}

// MaxPack returns the most messages that one record may hold.
func (c *Config) MaxPack() uint64 { return min(c.Window, c.SeqLimit) }

// Load is an amount of a window.
type Load struct{ Messages, Bytes, Records uint64 }

// Add counts a record in.
func (l *Load) Add(r *record.Record) {
	l.Records++
	l.Messages += r.Count()
	l.Bytes += uint64(len(r.Bytes))
}

// Remove counts a record out.
func (l *Load) Remove(r *record.Record) {
	l.Records--
	l.Messages -= r.Count()
	l.Bytes -= uint64(len(r.Bytes))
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

func (c *Config) window() Load { return Load{c.Window, c.WindowBytes, MaxWindowRecords} }

// bufferLimit is what one branch may have undelivered, and as much again early:
// a window, and all that a source may have in flight.
func (c *Config) bufferLimit() Load {
	return Load{math.MaxUint64, c.WindowBytes + max(c.WindowBytes, maxFlight), MaxWindowRecords + MaxFlightRecords}
}
