package actors

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
)

// Limits.
const (
	// MaxPayload is the size of the largest message, in bytes.
	MaxPayload = record.MaxPayload
	// MaxTopic is the length of the longest topic, in bytes.
	MaxTopic = record.MaxTopic
	// MaxMembers is the size of the largest cluster.
	MaxMembers = record.MaxMembers

	maxWindow      = 1 << 24
	maxWindowBytes = 1 << 30
	minWindowBytes = 1 << 10
	minRetain      = 1 << 10
)

// What a zero field of Config means.
const (
	DefaultCluster     = "urbcast"
	DefaultWindow      = 65536
	DefaultWindowBytes = 16 << 20
	DefaultRetain      = 1 << 30
)

// Config describes one member. Name, Members, and Dir or Store are required.
//
// All members must have the same Cluster, Quorum, Window and WindowBytes, and,
// except during a change, the same Members.
type Config struct {
	// Name is this member's entry in Members.
	Name string
	// Members lists the whole cluster, this member included.
	Members []Member
	// Cluster keeps clusters apart. It has the form of a member name.
	Cluster string
	// Listen is the address to bind, for TCP and UDP. The default is this
	// member's address in Members.
	Listen string

	// Dir is the directory for the bbolt store. It is created if need be.
	Dir string
	// Store is used in place of Dir. The peer closes it, also if Start fails.
	Store storage.Store
	// Retain is how many bytes of history to keep, for late subscribers and
	// for members that were away. Zero means DefaultRetain, or what fits the
	// volume if that is less. Any other value is kept to, with a warning in the
	// log if it does not fit.
	Retain int64
	// RetainAge, unless zero, also removes history that came to this member longer
	// ago than that, by its own clock. It is at least a second.
	RetainAge time.Duration

	// Keys secure all traffic between members. The first is used and the others
	// are accepted, which is how a key is replaced.
	Keys []Key
	// Insecure allows listening beyond loopback with no key.
	Insecure bool

	// Window and WindowBytes bound one origin's messages in flight. Larger ones
	// keep a long or slow link busy, and cost memory on every member. A member
	// uses no more of WindowBytes than its share, among the members, of half of
	// Retain, or 1 MiB if that is more.
	Window, WindowBytes int
	// Quorum is when a message is delivered.
	Quorum Quorum
	// Order is the order that this member asks for its broadcasts.
	Order Order
	// FlushInterval makes the member send at most one packet to each peer in
	// that time, up to 250ms. It trades latency for packets on wide-area links.
	// Zero sends at once.
	FlushInterval time.Duration

	// System hosts the peer's actors. If it is nil the peer makes its own.
	System *actor.ActorSystem
	// Logger receives the log. If it is nil the peer is silent, except that a
	// consumer's skips and failure go to slog.Default. A handler that blocks or
	// panics costs lines of the log, and nothing else.
	Logger *slog.Logger
	// Observer receives timings.
	Observer Observer
}

// Observer receives timings, for metrics. Its functions may be nil. They are
// called on the peer's own goroutines, so they must be quick: one that blocks
// makes the member unhealthy. A panic is logged, and costs no message.
type Observer struct {
	// Commit is called after each write to the store.
	Commit func(took time.Duration)
	// Delivery is called when some of this member's broadcasts are delivered
	// together, with the time since the first of them was accepted.
	Delivery func(took time.Duration, messages int)
}

// withDefaults returns the config completed, or what is wrong with it.
func (c Config) withDefaults() (Config, error) {
	c.Cluster = cmp.Or(c.Cluster, DefaultCluster)
	c.Window = cmp.Or(c.Window, DefaultWindow)
	c.WindowBytes = cmp.Or(c.WindowBytes, DefaultWindowBytes)
	c.Retain = cmp.Or(c.Retain, DefaultRetain)

	var err error
	if c.Members, err = checkMembers(c.Members); err != nil {
		return c, err
	}
	self := slices.IndexFunc(c.Members, func(m Member) bool { return m.Name == c.Name })
	switch {
	case self < 0:
		return c, fmt.Errorf("the name %q is not among the members %v: add it, or choose one of them", c.Name, memberNames(c.Members))
	case !record.ValidName(c.Cluster):
		return c, fmt.Errorf("cluster name %q: %s", c.Cluster, nameRule)
	case c.Dir == "" && c.Store == nil:
		return c, errors.New("no place for the data: set Dir or Store")
	case c.Window < 1 || c.Window > maxWindow:
		return c, fmt.Errorf("window %d is not between 1 and %d messages", c.Window, maxWindow)
	case c.WindowBytes < minWindowBytes || c.WindowBytes > maxWindowBytes:
		return c, fmt.Errorf("window of %d bytes is not between 1KiB and 1GiB", c.WindowBytes)
	case c.Retain < minRetain:
		return c, fmt.Errorf("retain of %d bytes is less than 1KiB", c.Retain)
	case c.RetainAge != 0 && c.RetainAge < time.Second:
		return c, fmt.Errorf("retain age of %v is less than 1s: give 0 for no limit", c.RetainAge)
	case c.FlushInterval < 0 || c.FlushInterval > protocol.TickPeriod:
		return c, fmt.Errorf("flush interval %v is not between 0 and %v", c.FlushInterval, protocol.TickPeriod)
	case c.Quorum > Trusted:
		return c, fmt.Errorf("quorum %d is neither Majority nor Trusted", c.Quorum)
	case c.Order > Causal:
		return c, fmt.Errorf("order %d is neither FIFO nor Causal", c.Order)
	}
	c.Listen = cmp.Or(c.Listen, c.Members[self].Addr)
	return c, nil
}

func (c Config) logHandler() slog.Handler { return cmp.Or(c.Logger, slog.Default()).Handler() }

// Quorum is the rule for when a message is delivered.
type Quorum uint8

const (
	// Majority delivers once most of the members hold a message on disk. A
	// minority refuses new broadcasts.
	Majority Quorum = iota
	// Trusted delivers once every member that seems alive holds a message. It
	// works down to one member, and the sides of a partition merge when it
	// heals, but a message dies with the disks of the side that delivered it.
	Trusted
)

// String returns "majority" or "trusted".
func (q Quorum) String() string { return choose(q == Majority, "majority", "trusted") }

// MarshalText returns the rule's name.
func (q Quorum) MarshalText() ([]byte, error) { return []byte(q.String()), nil }

// UnmarshalText reads "majority" or "trusted".
func (q *Quorum) UnmarshalText(text []byte) error { return oneOf(q, "quorum", text, Majority, Trusted) }

// Order is what a message must follow. Its sender chooses.
type Order uint8

const (
	// FIFO delivers a message after its origin's earlier ones.
	FIFO Order = iota
	// Causal also delivers it after all that its origin had delivered.
	Causal
)

// String returns "fifo" or "causal".
func (o Order) String() string { return choose(o == FIFO, "fifo", "causal") }

// MarshalText returns the order's name.
func (o Order) MarshalText() ([]byte, error) { return []byte(o.String()), nil }

// UnmarshalText reads "fifo" or "causal".
func (o *Order) UnmarshalText(text []byte) error { return oneOf(o, "order", text, FIFO, Causal) }

func choose(first bool, a, b string) string {
	if first {
		return a
	}
	return b
}

func oneOf[T fmt.Stringer](into *T, what string, text []byte, a, b T) error {
	switch string(text) {
	case a.String():
		*into = a
	case b.String():
		*into = b
	default:
		return fmt.Errorf("unknown %s %q: use %s or %s", what, text, a, b)
	}
	return nil
}
