package actors

import (
	"errors"

	"github.com/urbcast/urbcast/actors/internal/peer"
)

// A failed broadcast wraps exactly one of these two.
var (
	// ErrNotAccepted says that the message will never be delivered, so that
	// sending it again is safe.
	ErrNotAccepted = errors.New("not accepted")
	// ErrOutcomeUnknown says that the message was accepted and may still be
	// delivered, so that sending it again may deliver it twice, unless it has a key.
	ErrOutcomeUnknown = peer.ErrOutcomeUnknown
)

// Causes, which errors wrap.
var (
	// ErrBadTopic marks a topic that CheckTopic rejects.
	ErrBadTopic = errors.New("bad topic")
	// ErrTooLarge marks a payload of more than MaxPayload bytes.
	ErrTooLarge = errors.New("payload too large")
	// ErrBadKey marks an idempotency key that is empty or longer than MaxKey.
	ErrBadKey = errors.New("bad idempotency key")
	// ErrBadCursor marks a cursor that no subscription gave out.
	ErrBadCursor = errors.New("bad cursor")
	// ErrClosed marks the use of a peer or subscription after Close.
	ErrClosed = peer.ErrClosed
	// ErrNoQuorum marks a call that failed because too few members can be reached.
	ErrNoQuorum = peer.ErrNoQuorum
	// ErrNotCurrent ends a NoFollow subscription that has read all that the member
	// has, if the member is not up to date and cannot catch up.
	ErrNotCurrent = errors.New("this member is not up to date")
	// ErrUnsafeChange marks a member list that SetMembers refuses.
	ErrUnsafeChange = peer.ErrUnsafeChange
)
