// Package resources fits a member to the limits that the system sets on it. What
// the member needs for its store and its peers comes first, and clients get the rest.
package resources

import (
	"cmp"
	"fmt"
	"log/slog"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/httpapi"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/bytesize"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/httpserver"
)

const (
	// Descriptors: the store's, the runtime's and those of a reload; connections
	// each way and probes; and handshakes on the peer port.
	ownFiles, filesPerMember, handshakeFiles = 32, 4, 256
	// spareMembers may be added without a restart and still have their descriptors.
	spareMembers = 4

	// ownMemory is what a member takes besides windows and clients.
	ownMemory = 32 << 20
	// keyMemory is the full tables of safe retries: 44 bytes for each key, and for two copies.
	keyMemory = 3 * 44 * actors.RememberedKeys
	// leastRetain is what the memory store keeps under any limit.
	leastRetain = 1 << 20
	// The most that a connection, a stalled subscriber and a large header hold.
	connectionMemory, subscriberMemory, headerMemory = 96 << 10, 256 << 10, 2 * httpserver.MaxHeaderBytes

	leastFiles, leastConnections = 8, 64 // for clients, under a limit on files and on memory
	leastBodyMemory              = 16 << 20
	leastClientMemory            = leastBodyMemory + leastConnections*connectionMemory + leastConnections/2*subscriberMemory + headerMemory

	// ownThreads is besides one for each core.
	ownThreads = 16
	// ownAddresses is the address space that Go and the store's first mapping reserve.
	ownAddresses = 3 << 30
)

// Limits are those of a process. Zero stands for none.
type Limits struct {
	Files, Threads              int64
	Memory, Addresses, FileSize int64 // in bytes
	Cores                       int64
}

// Plan is how a member keeps within its limits.
type Plan struct {
	Server httpserver.Limits
	API    httpapi.Limits
	// Memory is the system's limit, or 0.
	Memory int64
	// Retain is the member's setting, or what the memory store has room for if it had none.
	Retain int64
	// Warnings name the limits that the member cannot be sure to keep within.
	Warnings []string
}

// Fit fails only if the member could not run at all. With no cfg.Dir, the history is in memory.
func Fit(system Limits, cfg actors.Config) (Plan, error) {
	p := Plan{
		Server: httpserver.Limits{Connections: httpserver.DefaultConnections, LargeHeaders: httpserver.DefaultLargeHeaders},
		API:    httpapi.Limits{Subscribers: httpapi.DefaultSubscribers, BodyMemory: httpapi.DefaultBodyMemory},
		Memory: system.Memory,
		Retain: cfg.Retain,
	}
	if system.Memory > 0 && cfg.Dir == "" && cfg.Retain == 0 {
		if fits := retainThatFits(system.Memory, cfg); fits < actors.DefaultRetain {
			p.Retain = fits
			p.warn("the memory limit of %s leaves the memory store room to retain %s: raise it, or give --retain", system.Memory, fits)
		}
	}
	cfg.Retain = cmp.Or(p.Retain, actors.DefaultRetain)
	members := int64(len(cfg.Members))
	if system.Files > 0 {
		own := ownFiles + filesPerMember*(members+spareMembers)
		spare := system.Files - own
		if spare < 2*leastFiles {
			return Plan{}, fmt.Errorf("the limit of %d open files is too low for a member of %d: raise it to at least %d (ulimit -n, or LimitNOFILE)", system.Files, members, own+2*leastFiles)
		}
		p.Server.Connections = int(min(spare-min(handshakeFiles, spare/2), httpserver.DefaultConnections))
	}
	if system.Memory > 0 {
		own, remedy := ownMemory+keyMemory+messageMemory(cfg), "lower --window-bytes on all"
		if cfg.Dir == "" {
			remedy = "lower --retain"
		}
		if need := own + leastClientMemory; system.Memory < need {
			p.warn("the memory limit of %s is below the %s that this member can need when every member publishes at full speed, with keys: raise it, or "+remedy, system.Memory, need)
		}
		p.shareMemory(system.Memory - own)
	}
	// Subscribers stay for ever, and must leave room for publishers and probes.
	p.API.Subscribers = p.Server.Connections / 2

	disk := cfg.Retain + cfg.Retain/2
	if cfg.Dir != "" && system.FileSize > 0 && system.FileSize < disk {
		p.warn("the limit of %s on a file's size (ulimit -f) is below the %s that the store can reach: raise it, or lower --retain", system.FileSize, disk)
	}
	if need := ownAddresses + 2*disk; system.Addresses > 0 && system.Addresses < need {
		p.warn("the limit of %s on address space (ulimit -v) is below the %s that this member can map: raise it, or lower --retain", system.Addresses, need)
	}
	if need := ownThreads + system.Cores; system.Threads > 0 && system.Threads < need {
		p.Warnings = append(p.Warnings, fmt.Sprintf("the limit of %d threads (pids.max, or TasksMax) is below the %d that this member can need: raise it, or lower GOMAXPROCS", system.Threads, need))
	}
	return p, nil
}

// messageMemory is the most that messages take, in flight and in the memory store.
func messageMemory(cfg actors.Config) int64 {
	// Each origin's window is on its way in, in memory and in a commit.
	windows := 3 * min(int64(cfg.WindowBytes), max(cfg.Retain/4, 1<<20)) * int64(len(cfg.Members))
	if cfg.Dir != "" {
		return windows
	}
	// A slow member holds retention up, and the collector needs a third more.
	history := cfg.Retain + max(cfg.Retain/2, 4<<20)
	return windows + history + history/3
}

// retainThatFits leaves clients a quarter of what a member does not need in any case.
func retainThatFits(limit int64, cfg actors.Config) int64 {
	room := (limit - ownMemory - keyMemory - leastClientMemory) / 4 * 3
	for cfg.Retain = actors.DefaultRetain; cfg.Retain > leastRetain && messageMemory(cfg) > room; {
		cfg.Retain -= 1 << 20
	}
	return cfg.Retain
}

// shareMemory gives a quarter to bodies, an eighth to headers and the rest to connections.
func (p *Plan) shareMemory(spare int64) {
	p.API.BodyMemory = min(max(spare/4, leastBodyMemory), p.API.BodyMemory)
	p.Server.LargeHeaders = int(min(max(spare/8/headerMemory, 1), httpserver.DefaultLargeHeaders))
	spare -= p.API.BodyMemory + int64(p.Server.LargeHeaders)*headerMemory
	p.Server.Connections = int(min(max(spare/(connectionMemory+subscriberMemory/2), leastConnections), int64(p.Server.Connections)))
}

func (p *Plan) warn(format string, limit, need int64) {
	p.Warnings = append(p.Warnings, fmt.Sprintf(format, bytesize.Rounded(limit), bytesize.Rounded(need)))
}

// Log says what differs from a machine with no limits.
func (p Plan) Log(log *slog.Logger) {
	for _, warning := range p.Warnings {
		log.Warn(warning)
	}
	if p.Server.Connections < httpserver.DefaultConnections {
		log.Info("fitted to the system's limits on open files and memory",
			"connections", p.Server.Connections, "subscribers", p.API.Subscribers, "body_memory", bytesize.Rounded(p.API.BodyMemory))
	}
}

// tighter returns the lower of two limits.
func tighter(a, b int64) int64 { return min(cmp.Or(a, b), cmp.Or(b, a)) }
