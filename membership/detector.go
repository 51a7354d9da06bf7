package membership

import (
	"errors"
	"fmt"
	"log"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
)

const (
	probeInterval  = 400 * time.Millisecond
	probeTimeout   = 250 * time.Millisecond // then other members, and TCP, are tried
	rejoinInterval = 500 * time.Millisecond
	streamTimeout  = 3 * time.Second
)

// Member is a name and the host:port at which it is reached.
type Member struct{ Name, Addr string }

// Config describes one member's detector.
type Config struct {
	// Name is this member's name.
	Name string
	// Cluster keeps clusters apart, also if they share a key. At most 255 bytes.
	Cluster string
	// Members are the only ones that are admitted. Name may be absent.
	Members []Member
	// Keys encrypt all traffic. The first is used to send, and any to receive.
	Keys [][32]byte
	// Transport carries the traffic, and is given each member's Addr unresolved.
	// Close shuts it down.
	Transport memberlist.Transport
	// Logger is told when trust changes, and gets memberlist's own lines at the
	// debug level. Nil is silent.
	Logger *slog.Logger
}

// Reading is what the detectors say about one member.
type Reading struct {
	Name string
	// Trusted is Θ. A member always trusts itself.
	Trusted bool
	// Heartbeat is HB. It advances when the member answers a direct probe, which is
	// once in as many probes as there are other members. Compare it only for
	// equality. The own one stays at zero.
	Heartbeat uint64
}

// Detector watches the members of a cluster. It is safe for concurrent use.
type Detector struct {
	roster *roster
	list   *memberlist.Memberlist
	log    *swimLog

	keysMu  sync.Mutex
	keyring *memberlist.Keyring

	changed chan struct{} // the member list did
	done    chan struct{}
	running sync.WaitGroup
	closing sync.Once
}

// Start begins to watch the members. It waits for none of them, and resolves no
// name.
func Start(cfg Config) (*Detector, error) {
	if cfg.Name == "" || cfg.Transport == nil {
		return nil, errors.New("membership: Name and Transport must be set")
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	d := &Detector{
		roster:  &roster{self: cfg.Name},
		log:     &swimLog{log: cfg.Logger, self: cfg.Name, warned: map[string]time.Time{}},
		keyring: &memberlist.Keyring{},
		changed: make(chan struct{}, 1),
		done:    make(chan struct{}),
	}
	d.roster.set(cfg.Members)
	err := d.SetKeys(cfg.Keys)
	if err != nil {
		return nil, err
	}
	if d.list, err = memberlist.Create(d.swimConfig(cfg)); err != nil {
		return nil, fmt.Errorf("membership: %w", err)
	}
	d.running.Go(d.keepJoining)
	return d, nil
}

func (d *Detector) swimConfig(cfg Config) *memberlist.Config {
	c := memberlist.DefaultLANConfig()
	c.Name, c.Label, c.Keyring = cfg.Name, cfg.Cluster, d.keyring
	c.Transport = &router{Transport: cfg.Transport, roster: d.roster, log: d.log}
	c.RequireNodeNames = true
	c.Alive, c.Ping, c.Events = d.roster, d.roster, d.log
	c.Logger = log.New(d.log, "", 0)

	c.ProbeInterval, c.ProbeTimeout, c.TCPTimeout = probeInterval, probeTimeout, streamTimeout
	// Slowing down under failures would delay detection just when it is needed,
	// and a wrong suspicion is soon corrected.
	c.AwarenessMaxMultiplier, c.SuspicionMaxTimeoutMult = 1, 2
	// These two are most of what an idle memberlist costs.
	c.GossipInterval, c.EnableCompression = probeInterval, false
	// The dead are then forgotten, with any incarnation too high to refute.
	c.GossipToTheDeadTime = 5 * time.Second
	c.UDPBufferSize = 1024 // leaves room for a transport's envelope in one IP packet
	return c
}

// Sample returns a reading for each configured member, in the order of the list.
// It does no I/O, and asks memberlist afresh each time.
func (d *Detector) Sample() []Reading {
	members := d.roster.current.Load()
	readings := make([]Reading, len(members.list))
	for i, m := range members.list {
		readings[i] = Reading{Name: m.Name, Heartbeat: m.heartbeat.Load()}
	}
	for _, node := range d.list.Members() {
		// The nodes are live, and only their names never change.
		if i, ok := members.index[node.Name]; ok {
			readings[i].Trusted = true
		}
	}
	return readings
}

// SetMembers replaces the member list.
func (d *Detector) SetMembers(members []Member) {
	d.roster.set(members)
	select {
	case d.changed <- struct{}{}:
	default:
	}
}

// keepJoining calls on every member that is not trusted, as memberlist never
// does: by itself, it stays split after a partition.
func (d *Detector) keepJoining() {
	ticker := time.NewTicker(rejoinInterval)
	defer ticker.Stop()
	var joining sync.Map // of names, so that a silent member delays no other
	for {
		for _, r := range d.Sample() {
			if r.Trusted {
				continue
			}
			if _, busy := joining.LoadOrStore(r.Name, true); !busy {
				d.running.Go(func() {
					defer joining.Delete(r.Name)
					d.join(r.Name)
				})
			}
		}
		select {
		case <-ticker.C:
		case <-d.changed:
		case <-d.done:
			return
		}
	}
}

// join swaps views with a member. One that was given up for dead only learns so
// from the first swap, and a second brings its denial. Failures are in the debug log.
func (d *Detector) join(name string) {
	target := []string{name + "/" + placeholderAddr}
	named := func(node *memberlist.Node) bool { return node.Name == name }
	if _, err := d.list.Join(target); err == nil && !slices.ContainsFunc(d.list.Members(), named) {
		_, _ = d.list.Join(target)
	}
}

// Close stops the detector, and is idempotent. It says no goodbye: to the others
// it is a crash. It waits for joins that the Transport's Shutdown does not
// interrupt. A probe that memberlist has under way ends by itself within 400 ms.
func (d *Detector) Close() error {
	var err error
	d.closing.Do(func() {
		d.log.stop()
		close(d.done)
		err = d.list.Shutdown()
		d.running.Wait()
	})
	return err
}
