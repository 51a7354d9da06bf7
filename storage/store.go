package storage

import "errors"

// Store keeps one member's logs and named values. It treats both as opaque
// bytes: the peer checksums what it writes and verifies what it reads.
//
// Commit is called by one goroutine at a time. Every other method may be called
// concurrently with it and with each other, and sees a commit whole or not at all.
type Store interface {
	// Commit applies the batch atomically and returns once it would survive a
	// power loss. After an error none of it, or all of it, is applied, and the
	// call may be repeated. The store may keep the batch's byte slices, which
	// the caller never changes afterwards.
	Commit(batch Batch) error

	// Scan visits the entries of a log whose key is at least from, in ascending
	// order, until visit returns false. A value is valid only during the call
	// and must not be changed. visit must not call the store. An unknown log
	// has no entries.
	Scan(log Log, from uint64, visit func(key uint64, value []byte) bool) error

	// Logs lists the logs that have entries, ordered by origin and then epoch.
	Logs() ([]Extent, error)

	// Get returns a copy of a named value, or nil if there is none.
	Get(name string) ([]byte, error)

	// Size estimates the bytes in use. It must be cheap, and fall when entries
	// are deleted: retention deletes until it is below the limit.
	Size() int64

	// Close releases the store. It is idempotent. Afterwards the methods that
	// return an error return ErrClosed.
	Close() error
}

// Fitter is a Store that has only so much room. A Store need not be one.
type Fitter interface {
	// Fit tells the store how many bytes retention will keep, and returns the
	// limit to use. That is retain, unless mayLower is set because no one chose
	// it. An error says that the limit does not fit, and why; the store works
	// all the same until it is full. A peer calls Fit once, before any Commit.
	Fit(retain int64, mayLower bool) (int64, error)
}

// Log names the records that one origin broadcast in one epoch.
type Log struct {
	Origin string // 1 to 64 bytes
	Epoch  uint64
}

// Extent is a log with the lowest and the highest key that it holds.
type Extent struct {
	Log         Log
	First, Last uint64
}

// Batch is one atomic change: first the deletes, then the puts, then the values.
type Batch struct {
	Deletes []Delete
	Puts    []Put
	Values  []Value
}

// Delete removes the entries of a log with keys From to To, both included.
type Delete struct {
	Log      Log
	From, To uint64
}

// Put stores a non-empty value under a key, replacing any other.
type Put struct {
	Log   Log
	Key   uint64
	Value []byte
}

// Value sets a named value. Empty Data removes it.
type Value struct {
	Name string // 1 to 512 bytes
	Data []byte
}

var (
	// ErrClosed is returned by a store that has been closed.
	ErrClosed = errors.New("store is closed")

	// ErrDamaged marks bytes that fail their checksum, or a file whose
	// structure is broken.
	ErrDamaged = errors.New("stored data is damaged")

	// ErrReset says that the store found itself damaged while open and has
	// started again, empty. Commit keeps returning it until Logs has been
	// called, so that the peer cannot miss it: the peer then restarts from the
	// store and refills it from the other members.
	ErrReset = errors.New("store was damaged and has started again empty")
)
