package transport

import "time"

// MaxFrame is the largest frame, in bytes.
const MaxFrame = 8 << 20

const (
	maxName = 255 // bytes in a member's or the cluster's name

	maxQueuedBytes  = 24 << 20 // per member, including what is being written
	maxQueuedFrames = 16 << 10

	// One write takes at most this much (or one frame), so that room in the
	// queue comes back steadily and checksummed bytes are still in the cache.
	maxWriteBytes  = 1 << 20
	maxWriteFrames = 512

	frameBuffer  = 64 << 10  // frames that fit are handed over without a copy
	cipherBuffer = 256 << 10 // TLS records per system call, in bytes
	tlsRecord    = 16 << 10

	maxPending       = 256 // incoming handshakes; the oldest makes way
	handshakeTimeout = 5 * time.Second
	resolveTimeout   = 5 * time.Second
	// connectTimeout is short because the kernel spaces its attempts ever
	// wider, and would notice late that a partition is over.
	connectTimeout = 1500 * time.Millisecond
	minRedial      = 10 * time.Millisecond
	maxRedial      = 500 * time.Millisecond

	pulseInterval = time.Second
	silenceLimit  = 4 * time.Second
	// On a crowded link, pulses wait behind data or are lost. So a write that gets
	// on after it was stuck for stallTime counts as a pulse. So does each bulkBytes
	// read from the same member's other connection, but only up to crowdedLimit,
	// since one connection can die alone.
	stallTime    = 100 * time.Millisecond
	bulkBytes    = 64 << 10
	crowdedLimit = 15 * time.Second

	twinMemory = 10 * time.Second // how long a second process stays a problem after its last call

	maxPacket     = 2048 // a SWIM datagram, with its envelope
	queuedPackets = 256

	logWindow         = 30 * time.Second
	maxLinesPerWindow = 64
)
