package peer

import "errors"

// Package actors exports these, and documents them.
var (
	ErrOutcomeUnknown = errors.New("accepted, outcome unknown")
	ErrNoQuorum       = errors.New("no quorum")
	ErrClosed         = errors.New("closed")
	ErrUnsafeChange   = errors.New("unsafe change of members")
)

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
